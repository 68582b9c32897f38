// The table of samples. Only the rows that are in sight are in the document.

const ROW = 22;
const collator = new Intl.Collator("en", {numeric: true});
const closest = ids.map((sample) => relativesOf(sample)[0]);
const columns = [
  ["name", (sample) => names[sample]],
  ["cluster", (sample) => String(state.clusterOf[sample].number)],
  ...data.statuses.some((status) => status !== "ok") ? [["status", (sample) => data.statuses[sample]]] : [],
  ...data.metadata.map(([heading, values]) => [heading, (sample) => values[sample]]),
  [`${metric.words} to closest`, (sample) => valueText(closest[sample]?.value ?? UNKNOWN)],
  ["closest", (sample) => closest[sample] ? names[closest[sample].other] : "NA"],
];
const table = {rows: ids, sorted: null, direction: 1, current: -1};

// Several names can be pasted at once. A sample that is named in full comes first.
function matching(text) {
  const wanted = text.normalize().toLowerCase().split(/[,;\t]/).map((one) => one.trim()).filter(Boolean);
  if (!wanted.length) return ids;
  const texts = [names, ...data.metadata.map(([, values]) => values)];
  const words = new Set([...wanted, ...text.normalize().toLowerCase().split(/\s+/)]);
  const isNamed = (sample) => words.has(names[sample].toLowerCase());
  const has = (sample) => texts.some((values) => wanted.some((one) => values[sample].normalize().toLowerCase().includes(one)));
  return [...ids.filter(isNamed), ...ids.filter((sample) => !isNamed(sample) && has(sample))];
}

// A column of numbers sorts as numbers do, and what is missing comes last.
function inOrder(rows) {
  const texts = ids.map(columns[table.sorted][1]);
  const isMissing = (text) => text === "" || text === "NA";
  const areNumbers = texts.every((text) => isMissing(text) || !Number.isNaN(Number(text)));
  const compare = areNumbers ? (one, other) => one - other : collator.compare;
  return [...rows].sort((one, other) =>
    isMissing(texts[one]) - isMissing(texts[other]) || table.direction * compare(texts[one], texts[other]) || 0);
}

function listRows() {
  const found = matching(part("search").value);
  const rows = part("only-selected").checked ? found.filter((sample) => state.selected.has(sample)) : found;
  table.rows = table.sorted === null ? rows : inOrder(rows);
  const listed = rows.length === ids.length ? counted(ids.length, "sample") : `${rows.length.toLocaleString("en")} of ${counted(ids.length, "sample")}`;
  part("count").textContent = `${found.length ? listed : "Nothing matches the search"}; ${state.selected.size.toLocaleString("en")} selected`;
  part("save-selection").textContent = state.selected.size ? "Save selection" : "Save rows";
  drawRows();
}

function drawRows() {
  const scroller = part("scroller");
  const first = clamped(Math.floor(scroller.scrollTop / ROW) - 20, 0, Math.max(table.rows.length - 20, 0));
  const rows = table.rows.slice(first, first + Math.ceil(scroller.clientHeight / ROW) + 40);
  const space = (count) => count ? [html("tr", {"aria-hidden": true, style: `height: ${count * ROW}px`})] : [];
  scroller.querySelector("tbody").replaceChildren(...space(first),
    ...rows.map((sample) => html("tr", {"aria-selected": state.selected.has(sample), onclick: (event) => chooseRow(sample, event)},
      columns.map(([, text]) => html("td", {}, text(sample))))),
    ...space(table.rows.length - first - rows.length));
}

function chooseRow(sample, event) {
  const [from, to] = [table.current, sample].map((one) => table.rows.indexOf(one)).sort((one, other) => one - other);
  table.current = sample;
  select(event.shiftKey && from >= 0 ? table.rows.slice(from, to + 1) : [sample], event);
}

function revealRow(sample) {
  const scroller = part("scroller");
  const top = table.rows.indexOf(sample) * ROW;
  if (top >= 0) scroller.scrollTop = clamped(scroller.scrollTop, top + 2 * ROW - scroller.clientHeight, top);
}

function startTable() {
  const scroller = part("scroller");
  const headings = columns.map(([heading], column) => html("th", {}, html("button", {onclick() {
    table.direction = table.sorted === column ? -table.direction : 1;
    table.sorted = column;
    for (const one of headings) one.removeAttribute("aria-sort");
    headings[column].ariaSort = table.direction > 0 ? "ascending" : "descending";
    listRows();
  }}, heading)));
  scroller.querySelector("thead").append(html("tr", {}, headings));
  scroller.onscroll = drawRows;
  new ResizeObserver(drawRows).observe(scroller);
  scroller.onkeydown = (event) => {
    const step = {ArrowDown: 1, ArrowUp: -1}[event.key];
    if (!step || !table.rows.length) return;
    event.preventDefault();
    chooseRow(table.rows[clamped(table.rows.indexOf(table.current) + step, 0, table.rows.length - 1)], event);
  };
  part("search").oninput = part("only-selected").onchange = listRows;
  part("search").onkeydown = (event) => {
    if (event.key === "Enter") select(matching(part("search").value));
  };
  part("save-selection").onclick = () => {
    const rows = state.selected.size ? [...state.selected].sort((one, other) => one - other) : table.rows;
    saveTable("samples.tsv", [columns.map(([heading]) => heading), ...rows.map((sample) => columns.map(([, text]) => text(sample)))]);
  };
}
