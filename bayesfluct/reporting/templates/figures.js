// A figure on the page: which rows of its chart it shows, its buttons, and where a click leads.

const darkness = matchMedia("(prefers-color-scheme: dark)");
let printing = false;

// What a click on an item does, if anything.
function opener(figure, { own, row }) {
  const key = (name) => own.mark.keys[name] && column(own.mark.keys[name])[row], name = figure.dataset.chart;
  if (own.mark.keys.source) return () => openGroup(key("source"), { with: fit.names[key("target")] });
  if (own.mark.keys.check) {
    const filter = `fails: ${column(figure.chart.y.names)[key("check")]}`;
    return fit.filters.has(filter) ? () => follow(`#${new URLSearchParams({ at: "summary", filter })}`) : undefined;
  }
  if (!own.mark.keys.group || figure.closest("#series")) return undefined;
  return () => openGroup(key("group"), name === "community" ? memberKeys(key("series")) : {});
}

// `how` is a span of time, or a key. A key zooms `around` a time, or else around the middle.
function zoomTo(drawing, how, around) {
  const { low, high, whole: [first, last], axis } = drawing.x, width = high - low, middle = around ?? (low + high) / 2;
  const moves = { "+": [middle, 0.5], "=": [middle, 0.5], "-": [middle, 2], ArrowLeft: [low, 1], ArrowRight: [high, 1], 0: [middle, Infinity] };
  let span = how;
  if (typeof how === "string") {
    const size = width * moves[how][1], start = Math.max(first, Math.min(moves[how][0] - size / 2, last - size));
    span = size >= last - first ? [] : [start, start + size];
  }
  const digits = Math.max(0, 2 - Math.floor(Math.log10(span[1] - span[0] || 1)));
  const named = (time) => (axis.origin ? timeName(digits > 1 ? time : Math.round(time), axis.origin) : time.toFixed(Math.min(digits, 12)));
  go({ zoom: span.map(named).join(",") }, "replace");
}

// The span of time that the address names.
function zoomed({ kind, origin }) {
  const moment = (text) => (Date.parse(text.length > 10 ? `${text.replace(" ", "T")}Z` : text) - Date.parse(origin)) / DAY;
  const span = (state.zoom ?? "").split(",").map(origin ? moment : Number);
  return kind === "time" && span[1] > span[0] ? span : undefined;
}

function furnish(figure) {
  const chart = (figure.chart = payload.charts[figure.dataset.chart]), timed = chart.x.kind === "time";
  const keys = `Arrow keys read its values${timed ? ", plus and minus zoom, and 0 shows all" : ""}.`;
  const plot = (figure.plot = html("div", { class: "plot", tabindex: 0, role: "application", "aria-label": `${chart.title}. ${keys}` }));
  const zoom = timed && ((how, around) => zoomTo(plot.drawing, how, around));
  const button = (text, title, onclick, kind) => html("button", { type: "button", title, "aria-label": title, class: kind, onclick }, text);
  const zooms = [["+", "Zoom in", "+"], ["−", "Zoom out", "-"], ["‹", "Earlier", "ArrowLeft"], ["›", "Later", "ArrowRight"], ["All", "Show all times", "0"]];
  const tools = [
    ...(timed ? zooms.map(([text, title, key]) => button(text, title, () => plot.drawing.empty || zoom(key), "zoom")) : []),
    ...["svg", "png"].map((format) => button(format.toUpperCase(), `Save as ${format.toUpperCase()}`, () => saveFigure(figure, format), format)),
  ];
  figure.append(html("div", { class: "tools" }, tools), plot);
  makePointable(plot, (item) => opener(figure, item), zoom);
}

// `choice` is as for a Drawing.
function drawFigure(figure, choice) {
  if (!figure.plot) furnish(figure);
  figure.choice = { ...choice, zoom: zoomed(figure.chart.x) };
  const { plot } = figure, halved = figure.closest(".figures, .opening");
  const width = printing ? (halved ? 400 : 800) : plot.clientWidth || 640;
  plot.drawing = new Drawing(figure.chart, { ...figure.choice, width, dark: darkness.matches && !printing });
  plot.replaceChildren(plot.drawing.root ?? html("p", { class: "note" }, "Nothing to show for this choice."));
}

// The community with most values; or all, where each has few series.
function shownCommunity() {
  const homes = [...new Set(chosen.series.map(homeOf))].sort((a, b) => a - b), sizes = new Float64Array(fit.communities.length);
  for (const s of chosen.series) sizes[homeOf(s)] += fit.series.size[s];
  const usual = chosen.series.length < 3 * homes.length && homes.length > 1 ? "(all)" : fit.communities[least(homes, (home) => -sizes[home])];
  const names = ["(all)", ...homes.map((home) => fit.communities[home])], name = names.includes(state.community) ? state.community : usual;
  const select = find("[data-sets=community]");
  offer(select, names.map((own) => [own, own]), name);
  select.parentElement.hidden = fit.communities.length === 1;
  return new Set(name === "(all)" ? homes : [fit.communities.indexOf(name)]);
}

function drawFigures(section) {
  for (const figure of findAll("figure[data-follows]", section)) {
    const { follows } = figure.dataset, choice = {};
    if (follows === "group") figure.hidden = false;
    if (follows === "filter") choice.only = { group: new Set(chosen.groups) };
    if (follows === "group") choice.only = { group: new Set([chosen.group]) };
    if (follows === "community") {
      choice.only = { series: new Set(chosen.series), community: shownCommunity() };
      Object.assign(choice, { order: state.order, named: state.names && chosen.series.length / choice.only.community.size < 2000 });
    }
    if (!figure.hidden) drawFigure(figure, choice);
    if (follows === "group") figure.hidden = figure.plot.drawing.empty;
  }
}
