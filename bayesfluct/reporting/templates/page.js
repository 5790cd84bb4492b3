// Search, filters, sorting and links.

const filters = new Map(); // from a name to a test of a group
const terms = [...new Set([...document.querySelectorAll("#effect-rows td:nth-child(3)")].map((cell) => cell.textContent))];
let term = ""; // the one whose effects are listed

function listFilters() {
  const groups = range(0, fit.labels.length), offer = (name, test) => groups.some(test) && filters.set(name, test);
  offer("all groups", () => true);
  if (fit.concerns.length) offer("no flag", (g) => !fit.flags[g].length);
  for (const own of fit.effects) {
    offer(`lowered by ${own.title}`, (g) => own.upper[g] < 1);
    offer(`raised by ${own.title}`, (g) => own.lower[g] > 1);
  }
  for (const { name } of fit.concerns) offer(`flag: ${name}`, (g) => flagsOf(g).includes(name));
  for (const own of fit.checks) offer(`fails: ${own.title}`, (g) => own.failed[g] > 0);
  for (const name of filters.keys()) find("#filter").add(new Option(name, name));
}

function narrowTo(name) {
  find("#search").value = "";
  find("#filter").value = filters.has(name) ? name : "all groups";
  filterChanged();
}

// The menu of terms follows a filter by an effect.
function filterChanged() {
  const select = find("#effects .controls select"), name = find("#filter").value;
  term = fit.effects.find((own) => [`lowered by ${own.title}`, `raised by ${own.title}`].includes(name))?.term ?? "";
  if (select) select.selectedIndex = terms.indexOf(term) + 1;
  choose();
}

function hideRows() {
  const shown = new Set(chosen.groups);
  for (const row of document.querySelectorAll("#swings tbody tr, #summary tbody tr, #effect-rows tbody tr")) {
    const otherTerm = term && row.closest("#effect-rows") && row.cells[2].textContent !== term;
    row.hidden = Boolean(otherTerm) || ("group" in row.dataset && !shown.has(Number(row.dataset.group)));
  }
}

// A series must hold every word of the search.
function choose() {
  const query = find("#search").value.trim(), words = query.toLowerCase().split(/\s+/), filter = find("#filter").value;
  const passes = fit.labels.map((_, g) => filters.get(filter)(g));
  chosen.series = range(0, fit.words.length).filter((s) => passes[fit.series.group[s]] && words.every((word) => fit.words[s].includes(word)));
  chosen.groups = [...new Set(chosen.series.map((s) => fit.series.group[s]))];
  const count = `${chosen.groups.length.toLocaleString("en-US")} of ${fit.labels.length.toLocaleString("en-US")} groups`;
  find("#count").textContent = count;
  find("#print-filter").textContent = chosen.series.length < fit.words.length ? `Only ${count} are shown: ${query} (${filter}).` : "";
  const exact = (g) => [fit.names[g], fit.labels[g]].some((name) => name.toLowerCase() === query.toLowerCase());
  const best = [...chosen.groups.filter(exact), ...chosen.groups.filter((g) => !exact(g))];
  const link = (g) => html("a", { href: `#group-${g}` }, fit.labels[g], html("small", {}, lineageOf(g)));
  find("#matches").replaceChildren(...(best.length ? best.slice(0, 6).map(link) : [html("a", {}, `Nothing matches in “${filter}”.`)]));
  find("#matches").hidden = !query || document.activeElement !== find("#search");
  if (best.length && (query || !chosen.groups.includes(chosen.group))) [chosen.group, focus.series] = [best[0], undefined];
  hideRows();
  drawOverviews();
  drawGroup();
}

function followLink() {
  const group = Number(location.hash.match(/^#group-(\d+)/)?.[1]);
  find("#matches").hidden = true;
  if (group < fit.labels.length) {
    chosen.group = group;
    drawGroup();
    find("#group").scrollIntoView();
  }
  if (history.state) scrollTo(0, history.state.scrollY); // the reader has come back
}

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0], sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const words = new Intl.Collator(undefined, { numeric: true });
  const rows = [...body.rows].sort((one, other) => {
    const [a, b] = [one, other].map((row) => row.cells[heading.cellIndex]);
    return sign * ("value" in a.dataset ? a.dataset.value - b.dataset.value : words.compare(a.textContent, b.textContent));
  });
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  body.replaceChildren(...rows);
}

function debounced(action) {
  let timer;
  const run = () => (clearTimeout(timer), (timer = undefined), action());
  return Object.assign(() => (clearTimeout(timer), (timer = setTimeout(run, 120))), { finish: () => timer && run() });
}

function listen() {
  const search = find("#search"), typed = debounced(choose);
  search.addEventListener("input", typed);
  search.addEventListener("keydown", ({ key }) => {
    if (key !== "Enter") return;
    typed.finish();
    if (chosen.groups.length) openGroup(chosen.group);
  });
  find("#filter").addEventListener("change", filterChanged);
  document.addEventListener("click", (event) => {
    const { target } = event, link = target.closest("a");
    if (target !== search) find("#matches").hidden = true;
    if (target.matches("th button")) sortBy(target.parentElement);
    if (link?.dataset.filter) narrowTo(link.dataset.filter);
    if (link?.hash.startsWith("#group-")) (event.preventDefault(), openGroup(Number(link.hash.slice(7))));
  });
  const options = [["", "all"], ...terms.map((name) => [name, name])];
  if (terms.length > 1) find("#effects .controls").append(menu("Term", options, "", (name) => ((term = name), hideRows())));
  let width = document.body.clientWidth, closed = [];
  addEventListener("resize", debounced(() => width !== (width = document.body.clientWidth) && (drawOverviews(), drawGroup())));
  addEventListener("hashchange", followLink);
  addEventListener("scroll", () => showTip(), { passive: true });
  addEventListener("beforeprint", () => (closed = [...document.querySelectorAll("details:not([open])")]).forEach((own) => (own.open = true)));
  addEventListener("afterprint", () => closed.forEach((own) => (own.open = false)));
}

load().then(() => {
  chosen.group = fit.series.group[least(fit.series.usual.keys(), (s) => -fit.series.usual[s] * lengthOf(s)) ?? 0];
  listFilters();
  listen();
  choose();
  followLink();
  document.body.dataset.ready = "";
});
