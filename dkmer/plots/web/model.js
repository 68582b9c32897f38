// What the page knows and what its reader has chosen. The scripts are joined into one module.

const data = JSON.parse(document.getElementById("data").textContent);
const {names, metric} = data;
const ids = [...names.keys()];
const UNKNOWN = -1;
// These are the colours of Okabe and Ito, and two of Paul Tol's.
const PALETTE = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#332288", "#882255"];
const RARE = "#666666";
const MISSING = "#c8c8c8";

// Whole numbers come deflated, with the first bytes of all of them before the second ones.
async function unpacked(text) {
  const packed = new Blob([Uint8Array.from(atob(text), (one) => one.charCodeAt(0))]).stream();
  const reply = new Response(packed.pipeThrough(new DecompressionStream("deflate")));
  const planes = new Uint8Array(await reply.arrayBuffer());
  const count = planes.length / 4;
  return new Int32Array(count).map((_, at) =>
    planes[at] | planes[count + at] << 8 | planes[2 * count + at] << 16 | planes[3 * count + at] << 24);
}

const arrays = {};
for (const [name, text] of Object.entries(data.arrays)) arrays[name] = await unpacked(text);
const {shown, places} = arrays;
const groups = Array.from(shown, () => []);
for (const sample of ids) groups[places[sample]]?.push(sample);

const state = {threshold: metric.usual, colouring: data.colouring, selected: new Set()};

const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

// A value is a whole number of units.
function valueText(units) {
  if (units === UNKNOWN) return "NA";
  return metric.isCount ? String(units) : (Math.round(units / 10) * 10 / metric.units).toFixed(5);
}

function isClose(units) {
  const limit = Number((state.threshold * metric.units).toFixed(3));
  return units !== UNKNOWN && (metric.isDistance ? units <= limit : units >= limit);
}

// The place of a pair of the heat map's rows in the triangles of values.
function cellOf(row, column) {
  const [low, high] = row < column ? [row, column] : [column, row];
  return high * (high + 1) / 2 + low;
}

function pairText(row, column) {
  const value = arrays.values[cellOf(row, column)];
  const failed = [shown[row], shown[column]].find((sample) => data.statuses[sample] === "failed");
  if (failed !== undefined) return `NA, since ${names[failed]} has failed`;
  return value === UNKNOWN ? `NA: ${metric.unknown}` : `${metric.words}: ${valueText(value)}`;
}

// The samples of which a value to this one is known, the closest first.
function relativesOf(sample) {
  const entry = (other, values, lacking, at) => ({other, value: values[at], judged: values[at] + lacking[at]});
  const found = [];
  if (data.nearest) {
    for (let at = sample * data.nearest; at < (sample + 1) * data.nearest; at++) {
      found.push(entry(arrays.nearest[at], arrays.nearValues, arrays.nearLacking, at));
    }
  } else {
    shown.forEach((other, row) => found.push(entry(other, arrays.values, arrays.lacking, cellOf(row, places[sample]))));
  }
  const sign = metric.isDistance ? 1 : -1;
  return found.filter(({other, value}) => other !== sample && value !== UNKNOWN)
    .sort((one, next) => sign * (one.judged - next.judged) || one.other - next.other);
}

// Single linkage, as `dkmer cluster` has it. The links come the closest first.
function recluster() {
  const parents = Int32Array.from(ids);
  const root = (sample) => {
    while (parents[sample] !== sample) sample = parents[sample] = parents[parents[sample]];
    return sample;
  };
  arrays.links.forEach((units, link) => {
    if (isClose(units)) parents[root(arrays.firsts[link])] = root(arrays.seconds[link]);
  });
  const byRoot = new Map();
  state.clusterOf = ids.map((sample) => {
    if (!byRoot.has(root(sample))) byRoot.set(root(sample), {number: byRoot.size + 1, members: []});
    byRoot.get(root(sample)).members.push(sample);
    return byRoot.get(root(sample));
  });
  state.clusters = [...byRoot.values()];
}

// The commonest values have a colour each. Rarer ones share one, and so do missing ones.
function recolour() {
  const column = data.metadata.find(([heading]) => heading === state.colouring);
  const values = column?.[1] ?? state.clusterOf.map(({number, members}) => members.length > 1 ? `cluster ${number}` : "");
  const counts = new Map();
  for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1);
  const known = [...counts.keys()].filter((value) => value !== "").sort((one, other) => counts.get(other) - counts.get(one));
  const colours = new Map(known.slice(0, PALETTE.length).map((value, at) => [value, PALETTE[at]]));
  state.legend = [...colours].map(([value, colour]) => [`${value} (${counts.get(value).toLocaleString("en")})`, colour]);
  if (known.length > colours.size) state.legend.push([counted(known.length - colours.size, "other"), RARE]);
  if (counts.has("")) state.legend.push([`${column ? "no value" : "alone"} (${counts.get("").toLocaleString("en")})`, MISSING]);
  state.labels = values;
  state.colours = values.map((value) => value === "" ? MISSING : colours.get(value) ?? RARE);
}

// What some samples have, each with how many have it, the commonest first.
function tally(samples, values) {
  const counts = new Map();
  for (const sample of samples) counts.set(values[sample], (counts.get(values[sample]) ?? 0) + 1);
  return [...counts].sort((one, other) => other[1] - one[1]);
}

function groupText(samples) {
  if (samples.length === 1) return `${names[samples[0]]}\n${state.labels[samples[0]]}`;
  const labels = tally(samples, state.labels).map(([label, count]) => `${label || "none"}: ${count.toLocaleString("en")}`);
  return [counted(samples.length, "sample"), ...labels.slice(0, 8)].join("\n");
}

// Text becomes a text node, and so is never read as markup.
function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node[name] = value;
    else node.setAttribute(name, value);
  }
  for (const child of children.flat(3)) node.append(child);
  return node;
}
const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) => filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const part = (id) => document.getElementById(id);

function save(name, text, type) {
  const link = html("a", {download: name, href: URL.createObjectURL(new Blob([text], {type}))});
  link.click();
  URL.revokeObjectURL(link.href);
}

// No cell may start as a spreadsheet's formula does, unless it is a negative number.
function saveTable(name, rows) {
  const safe = (text) => /^-[\d.,]+$/.test(text) ? text : text.replace(/^(?=\s*[=+@-])/, "_");
  const quoted = (text) => text.includes('"') ? `"${text.replaceAll('"', '""')}"` : text;
  const lines = rows.map((row) => `${row.map((cell) => quoted(safe(String(cell)))).join("\t")}\n`);
  save(name, lines.join(""), "text/tab-separated-values");
}
