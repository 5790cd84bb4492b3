// Figures of all the chosen groups. Each names the group under the pointer, and a click opens it.

const SOURCE_COLOURS = { fluctuation: BLUE, drift: GREEN, noise: "#E69F00", counting: "#c4c9cf", covariates: "#CC79A7", course: "#56B4E9", momentum: "#999933" };

function aboutGroup(g, ...lines) {
  const flags = flagsOf(g).join(", ");
  return { lines: [fit.labels[g], lineageOf(g), ...lines, flags && `flags: ${flags}`], open: () => openGroup(g) };
}

const orBound = (own, g) => (own.sides?.[g] ? `${own.sides[g] < 0 ? "at most" : "at least"} ${number(own.median[g])}` : estimate(own, g));
const told = (own, g) => `${own.title}: ${orBound(own, g)}`;

// Flagged groups are crosses. `bars(g)` is a path for the group's intervals.
function drawMarks(chart, groups, flagged, place, bars) {
  const size = groups.length > 300 ? 3 : groups.length > 40 ? 4.5 : 6;
  const kinds = [BLUE, RED].map((colour, state) => [colour, groups.filter((g) => Boolean(flagged(g)) === Boolean(state))]);
  const pale = (colour) => `color-mix(in srgb, ${colour} ${groups.length > 40 ? 30 : 55}%, white)`; // translucent bars would add up
  for (const [colour, own] of kinds) chart.path(own.map(bars).join(""), `stroke:${pale(colour)};stroke-width:${size / 4}`);
  for (const [colour, own] of kinds) chart[colour === RED ? "crosses" : "dots"](own.map(place), colour, size);
}

function drawRanking(figure, own, title, flagged, more = () => [], guide = undefined) {
  const groups = chosen.groups.filter((g) => own.median[g] >= 0).sort((a, b) => (guide ? 1 : -1) * (own.median[a] - own.median[b]));
  if (!groups.length) return;
  const rows = new Map(groups.map((g, row) => [g, row])), [low, high] = extent([guide, ...groups.map((g) => own.median[g])], true);
  const ends = groups.flatMap((g) => [Math.max(own.lower[g], low / 1e3), Math.min(own.upper[g], high * 1e3)]);
  const chart = new Chart(figure, {
    x: logAxis([guide, ...ends], title),
    rows: groups.map((g) => fit.labels[g]),
    height: groups.length > 24 ? 360 : undefined,
    label: `${own.title} by group`,
  });
  if (guide) chart.guide(guide);
  const y = (g) => Math.round(10 * chart.y(rows.get(g))) / 10;
  drawMarks(chart, groups, flagged, (g) => [chart.x(own.median[g]), y(g)], (g) => `M${chart.x(own.lower[g])} ${y(g)}H${chart.x(own.upper[g])}`);
  chart.interactByRow((row) => aboutGroup(groups[row], told(own, groups[row]), ...more(groups[row])));
}

function drawScatter(figure, across, up) {
  const { groups } = chosen, few = groups.length <= 300;
  const axis = (own) => logAxis(groups.flatMap((g) => (few ? [own.lower[g], own.upper[g]] : [own.median[g]])), own.title);
  const chart = new Chart(figure, { x: axis(across), y: axis(up), height: 300, label: `${up.title} against ${across.title}` });
  const place = (g) => [chart.x(across.median[g]), chart.y(up.median[g])];
  const bars = (g) => {
    const [x, y] = place(g);
    return few ? `M${chart.x(across.lower[g])} ${y}H${chart.x(across.upper[g])}M${x} ${chart.y(up.lower[g])}V${chart.y(up.upper[g])}` : "";
  };
  drawMarks(chart, groups, (g) => across.flagged[g] || up.flagged[g], place, bars);
  chart.interactByPoint(groups.map((g) => ({ g, ring: place(g) })), ({ g }) => aboutGroup(g, told(across, g), told(up, g)));
}

// `plots` are pairs of a caption and a function that draws into a figure.
function drawGrid(selector, plots) {
  const figures = chosen.groups.length ? plots.map(([caption]) => html("figure", {}, html("figcaption", {}, caption))) : [];
  find(selector)?.replaceChildren(...figures);
  figures.forEach((figure, k) => plots[k][1](figure));
}

function drawEstimates() {
  const { parameters } = fit, has = (name) => name in parameters;
  const ranking = (own) => [own.title, (figure) => drawRanking(figure, own, own.title, (g) => own.flagged[g])];
  const scatter = ([x, y]) => [`${y.title} against ${x.title}`, (figure) => drawScatter(figure, x, y)];
  const pairs = [["tau", "enr"], ["mean", "tau"]].filter((pair) => pair.every(has) && fit.labels.length > 1);
  drawGrid("#stability .figures", [ranking(fit.measures.swing)]);
  drawGrid("#estimates .figures", [
    ...["tau", "enr", "noise", "drift", "scale"].filter(has).map((name) => ranking(parameters[name])),
    ...pairs.map((pair) => scatter(pair.map((name) => parameters[name]))),
  ]);
}

function drawEffects() {
  const recovery = (g) => [told(fit.parameters.tau, g)], title = "fold change of the equilibrium";
  const plot = (own) => [own.title, (figure) => drawRanking(figure, own, title, (g) => own.flags[g], recovery, 1)];
  drawGrid("#effects .figures", fit.effects.map(plot));
}

function drawVariance(figure) {
  const sources = Object.keys(SOURCE_COLOURS).flatMap((name) => fit.sources.filter((own) => own.title === name));
  const groups = [...chosen.groups].sort((a, b) => shareOf(sources[0], b) - shareOf(sources[0], a));
  figure.append(legend(sources.map((own) => [`background:${SOURCE_COLOURS[own.title]}`, own.title])));
  const rows = groups.map((g) => fit.labels[g]), height = groups.length > 24 ? 360 : undefined;
  const chart = new Chart(figure, { x: shareAxis("share of the variance"), rows, height, label: "Shares of the variance by group" });
  const starts = groups.map(() => 0), thick = chart.pitch - (chart.pitch > 8 ? 2 : 0);
  for (const own of sources) {
    const bar = (g, row) => {
      const from = chart.x(starts[row]), to = chart.x((starts[row] += shareOf(own, g)));
      return `M${from} ${chart.y(row) - thick / 2}H${to}v${thick}H${from}Z`;
    };
    chart.path(groups.map(bar).join(""), `fill:${SOURCE_COLOURS[own.title]}`);
  }
  chart.interactByRow((row) => aboutGroup(groups[row], ...sources.map((own) => `${own.title}: ${estimate(own, groups[row], percent)}`)));
}

function drawThinning(figure) {
  const subsets = fit.thinning, groups = chosen.groups.filter((g) => subsets[1].median[g] > 0), places = range(0, subsets.length);
  const values = subsets.flatMap((own) => [...groups.map((g) => own.median[g]), ...Object.values(own.typical)]);
  const x = { low: -0.3, high: subsets.length - 0.7, title: "samples kept", ticks: () => places, format: (k) => subsets[k].title };
  const chart = new Chart(figure, { x, y: logAxis(values, fit.parameters.tau.title), height: 260, label: "τ from fewer samples" });
  const points = groups.map((g) => places.filter((k) => subsets[k].median[g] > 0).map((k) => ({ g, ring: [chart.x(k), chart.y(subsets[k].median[g])] })));
  for (const own of points) chart.line(own.map(({ ring }) => ring), BLUE, 1, `opacity:${Math.max(0.2, 0.8 / groups.length ** 0.3)}`);
  const typical = (k, name) => [chart.x(k), chart.y(subsets[k].typical[name])];
  for (const k of places) chart.line([typical(k, "lower"), typical(k, "upper")], INK, 2.5);
  chart.line(places.map((k) => typical(k, "median")), INK, 2.5);
  chart.dots(places.map((k) => typical(k, "median")), INK, 8);
  const between = (own) => own.slice(1).flatMap(({ g, ring }, k) => [0.25, 0.5, 0.75].map((t) => ({ g, ring: ring.map((end, j) => t * end + (1 - t) * own[k].ring[j]) })));
  chart.interactByPoint(points.flatMap((own) => [...own, ...between(own)]), ({ g }) => aboutGroup(g, ...subsets.map((own) => told(own, g))));
}

function drawChecks(figure) {
  const { checks } = fit;
  if (!checks.length) return;
  figure.append(legend([[`background:${RED}`, "data above the model"], [`background:${BLUE}`, "data below the model"], [`color:${INK}`, "chance", "┊"]]));
  const chart = new Chart(figure, { x: shareAxis("share of all groups that fail"), rows: checks.map((own) => own.title), label: "Failed checks" });
  checks.forEach(({ high, low }, row) => {
    const bar = (from, to, colour) => chart.line([from, to].map((end) => [chart.x(end), chart.y(row)]), colour, 0.75 * chart.pitch);
    bar(0, high, RED);
    bar(high, high + low, BLUE);
  });
  chart.guide(0.05);
  chart.interactByRow((row) => {
    const { title, high, low, hint } = checks[row];
    const open = () => (narrowTo(`fails: ${title}`), (location.hash = "estimates"));
    return { lines: [title, `fails in ${percent(high + low)} of groups`, hint], open: high + low > 0 && open || undefined };
  });
}

function drawOverviews() {
  drawCommunity();
  drawEffects();
  drawEstimates();
  for (const [section, draw] of Object.entries({ variance: drawVariance, thinning: drawThinning, checks: drawChecks })) {
    const figure = find(`#${section} figure`);
    figure?.replaceChildren();
    if (figure && chosen.groups.length) draw(figure);
  }
}
