// The behaviour of a page. Each function is a callback, and `models` has the page's parts by name.

// Cluster by single linkage. The edges are those of the minimum spanning tree, the closest first.
function recluster(models) {
  const {samples, edges, slider, sign, summary, marker} = models;
  const count = samples.data.name.length;
  const parents = Int32Array.from({length: count}, (_, sample) => sample);
  const root = (sample) => {
    while (parents[sample] !== sample) sample = parents[sample] = parents[parents[sample]];
    return sample;
  };
  const {first, second, length} = edges.data;
  for (let edge = 0; edge < first.length && length[edge] <= sign * slider.value + 1e-12; edge++) {
    parents[root(first[edge])] = root(second[edge]);
  }
  const sizes = new Map();
  for (let sample = 0; sample < count; sample++) {
    sizes.set(root(sample), (sizes.get(root(sample)) ?? 0) + 1);
  }
  const largestFirst = [...sizes.keys()].sort((one, other) => sizes.get(other) - sizes.get(one));
  const numbers = new Map(largestFirst.map((one, place) => [one, place + 1]));
  for (let sample = 0; sample < count; sample++) {
    samples.data.cluster[sample] = numbers.get(root(sample));
    samples.data.members[sample] = sizes.get(root(sample));
  }
  const alone = largestFirst.filter((one) => sizes.get(one) === 1).length;
  const clusters = `${sizes.size.toLocaleString("en")} cluster${sizes.size === 1 ? "" : "s"}`;
  const largest = sizes.get(largestFirst[0]).toLocaleString("en");
  summary.text = `<b>${clusters}</b> by single linkage. The largest has ${largest}, ` +
    `and ${alone ? alone.toLocaleString("en") : "no"} ${alone > 1 ? "samples are" : "sample is"} alone.`;
  marker.location = slider.value;
  recolour(models);
}

function escaped(text) {
  const node = document.createElement("span");
  node.textContent = text;
  return node.innerHTML;
}

// The commonest values have a colour each. Rarer ones share one, and so do missing ones.
function recolour({samples, listed, colouring, legend, palette}) {
  const isByCluster = colouring.value === "cluster";
  const values = Array.from(samples.data[colouring.value], (value, sample) => {
    if (!isByCluster) return value;
    return samples.data.members[sample] > 1 ? `cluster ${value}` : "";
  });
  const counts = new Map();
  for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1);
  const known = [...counts.keys()].filter((value) => value !== "");
  known.sort((one, other) => counts.get(other) - counts.get(one));
  const colours = new Map(known.slice(0, palette.length).map((one, at) => [one, palette[at]]));
  const entries = [...colours];
  if (known.length > palette.length) {
    entries.push([`${(known.length - palette.length).toLocaleString("en")} others`, "#666666"]);
  }
  if (counts.has("")) entries.push([isByCluster ? "alone" : "no value", "#c8c8c8"]);
  colours.set("", "#c8c8c8");
  samples.data.colour = values.map((value) => colours.get(value) ?? "#666666");
  legend.text = entries.map(([value, colour]) =>
    `<span style="white-space: nowrap; margin-right: 1em">` +
    `<span style="color: ${colour}; font-size: 150%">●</span> ${escaped(value)}</span>`).join(" ");
  samples.change.emit();
  listed.change.emit();  // The table follows its view, and not the samples.
}

function search({samples, query, listed, texts}) {
  const wanted = query.value_input.toLowerCase();
  const matches = (sample) =>
    texts.some((column) => samples.data[column][sample].toLowerCase().includes(wanted));
  listed.filter.indices = [...samples.data.name.keys()].filter(matches);
}

// Ring the selected samples, or the points of their clusters, and mark their rows of the heat map.
function markSelected({samples, marks}) {
  const {x, y, place} = samples.data;
  const drawn = Array.from(samples.selected.indices).filter((sample) => !Number.isNaN(x[sample]));
  const rows = new Set(drawn.map((sample) => place[sample]));
  const distinct = [...new Map(drawn.map((one) => [`${x[one]} ${y[one]}`, one])).values()];
  marks.points.data = {x: distinct.map((one) => x[one]), y: distinct.map((one) => y[one])};
  marks.rows.data = {place: [...rows].filter((row) => row >= 0)};
}

function selectCell({samples, shown}, event) {
  const both = [event.x, event.y].map((at) => shown[Math.round(at)]);
  samples.selected.indices = both.includes(undefined) ? [] : [...new Set(both)];
}

function moveThreshold({slider}, event) {
  const steps = Math.round((event.x - slider.start) / slider.step);
  const value = Number((slider.start + steps * slider.step).toFixed(6));
  slider.value = Math.min(Math.max(value, slider.start), slider.end);
}
