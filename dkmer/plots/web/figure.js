// What the figures share: a frame that zooms and can be saved, axes, and the text at the pointer.

const INK = "#1f5f8b";
const ACCENT = "#d1495b";
const MOST_ZOOM = 500;
const ruler = document.createElement("canvas").getContext("2d");
ruler.font = "11px sans-serif";

const textWidth = (text) => ruler.measureText(text).width;
const clamped = (value, low, high) => Math.min(Math.max(value, low), high);
const label = (x, y, text, anchor = "start", more = {}) =>
  svg("text", {x, y, "text-anchor": anchor, "dominant-baseline": "central", ...more}, text);
const box = (x, y, width, height, fill) => svg("rect", {x, y, width, height, fill});
const lines = (path, stroke, width = 1) => svg("path", {d: path.join(""), stroke, fill: "none", "stroke-width": width});
// Only what lies within these bounds is seen.
const clipped = (x, y, width, height, ...children) => svg("svg", {x, y, width, height, viewBox: [x, y, width, height]}, children);

// Names often differ only at their ends, so one that is too long loses its middle.
function fitted(name, width) {
  const letters = [...name];
  let text = name;
  for (let half = Math.min(letters.length >> 1, 40); half > 0 && textWidth(text) > width; half--) {
    text = `${letters.slice(0, half).join("")}…${letters.slice(-half).join("")}`;
  }
  return text;
}

// Round values from `low` to `high`, each with its text.
function ticks(low, high, most, least = 0) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = Math.max([1, 2, 5, 10].find((one) => one * power * most >= high - low) * power, least);
  const found = [];
  for (let number = Math.ceil(low / step - 1e-9); number * step <= high + 1e-9 * step; number++) {
    found.push([number * step, (number * step + 0).toLocaleString("en", {maximumFractionDigits: 8})]);
  }
  return found;
}

function showTip(event, text) {
  const tip = part("tip");
  tip.hidden = !text;
  tip.textContent = text ?? "";
  tip.style.left = `${Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20)}px`;
  tip.style.top = `${event.clientY + tip.offsetHeight + 20 > innerHeight ? event.clientY - tip.offsetHeight - 10 : event.clientY + 14}px`;
}

// A subclass has `shapes`, which sets the `frame` that zooms, and `at`, which says what is at a point.
class Figure {
  zoom = 1;
  centre = [0.5, 0.5];

  constructor(id, title) {
    this.id = id;
    this.title = title;
    this.area = html("div", {class: "drawing"});
    const button = (text, meaning, onclick) => html("button", {title: meaning, "aria-label": meaning, onclick}, text);
    part(id).append(html("figcaption", {}, html("b", {}, title),
      button("+", "Zoom in", () => this.zoomBy(2)),
      button("−", "Zoom out", () => this.zoomBy(0.5)),
      button("Save", `Save the ${id.replace("-", " ")}`, () => this.save())), this.area);
    this.listen();
    new ResizeObserver(() => this.draw()).observe(this.area);
  }

  // The wheel alone scrolls the page.
  listen() {
    const {area} = this;
    const point = (event) => [event.clientX - area.getBoundingClientRect().x, event.clientY - area.getBoundingClientRect().y];
    let held = null;
    area.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      this.zoomBy(event.deltaY < 0 ? 1.3 : 1 / 1.3, this.shareAt(...point(event)));
    }, {passive: false});
    area.ondblclick = (event) => this.zoomBy(2, this.shareAt(...point(event)));
    area.onpointerdown = (event) => {
      area.setPointerCapture(event.pointerId);
      held = {start: point(event), share: this.shareAt(...point(event)), hasMoved: false};
    };
    area.onpointermove = (event) => {
      showTip(event, held ? null : this.at(...point(event))?.text);
      if (!held) return;
      held.hasMoved ||= Math.hypot(...point(event).map((one, axis) => one - held.start[axis])) > 4;
      const now = this.shareAt(...point(event));
      if (held.hasMoved) this.moveTo(this.centre.map((one, axis) => one + held.share[axis] - now[axis]));
    };
    area.onpointerup = (event) => {
      if (held && !held.hasMoved) this.choose(this.at(...point(event)), event);
      held = null;
    };
    area.onpointerleave = (event) => showTip(event, null);
  }

  choose(found, event) {
    select(found?.samples ?? [], event);
  }

  // A share is a place in the whole drawing, from 0 to 1.
  x = (share) => this.frame.x + ((share - this.centre[0]) * this.zoom + 0.5) * this.frame.width;
  y = (share) => this.frame.y + ((share - this.centre[1]) * this.zoom + 0.5) * this.frame.height;

  shareAt(x, y) {
    const {frame} = this;
    return [(x - frame.x) / frame.width, (y - frame.y) / frame.height].map((one, axis) => (one - 0.5) / this.zoom + this.centre[axis]);
  }

  zoomBy(factor, fixed = this.focus() ?? this.centre) {
    const before = this.zoom;
    this.zoom = clamped(before * factor, 1, MOST_ZOOM);
    this.moveTo(fixed.map((one, axis) => one + (this.centre[axis] - one) * before / this.zoom));
  }

  moveTo(centre) {
    this.centre = centre.map((one) => clamped(one, 0.5 / this.zoom, 1 - 0.5 / this.zoom));
    this.draw();
  }

  picture(width, height, children) {
    return svg("svg", {width, height, role: "img", "aria-label": this.title, "font-family": "sans-serif", "font-size": 11, fill: "#222"}, children);
  }

  draw() {
    const {clientWidth: width, clientHeight: height} = this.area;
    if (width > 80 && height > 60) this.area.replaceChildren(this.picture(width, height, this.shapes(width, height)));
  }

  // The file has the figure as it is seen, with its title and the legend.
  save() {
    const {clientWidth: width, clientHeight: height} = this.area;
    const legend = this.id === "histogram" ? [] : state.legend;
    const title = `${document.title}: ${this.title}`;
    const right = Math.max(width + 40 + Math.max(0, ...legend.map(([text]) => textWidth(text))), 1.1 * textWidth(title) + 20);
    const picture = this.picture(right, height + 40, [
      box(0, 0, right, height + 40, "white"),
      label(10, 14, title, "start", {"font-weight": "bold"}),
      svg("g", {transform: "translate(6 32)"}, this.shapes(width, height)),
      legend.map(([text, colour], at) => [box(width + 14, 36 + 17 * at, 10, 10, colour), label(width + 29, 41 + 17 * at, text)]),
    ]);
    save(`${this.id}.svg`, new XMLSerializer().serializeToString(picture), "image/svg+xml");
  }
}
