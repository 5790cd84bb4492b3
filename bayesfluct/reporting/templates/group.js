// One group: its series, beside its estimates, flags and checks.

const STACKED = 4; // series that are drawn at once
const focus = { series: undefined, span: undefined };

function openGroup(group, series) {
  Object.assign(focus, { series, span: undefined });
  chosen.group = group;
  history.replaceState({ scrollY }, "");
  const hash = `#group-${group}`; // a second spelling gives Back a step to undo
  location.hash = location.hash === hash ? `${hash}-again` : hash;
}

function table(headings, rows) {
  const row = (tag, cells, attributes = {}) => html("tr", attributes, cells.map((cell) => html(tag, {}, cell)));
  const body = html("tbody", {}, rows.map((cells) => row("td", cells, cells.flagged ? { class: "flag" } : {})));
  return html("div", { class: "wide" }, html("table", {}, headings && html("thead", {}, row("th", headings)), body));
}

const marked = (cells, flagged) => Object.assign(cells, { flagged });

// A swing or a trend near 1 needs more digits than other estimates.
function measure(own, g) {
  const gap = Math.max(own.upper[g] - 1, 1 - own.lower[g]), digits = own === fit.measures.rebound ? 2 : gap < 0.1 && Math.min(1 - Math.floor(Math.log10(gap)), 8);
  return digits ? `${own.median[g].toFixed(digits)} (${own.lower[g].toFixed(digits)} to ${own.upper[g].toFixed(digits)})` : estimate(own, g);
}

function estimatesOf(g) {
  const effect = (own) => marked([`Effect of ${own.title}`, own.median[g] >= 0 ? `× ${orBound(own, g)}` : "not exposed"], own.flags[g]);
  const thinned = fit.thinning.slice(1).filter((own) => own.median[g] > 0);
  const sources = fit.sources.map((own) => `${own.title} ${percent(shareOf(own, g))}`).join(", ");
  return [
    html("h3", {}, `Estimates, with ${fit.percent} intervals`),
    table(null, [
      ...Object.values(fit.measures).map((own) => marked([own.title, measure(own, g)], own.flagged[g])),
      ...Object.values(fit.parameters).map((own) => marked([own.title, estimate(own, g)], own.flagged[g])),
      ...fit.effects.map(effect),
      ...thinned.map((own) => [`τ from ${own.title}`, estimate(own, g)]),
      ...(sources ? [["Variance", sources]] : []),
    ]),
  ];
}

function flagList(g) {
  const item = ([concern, on, detail]) => {
    const { name, advice, grade } = fit.concerns[concern];
    return html("li", {}, html("b", { class: "flag" }, name), ` (${on}; ${grade}): ${detail} `, html("span", { class: "note" }, advice));
  };
  return [html("h3", {}, "Flags"), fit.flags[g].length ? html("ul", {}, fit.flags[g].map(item)) : html("p", {}, "None.")];
}

function checkList(g) {
  const made = fit.checks.filter((own) => own.p_value[g] >= 0).sort((a, b) => a.p_value[g] - b.p_value[g]);
  if (!made.length) return [];
  const row = (own) => [own.title, number(own.observed[g]), `${number(own.lower[g])} to ${number(own.upper[g])}`, own.p_value[g].toFixed(3)];
  const listed = (checks) => table(["Statistic", "Data", "Model", "p"], checks.map((own) => marked(row(own), own.failed[g])));
  const failed = made.filter((own) => own.failed[g]), passed = made.filter((own) => !own.failed[g]);
  return [
    html("h3", {}, `Checks: ${failed.length || "none"} of ${made.length} fail`),
    failed.length > 0 && listed(failed),
    passed.length > 0 && html("details", { class: "screen" }, html("summary", {}, "Those that pass"), listed(passed)),
  ];
}

function drawHistogram(figure, title, { ends: [low, high], observed, median, lower, upper }) {
  const edge = (k) => Math.exp(low + ((high - low) * k) / observed.length), most = Math.max(...observed, ...upper, 1);
  const x = { ...logAxis([], title), low: edge(0), high: edge(observed.length) };
  const y = { low: -0.04 * most ** 0.5, high: 1.05 * most ** 0.5, ticks: () => [0, most ** 0.5], format: (root) => number(Math.round(root ** 2)) };
  const chart = new Chart(figure, { x, y, height: 100, label: `Histogram of ${title}, with the model's band` });
  const stairs = (counts) => counts.flatMap((count, k) => [k, k + 1].map((end) => [chart.x(edge(end)), chart.y(count ** 0.5)]));
  chart.band(stairs(upper), stairs(lower), BAND);
  chart.line(stairs(median), BLUE, 1);
  const bins = observed.map((count, k) => ({ k, ring: [chart.x(edge(k + 0.5)), chart.y(count ** 0.5)] }));
  chart.dots(bins.map((bin) => bin.ring), INK, 4.5);
  chart.interactByPoint(bins, ({ k }) => ({
    lines: [`${title} ${number(edge(k))} to ${number(edge(k + 1))}`, `${observed[k]} observed`, `model: ${estimate({ median, lower, upper }, k)}`],
  }));
}

function drawHistograms(column, g) {
  const found = Object.entries(fit.histograms[g] ?? {}), figures = found.map(() => html("figure"));
  const note = found.length
    ? `Counts of the data (dots) and of the model (${fit.percent} band), on a square-root scale.`
    : "Histograms are kept only for the groups that fail most checks. bf.plots.fold_changes draws any.";
  column.append(html("h3", {}, "Model and data"), html("div", { class: "histograms" }, figures), html("p", { class: "note" }, note));
  found.forEach(([kind, own], k) => drawHistogram(figures[k], kind === "fold_changes" ? "fold change" : "abundance", own));
}

function groupControls(g, members) {
  const step = (by, text) => {
    const next = chosen.groups[(Math.max(chosen.groups.indexOf(g), -(by > 0)) + by + chosen.groups.length) % chosen.groups.length];
    return chosen.groups.length > 1 && html("button", { type: "button", onclick: () => openGroup(next) }, text);
  };
  const change = (key) => (value) => ((focus[key] = value), drawGroup());
  const name = members.every((s) => speciesOf(s) === speciesOf(members[0])) ? (s) => fit.communities[fit.series.community[s]] : seriesName;
  return [
    step(-1, "← Previous"),
    step(1, "Next →"),
    members.length > STACKED && menu(`${members.length} series:`, members.map((s) => [s, name(s)]), focus.series, change("series")),
    focus.span
      ? html("button", { type: "button", onclick: () => change("span")(undefined) }, "Show all times")
      : html("span", { class: "note screen" }, "Drag across a series to zoom in."),
  ].filter(Boolean);
}

function drawGroup() {
  const g = chosen.group, members = fit.members[g], view = find("#group-view"), wanted = new Set(chosen.series);
  if (!members.includes(focus.series)) focus.series = least(members.filter((s) => wanted.has(s)), (s) => -lengthOf(s)) ?? members[0];
  find("#group .controls").replaceChildren(...groupControls(g, members));
  const shown = members.length > STACKED ? [focus.series] : members;
  const figures = shown.map((s) => html("figure", {}, members.length > 1 && html("figcaption", {}, seriesName(s))));
  const [left, right] = [html("div", {}, estimatesOf(g)), html("div", {}, flagList(g), checkList(g))];
  const about = [!fit.labels[g].includes(fit.names[g]) && shortened(fit.names[g], 120), lineageOf(g)].filter(Boolean).join(" · ");
  const key = html("div"), reason = fit.noForecast && html("p", { class: "note" }, `There is no forecast here. ${fit.noForecast}`);
  const heading = html("h3", { id: "group-name" }, fit.labels[g]), columns = html("div", { class: "columns" }, left, right);
  view.replaceChildren(...[heading, html("div", { class: "note" }, about), key, ...figures, reason, columns].filter(Boolean));
  const zoom = (span) => ((focus.span = span), showTip(), drawGroup()), height = shown.length > 1 ? 130 : 250;
  const entries = shown.flatMap((s, k) => drawSeries(figures[k], s, { height, span: focus.span, zoom }));
  key.append(legend([...new Map(entries.filter(Boolean).map((entry) => [entry[1], entry])).values()]));
  drawHistograms(left, g);
}
