// The network or the ordination, and the histogram.

const MOST_NAMED = 40;

// A network has a point for each sample, and an ordination one for each row of the heat map.
class Points extends Figure {
  constructor() {
    const shares = data.points.shares?.map((share) => `${Math.round(100 * share)}%`);
    super("points", shares ? `Principal coordinates (${shares.join(", ")})` : "Minimum spanning tree");
    const sets = shares ? groups : ids.map((sample) => [sample]);
    this.all = data.points.places.map((place, at) => ({place, samples: sets[at]}));
    this.points = this.all.filter(({place}) => place);
    this.largest = Math.max(...groups.map((group) => group.length));
    this.spans = [0, 1].map((axis) => this.points.reduce(([low, high], {place}) =>
      [Math.min(low, place[axis]), Math.max(high, place[axis])], [Infinity, -Infinity]));
  }

  focus() {
    return this.points.find(({samples}) => state.selected.has(samples[0]))?.share;
  }

  place(width, height) {
    const margins = [this.points.length <= MOST_NAMED ? 110 : 30, 30];
    const sizes = [width, height];
    const scales = this.spans.map(([low, high], axis) => (sizes[axis] - margins[axis]) / (high - low || 1e-9));
    const least = this.points.length <= 100 ? 5.5 : 3;
    for (const point of this.points) {
      // Only in an ordination do lengths mean the same on both axes.
      point.share = point.place.map((one, axis) => 0.5 +
        (one - (this.spans[axis][0] + this.spans[axis][1]) / 2) * (data.points.shares ? Math.min(...scales) : scales[axis]) / sizes[axis]);
      [point.x, point.y] = [this.x(point.share[0]), this.y(point.share[1])];
      point.radius = least + 6 * Math.sqrt((point.samples.length - 1) / this.largest);
    }
    return this.points.filter(({x, y}) => x > 0 && x < width && y > 0 && y < height);
  }

  shapes(width, height) {
    this.frame = {x: 0, y: 0, width, height};
    this.seen = this.place(width, height);
    const circle = ({x, y}, r, more) => svg("circle", {cx: x.toFixed(1), cy: y.toFixed(1), r, ...more});
    const edges = (data.points.edges ?? []).map(([first, second, snps]) => [this.all[first], this.all[second], snps]);
    const tallies = this.seen.map((point) => tally(point.samples, state.colours));
    const isNamed = this.seen.length <= MOST_NAMED;
    const halo = {stroke: "white", "stroke-width": 3, "paint-order": "stroke"};
    return clipped(0, 0, width, height,
      lines(edges.map(([one, other]) => `M${one.x} ${one.y}L${other.x} ${other.y}`), "#aaaaaa", isNamed ? 1 : 0.5),
      this.seen.map((point, at) => circle(point, point.radius, {fill: tallies[at][0][0], "fill-opacity": 0.85})),
      // A point of several samples has a dot for each of its rarer colours.
      this.seen.map((point, at) => tallies[at].slice(1).map(([fill], number) =>
        circle({x: point.x + 3 * Math.cos(2.4 * number), y: point.y + 3 * Math.sin(2.4 * number)}, 2.5, {fill, stroke: "white", "stroke-width": 0.5}))),
      this.seen.filter(({samples}) => samples.some((one) => state.selected.has(one))).map((point) =>
        circle(point, point.radius + 2, {fill: "none", stroke: ACCENT, "stroke-width": 1.5})),
      isNamed ? edges.map(([one, other, snps]) => label((one.x + other.x) / 2, (one.y + other.y) / 2, String(snps), "middle", {...halo, fill: "#666", "font-size": 10})) : [],
      isNamed ? this.names(width, height, edges, halo) : []);
  }

  // Each name takes the first of a few places around its point that is free. One in a crowd would mislead.
  names(width, height, edges, halo) {
    const middles = edges.map(([one, other]) => ({x: (one.x + other.x) / 2, y: (one.y + other.y) / 2}));
    const taken = [...this.seen, ...middles].map(({x, y}) => ({left: x - 7, right: x + 7, y}));
    const isApart = (point) => this.seen.every((other) => other === point || Math.hypot(point.x - other.x, point.y - other.y) > 8);
    return this.seen.filter((point) => point.samples.length === 1 && isApart(point)).flatMap(({x, y, samples}) => {
      const text = fitted(names[samples[0]], 170);
      const size = textWidth(text);
      const free = [-13, 13, 0].flatMap((down) => [x + 7, x - 7 - size, x - size / 2].map((left) => ({left, right: left + size, y: y + down})))
        .find((one) => one.left > 0 && one.right < width && one.y > 6 && one.y < height - 6 &&
          !taken.some((other) => Math.abs(other.y - one.y) < 11 && other.left < one.right && one.left < other.right));
      if (free) taken.push(free);
      return free ? label(free.left, free.y, text, "start", halo) : [];
    });
  }

  // Points that lie on each other are taken together.
  at(x, y) {
    const distance = (point, toX, toY) => Math.hypot(point.x - toX, point.y - toY);
    const [nearest] = this.seen.filter((point) => distance(point, x, y) < point.radius + 4).sort((one, other) => distance(one, x, y) - distance(other, x, y));
    const samples = nearest && this.seen.filter((point) => distance(point, nearest.x, nearest.y) < 0.5).flatMap((point) => point.samples);
    return samples && {text: groupText(samples), samples};
  }
}

class Histogram extends Figure {
  constructor() {
    const {heights, edges} = data.histogram;
    super("histogram", `${counted(heights.reduce((sum, one) => sum + one, 0), "pair")} with a value`);
    this.low = Math.min(edges[0], metric.isCount ? -0.5 : metric.usual - 0.002);
    this.span = Math.max(edges.at(-1), metric.usual + (metric.isCount ? 1 : 0.002)) - this.low;
  }

  focus() {
    return [clamped((state.threshold - this.low) / this.span, 0, 1), 0.5];
  }

  shapes(width, height) {
    const {heights, edges} = data.histogram;
    const powers = Math.max(Math.ceil(Math.log10(Math.max(...heights) + 1)), 1);
    const left = textWidth((10 ** powers).toLocaleString("en")) + 6;
    const frame = this.frame = {x: left, y: 6, width: width - left - 14, height: height - 40};
    const bottom = frame.y + frame.height;
    const x = (value) => this.x((value - this.low) / this.span);
    const y = (pairs) => bottom - frame.height * (Math.log10(pairs) + 0.3) / (powers + 0.3);
    const seen = [left, left + frame.width].map((one) => this.valueAt(one));
    return [
      clipped(left, 0, frame.width, bottom,
        heights.map((pairs, bar) => pairs ? box(x(edges[bar]), y(pairs), Math.max(x(edges[bar + 1]) - x(edges[bar]), 1), height, INK) : []),
        lines([`M${x(state.threshold + (metric.isCount ? 0.5 : 0))} 0V${bottom}`], ACCENT, 2)),
      lines([`M${left} 0V${bottom}h${frame.width}`], "#888"),
      Array.from({length: powers + 1}, (_, power) => label(left - 4, y(10 ** power), (10 ** power).toLocaleString("en"), "end")),
      ticks(...seen, Math.max(frame.width / 50, 2), Number(metric.isCount)).map(([value, text]) => label(x(value), bottom + 9, text, "middle")),
      label(width / 2, bottom + 26, "Click in a gap to set the threshold.", "middle", {fill: "#555", "font-size": 10}),
    ];
  }

  valueAt(x) {
    return this.low + this.span * this.shareAt(x, 0)[0];
  }

  at(x) {
    const {heights, edges} = data.histogram;
    const value = Math.max(Number(this.valueAt(x).toFixed(metric.isCount ? 0 : this.zoom > 4 ? 5 : 4)), 0);
    const pairs = heights[edges.findLastIndex((edge) => edge <= value)] ?? 0;
    return x < this.frame.x ? null : {value, text: `${value}: ${counted(pairs, "pair")} in this bar`};
  }

  choose(found) {
    if (found) setThreshold(String(found.value));
  }
}
