// The controls, and the panel that describes a sample, a selection or the whole page.

const MOST_LISTED = 500;
const facts = (rows) => html("table", {class: "facts"}, rows.map((row) => html("tr", {}, row.map((cell) => html("td", {}, cell)))));
const link = (text, onclick) => html("button", {class: "link", onclick}, text);
const within = () => metric.isCount ? `within ${counted(state.threshold, "SNP")}` : `at ${state.threshold} or closer`;

function listed(rows) {
  const more = rows.length - MOST_LISTED;
  return [
    html("table", {class: "listed"}, rows.slice(0, MOST_LISTED).map(([sample, text]) =>
      html("tr", {}, html("td", {}, link(names[sample], () => select([sample]))), html("td", {}, text)))),
    more > 0 ? html("p", {}, `The table lists the other ${more.toLocaleString("en")}, once they are selected.`) : [],
  ];
}

function listInTable(samples) {
  part("search").value = "";
  part("only-selected").checked = true;
  select(samples);
}

function aboutPanel() {
  const troubled = ids.filter((sample) => data.reasons[sample]);
  return [
    html("h2", {}, "What this rests on"),
    facts(data.about),
    html("h3", {}, "The command for these clusters"),
    html("code", {}, `${data.command} --threshold ${state.threshold}`.split(/( )/).map((word) => word === " " ? word : html("span", {}, word))),
    troubled.length ? [html("h3", {}, "Failed and mixed samples"), troubled.slice(0, MOST_LISTED).map((sample) =>
      html("p", {}, link(names[sample], () => select([sample])), ` ${data.reasons[sample]}`))] : [],
    html("h3", {}, "How to use it"),
    html("p", {}, "Click a row, a point or a cell to select it, and hold Ctrl to add more. Enter selects all that a search finds, and Escape nothing. " +
      "To zoom, double-click, or hold Ctrl and turn the wheel. Drag to move. The heat map's tree is of average linkage."),
  ];
}

function samplePanel(sample) {
  const {number, members} = state.clusterOf[sample];
  const relatives = relativesOf(sample);
  const near = relatives.filter(({judged}) => isClose(judged));
  const mayHaveMore = data.nearest > 0 && near.length === data.nearest;
  const known = [...data.metadata, ...data.quality].map(([heading, values]) => [heading, values[sample]]);
  return [
    html("h2", {}, names[sample]),
    data.reasons[sample] ? html("p", {class: "refused"}, `It ${data.reasons[sample]}`) : [],
    html("p", {}, `Cluster ${number}`, members.length > 1 ? [": ", link(`list its ${counted(members.length, "member")}`, () => listInTable(members))] : ", alone"),
    facts(known.filter(([, value]) => value !== "")),
    html("h3", {}, `${mayHaveMore ? "At least " : ""}${counted(near.length, "neighbour")} ${within()}`),
    mayHaveMore ? html("p", {}, `A page of so many samples has only the closest ${data.nearest} of each.`) : [],
    near.length ? link("List them in the table", () => listInTable([sample, ...near.map(({other}) => other)])) : relatives.length ? "The closest is:" : [],
    listed((near.length ? near : relatives.slice(0, 1)).map(({other, value}) => [other, valueText(value)])),
  ];
}

function selectionPanel(samples) {
  const [first, second] = samples.map((sample) => places[sample]);
  const isPair = samples.length === 2 && samples.every((sample) => shown[places[sample]] === sample);
  return [
    html("h2", {}, `${counted(samples.length, "sample")} selected`),
    isPair ? html("p", {}, pairText(first, second)) : [],
    listed(samples.map((sample) => [sample, `cluster ${state.clusterOf[sample].number}`])),
  ];
}

function describe(isAbout = !state.selected.size) {
  const samples = [...state.selected];
  const hadFocus = part("panel").contains(document.activeElement);
  const content = isAbout ? aboutPanel() : samples.length === 1 ? samplePanel(samples[0]) : selectionPanel(samples);
  part("panel").replaceChildren(html("div", {}, content));
  if (hadFocus) part("panel").focus();
}

function refresh() {
  recolour();
  part("legend").replaceChildren(...state.legend.map(([text, colour]) => html("span", {}, html("i", {style: `background: ${colour}`}), text)));
  for (const figure of figures) figure.draw();
  listRows();
  describe();
  // The address keeps the choices through a reload. A notebook's frame has none.
  const {threshold, colouring} = state;
  if (location.protocol !== "about:") history.replaceState(null, "", `#${new URLSearchParams({threshold, colouring})}`);
}

function select(samples, event = {}) {
  const before = event.ctrlKey || event.metaKey || event.shiftKey ? state.selected : new Set();
  const isUndone = !event.shiftKey && samples.every((sample) => before.has(sample));
  state.selected = new Set([...before, ...samples]);
  if (isUndone) for (const sample of samples) state.selected.delete(sample);
  if (!state.selected.size) part("only-selected").checked = false;
  if (samples.length === 1) table.current = samples[0];
  refresh();
  part("panel").scrollTop = 0;
  revealRow(samples.includes(table.current) ? table.current : samples[0]);
}

// Returns whether the text is a threshold that the command would take.
function setThreshold(text, isTyped = false) {
  let value = text.trim() ? Number(text.replace(metric.isCount ? /,(?=\d{3})/g : ",", metric.isCount ? "" : ".").replace("%", "")) : NaN;
  if (metric.takesPercent && value > 1) value = Number((value / 100).toFixed(8));
  const isSound = metric.isCount ? Number.isInteger(value) && value >= 0 : value >= metric.lowest && value <= 1;
  part("summary").className = isSound ? "" : "refused";
  if (!isSound) {
    part("summary").textContent = `Type ${metric.isCount ? "a whole number" : `a value from ${metric.lowest} to 1`}. The threshold is still ${state.threshold}.`;
    return false;
  }
  state.threshold = part("slider").value = value;
  if (!isTyped) part("threshold").value = value;
  recluster();
  const sizes = state.clusters.map(({members}) => members.length);
  const alone = sizes.filter((size) => size === 1).length;
  part("summary").replaceChildren(html("b", {}, counted(sizes.length, "cluster")),
    ` by single linkage. The largest has ${counted(sizes.reduce((one, other) => Math.max(one, other)), "sample")}, and ${alone.toLocaleString("en")} ${alone === 1 ? "is" : "are"} alone.`);
  refresh();
  return true;
}

function saveClusters() {
  const heads = new Map(state.clusters.map((cluster) =>
    [cluster, cluster.members.reduce((one, other) => arrays.ranks[other] < arrays.ranks[one] ? other : one)]));
  const rule = `single by ${metric.name} at ${state.threshold}`;
  saveTable("clusters.tsv", [["name", "cluster", "representative", "rule"],
    ...state.clusterOf.map((cluster, sample) => [names[sample], cluster.number, names[heads.get(cluster)], rule])]);
}

const kept = new URLSearchParams(location.hash.slice(1));
const headings = ["", ...data.metadata.map(([heading]) => heading)];
if (headings.includes(kept.get("colouring"))) state.colouring = kept.get("colouring");
part("colouring").append(...headings.map((heading) => html("option", {value: heading}, heading || "cluster at the threshold")));
part("colouring").value = state.colouring;
part("colouring").onchange = () => {
  state.colouring = part("colouring").value;
  refresh();
};
part("troubles").textContent = ["failed", "mixed"].map((status) => [data.statuses.filter((one) => one === status).length, status])
  .filter(([count]) => count).map((both) => both.join(" ")).join(", ");
part("threshold-label").textContent = `Threshold of ${metric.words}`;
filled(part("slider"), metric.slider, []);
part("slider").oninput = () => setThreshold(part("slider").value);
part("threshold").oninput = () => setThreshold(part("threshold").value, true);
part("about").onclick = () => describe(true);
part("save-clusters").onclick = saveClusters;
document.onkeydown = (event) => {
  if (event.key === "Escape") select([]);
};
const figures = [new HeatMap(), new Points(), new Histogram()];
startTable();
setThreshold(kept.get("threshold") ?? "") || setThreshold(String(metric.usual));
