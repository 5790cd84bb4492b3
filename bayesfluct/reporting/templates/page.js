// The address holds all that is shown, by name. Every control changes it, and the page follows.

const KEYS = ["view", "species", "with", "community", "member", "search", "filter", "term", "order", "names", "sort", "zoom"];
let state = {};
const chosen = { groups: [], series: [], group: 0 };

function address(changes) {
  const all = { ...state, ...changes };
  return `#${new URLSearchParams(KEYS.filter((key) => all[key]).map((key) => [key, all[key]]))}`;
}

// A sandboxed frame, as in a notebook, may have no history.
function remember(hash, how) {
  try {
    history.replaceState({ scrollY }, "");
    history[how === "replace" ? "replaceState" : "pushState"](null, "", hash);
  } catch {}
}

// Within a view. The focus and the scroll stay where they are.
function go(changes, how) {
  remember(address(changes), how);
  show(address(changes));
}

// To another view, or with `at` to an element of one.
function follow(hash) {
  remember(hash);
  show(hash);
  land(hash);
}

function land(hash) {
  const target = document.getElementById(new URLSearchParams(hash.slice(1)).get("at"));
  if (target && !target.matches("section")) target.scrollIntoView();
  else scrollTo(0, 0);
  (target ?? find("section.open")).querySelector("[tabindex='-1']")?.focus({ preventScroll: true });
}

// A series must hold every word of the search.
function choose() {
  const words = (state.search ?? "").toLowerCase().split(/\s+/), filter = fit.filters.get(state.filter), passes = filter && new Set(filter.groups);
  const { group, words: texts } = fit.series;
  chosen.series = range(0, group.length).filter((s) => (!passes || passes.has(group[s])) && words.every((word) => texts[s].includes(word)));
  chosen.groups = [...new Set(chosen.series.map((s) => group[s]))];
  chosen.group = groupNamed(state.species) ?? (chosen.groups.includes(fit.first) ? fit.first : (chosen.groups[0] ?? fit.first));
  const count = `${whole(chosen.groups.length)} of ${whole(fit.labels.length)} ${find("main").dataset.noun}`;
  const why = [filter && state.filter, state.search && `“${state.search}”`].filter(Boolean).join(", ");
  find("#count").textContent = count;
  find("#print-filter").textContent = why && `Only ${count} are shown: ${why}.`;
  for (const output of findAll(":is(#swings, #summary, #effect-rows) output")) output.textContent = why && `${count}: ${why}`;
}

function arrange(listing) {
  const table = listing.querySelector(".scroll table"), shown = new Set(chosen.groups);
  if (!table) return;
  const rows = (table.written ??= [...table.tBodies[0].rows]), narrowed = shown.size < fit.labels.length;
  for (const row of rows.filter(({ dataset }) => !dataset.other)) {
    const { group, term } = row.dataset;
    row.hidden = Boolean(term && state.term && term !== state.term) || (group ? !shown.has(Number(group)) : Boolean(term) && narrowed);
  }
  const [, id, down, name] = state.sort?.match(/^([\w-]+):(-?)(.*)/) ?? [], headings = [...table.tHead.rows[0].cells];
  const heading = id === listing.id ? headings.find((own) => own.textContent === name) : undefined, order = heading && state.sort;
  if (order === table.order) return;
  table.order = order;
  for (const own of headings) own === heading ? own.setAttribute("aria-sort", down ? "descending" : "ascending") : own.removeAttribute("aria-sort");
  const words = new Intl.Collator(undefined, { numeric: true }), value = ({ dataset }) => Number(dataset.value.replace("inf", "Infinity"));
  const compare = (one, other) => {
    const [a, b] = [one, other].map((row) => row.cells[heading.cellIndex]);
    if (a.dataset.value === "" || b.dataset.value === "") return (a.dataset.value === "") - (b.dataset.value === ""); // blanks come last
    return (down ? -1 : 1) * ("value" in a.dataset ? value(a) - value(b) || 0 : words.compare(a.textContent, b.textContent));
  };
  table.tBodies[0].replaceChildren(...(heading ? [...rows].sort(compare) : rows));
}

function buildTables(within) {
  for (const text of findAll(".scroll > noscript", within)) text.outerHTML = text.textContent;
}

function drawSection(section) {
  buildTables(section.id === "series" ? document : section); // a group's view quotes the others' tables
  if (section.id === "series") drawGroup();
  findAll(".listing", section).forEach(arrange);
  for (const own of findAll("[data-term]:not(tr)", section)) own.hidden = Boolean(state.term) && own.dataset.term !== state.term;
  drawFigures(section);
}

function show(hash) {
  const given = new URLSearchParams(hash.slice(1));
  state = Object.fromEntries(KEYS.filter((key) => given.get(key)).map((key) => [key, given.get(key)]));
  const target = document.getElementById(given.get("at") ?? state.view ?? (state.species && "series")), section = target?.closest("section") ?? find("#answers");
  state.view = section.id;
  choose();
  if (section.id === "series") state.species = fit.names[chosen.group];
  for (const own of findAll("section")) own.classList.toggle("open", own === section);
  for (const link of findAll("nav a")) {
    link.href = address({ view: link.dataset.view, zoom: link.dataset.view === section.id ? state.zoom : "" });
    link.dataset.view === section.id ? link.setAttribute("aria-current", "page") : link.removeAttribute("aria-current");
  }
  if (find("#search").value.trim() !== (state.search ?? "")) find("#search").value = state.search ?? "";
  find("#filter").value = fit.filters.has(state.filter) ? state.filter : "";
  for (const control of findAll("[data-sets]:not([data-sets=community])")) control[control.type === "checkbox" ? "checked" : "value"] = state[control.dataset.sets] ?? "";
  find("#matches").hidden = true;
  showTip();
  drawSection(section);
}

// An exact match comes first, even if the filter hides it: opening it then clears the filter.
function bestMatches() {
  const exact = groupNamed(state.search), hidden = exact !== undefined && !chosen.groups.includes(exact);
  const groups = [...new Set([...(exact === undefined ? [] : [exact]), ...chosen.groups])].slice(0, 6);
  return groups.map((g) => (g === exact && hidden ? [g, { filter: "", term: "" }, `Not among “${state.filter}”. Opening it clears that filter.`] : [g, {}, lineageOf(g)]));
}

function searched() {
  go({ search: find("#search").value.trim() }, "replace");
  const link = ([g, more, about]) => html("a", { href: groupAddress(g, more) }, fit.labels[g], html("small", {}, about));
  const links = bestMatches().map(link), nothing = `Nothing matches${state.filter ? ` among “${state.filter}”` : ""}.`;
  find("#matches").replaceChildren(...(links.length ? links : [html("a", {}, nothing)]));
  find("#matches").hidden = !state.search;
}

// A row's link is made when it is reached, so that a long table need not be rewritten at each change.
function aim(link) {
  const { group, other } = link.closest("tr")?.dataset ?? {};
  if (group) link.href = groupAddress(Number(group), other ? { with: fit.names[other] } : {});
}

// The arrow keys go along a table's names. Tab leaves them, however many there are.
function moveInTable(event) {
  const names = findAll("tr:not([hidden]) td a", event.target.closest("table")), last = names.length - 1;
  if (event.key === "Tab") return names[event.shiftKey ? 0 : last].focus({ preventScroll: true });
  const step = { ArrowDown: 1, ArrowUp: -1, PageDown: 10, PageUp: -10, End: last, Home: -last }[event.key];
  if (!step || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  names[Math.max(0, Math.min(names.indexOf(event.target) + step, last))].focus();
}

function sortBy(heading) {
  const down = heading.getAttribute("aria-sort") === "ascending";
  go({ sort: `${heading.closest(".listing").id}:${down ? "-" : ""}${heading.textContent}` }, "replace");
}

function debounced(action) {
  let timer;
  const run = () => (clearTimeout(timer), (timer = undefined), action());
  return Object.assign(() => (clearTimeout(timer), (timer = setTimeout(run, 120))), { finish: () => timer && run() });
}

function listen() {
  const search = find("#search"), typed = debounced(searched), redraw = () => drawSection(find("section.open"));
  search.addEventListener("input", typed);
  search.addEventListener("keydown", ({ key }) => {
    if (key === "Escape") find("#matches").hidden = true;
    if (key !== "Enter") return;
    typed.finish();
    if (state.search && bestMatches().length) openGroup(...bestMatches()[0]);
  });
  find("#filter").addEventListener("change", ({ target }) => go({ filter: target.value, term: fit.filters.get(target.value)?.term ?? "" }, "replace"));
  for (const control of findAll("[data-sets]")) {
    control.addEventListener("change", () => go({ [control.dataset.sets]: control.type === "checkbox" ? control.checked && "all" : control.value }, "replace"));
  }
  for (const name of ["pointerover", "focusin"]) document.addEventListener(name, ({ target }) => target.matches?.("td a") && aim(target));
  document.addEventListener("keydown", (event) => {
    if (event.target.matches(".scroll th") && ["Enter", " "].includes(event.key)) event.preventDefault(), sortBy(event.target);
    if (event.target.matches(".scroll td a")) moveInTable(event);
  });
  document.addEventListener("click", (event) => {
    const { target } = event, link = target.closest("a[href^='#']");
    if (target !== search) find("#matches").hidden = true;
    if (target.matches(".scroll th")) sortBy(target);
    if (target.matches(".save")) saveTable(target);
    if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    aim(link);
    follow(link.getAttribute("href"));
  });
  let width = document.body.clientWidth, closed = [];
  addEventListener("resize", debounced(() => !printing && width !== (width = document.body.clientWidth) && redraw()));
  darkness.addEventListener("change", () => printing || redraw());
  addEventListener("popstate", () => {
    show(location.hash);
    history.state ? scrollTo(0, history.state.scrollY) : land(location.hash);
  });
  addEventListener("scroll", () => showTip(), { passive: true });
  addEventListener("beforeprint", () => {
    printing = true;
    findAll("section").forEach(drawSection);
    (closed = findAll(".doubts details:not([open])")).forEach((own) => (own.open = true));
  });
  addEventListener("afterprint", () => {
    printing = false;
    closed.forEach((own) => (own.open = false));
    redraw();
  });
}

load().then(() => {
  history.scrollRestoration = "manual";
  offer(find("#filter"), [["", `all ${find("main").dataset.noun}`], ...[...fit.filters].map(([name, own]) => [name, `${name} (${whole(own.groups.length)})`])], "");
  listen();
  listenInGroup();
  show(location.hash);
  if (location.hash.includes("at=")) land(location.hash);
  document.body.dataset.ready = "";
});
