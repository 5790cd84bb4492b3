// Every series against time, as a row of colours.

const LOW = [33, 102, 172], USUAL = [250, 250, 250], HIGH = [200, 70, 0], ZERO = [30, 38, 66], UNSEEN = [214, 217, 221];
const EVERY = -1;
const overview = { community: undefined, picked: false, order: "abundance", expanded: false };

function colourOf(s, point) {
  if (!fit.series.raw[point]) return ZERO;
  const shift = Math.log(valueOf(point) / fit.series.usual[s]) / Math.log(fit.colourRange);
  const end = shift > 0 ? HIGH : LOW, size = Math.min(Math.abs(shift), 1);
  return [0, 1, 2].map((k) => USUAL[k] + size * (end[k] - USUAL[k]));
}

// Where in its span a series' abundance lies, from 0 to 1, so that late arrivals come last.
function timing(s) {
  const points = pointsOf(s), weights = points.map((point) => Math.sqrt(valueOf(point)));
  const sum = (terms) => terms.reduce((a, b) => a + b, 0);
  return sum(weights.map((weight, k) => (weight * (k + 0.5)) / points.length)) / sum(weights) || 0;
}

function ordered(series) {
  const key = { abundance: (s) => -fit.series.usual[s] || 0, timing, lineage: (s) => speciesOf(s).lineage }[overview.order];
  const keys = new Map(series.map((s) => [s, key(s)]));
  return series.sort((a, b) => (keys.get(a) > keys.get(b)) - (keys.get(a) < keys.get(b)));
}

// Rows that share a line of pixels are averaged. A value reaches halfway to the next, unless that is
// far further than is usual there.
function paint(chart, series) {
  const width = Math.round(2 * (chart.right - chart.left)), height = Math.min(series.length, Math.round(chart.bottom - chart.top));
  const sums = new Float32Array(4 * width * height);
  const column = (time) => Math.max(0, Math.min(width, Math.round(2 * (chart.x(time) - chart.left))));
  series.forEach((s, row) => {
    const line = Math.floor((row * height) / series.length), points = pointsOf(s), times = points.map(timeOf);
    const gap = (k) => times[k] - times[k - 1] || fit.lag;
    const reach = (k) => Math.min(gap(k) / 2, Math.max(fit.lag, gap(k - 1), gap(k + 1)));
    points.forEach((point, k) => {
      const from = column(times[k] - reach(k)), to = column(times[k] + reach(k + 1));
      const [red, green, blue] = colourOf(s, point);
      for (let x = from; x < Math.min(Math.max(to, from + 1), width); x++) {
        const at = 4 * (line * width + x);
        sums[at] += red, sums[at + 1] += green, sums[at + 2] += blue, sums[at + 3]++;
      }
    });
  });
  const stretch = Math.max(1, Math.round((2 * (chart.bottom - chart.top)) / height)); // printers blur small images
  const lines = html("canvas", { width, height }), image = new ImageData(width, height);
  for (let at = 0; at < sums.length; at += 4) {
    for (let k = 0; k < 3; k++) image.data[at + k] = sums[at + 3] ? sums[at + k] / sums[at + 3] : UNSEEN[k];
    image.data[at + 3] = 255;
  }
  lines.getContext("2d").putImageData(image, 0, 0);
  const canvas = html("canvas", { width, height: height * stretch }), context = canvas.getContext("2d");
  context.imageSmoothingEnabled = false;
  context.drawImage(lines, 0, 0, width, height * stretch);
  const box = { x: chart.left, y: chart.top, width: chart.right - chart.left, height: chart.bottom - chart.top };
  chart.marks.append(svg("image", { ...box, href: canvas.toDataURL(), preserveAspectRatio: "none" }));
}

function communityControls(homes, count) {
  const change = (name) => (value) => ((overview[name] = value), drawCommunity());
  const orders = ["abundance", "timing", fit.species.some((own) => own.lineage) && "lineage"].filter(Boolean);
  const places = [[EVERY, "all"], ...homes.map((home) => [home, fit.communities[home]])];
  const box = html("input", { type: "checkbox", onchange: () => change("expanded")(box.checked) });
  box.checked = overview.expanded;
  return [
    fit.communities.length > 1 && menu("Community", places, overview.community, (home) => ((overview.picked = true), change("community")(home))),
    count > 1 && menu("Order by", orders.map((name) => [name, name]), overview.order, change("order")),
    count > 36 && count <= 600 && html("label", { class: "screen" }, box, " Name every row"),
  ].filter(Boolean);
}

function drawCommunity() {
  const figure = find("#community figure"), homeOf = (s) => fit.series.community[s];
  const homes = [...new Set(chosen.series.map(homeOf))].sort((a, b) => a - b);
  figure.replaceChildren();
  if (!homes.length) return figure.append("Nothing matches.");
  if (overview.community !== EVERY && !homes.includes(overview.community) || !overview.picked) {
    const sizes = new Float64Array(fit.communities.length);
    for (const s of chosen.series) sizes[homeOf(s)] += lengthOf(s);
    overview.community = chosen.series.length < 3 * homes.length && homes.length > 1 ? EVERY : least(homes, (home) => -sizes[home]);
  }
  const all = overview.community === EVERY, series = ordered(chosen.series.filter((s) => all || homeOf(s) === overview.community));
  find("#community .controls").replaceChildren(...communityControls(homes, series.length));
  const shown = new Set(all ? homes : [overview.community]);
  const [first, last] = extent(fit.samples.time.filter((_, sample) => shown.has(fit.samples.community[sample])));
  const chart = new Chart(figure, {
    x: timeAxis(first - fit.lag / 2, last + fit.lag / 2),
    rows: series.map((s) => (all ? seriesName(s) : speciesOf(s).label)),
    height: overview.expanded && series.length > 36 && series.length <= 600 ? LINE * series.length : undefined,
    top: 20,
    label: "Every series against time",
  });
  paint(chart, series);
  const ramp = `width:6em;background:linear-gradient(90deg,rgb(${LOW}),rgb(${USUAL}),rgb(${HIGH}))`;
  figure.prepend(legend([
    [ramp, `${fit.colourRange} times below to ${fit.colourRange} times above usual`],
    [`background:rgb(${ZERO})`, "zero"],
    [`background:rgb(${UNSEEN})`, "no value"],
    ...chart.annotate(shown, false),
  ]));
  chart.interactByRow((row, x) => {
    const s = series[row], about = x > chart.left ? describe(s, nearestPoint(s, chart.x.invert(x))) : [];
    return { lines: [seriesName(s), speciesOf(s).lineage, ...about], open: () => openGroup(fit.series.group[s], s) };
  });
}
