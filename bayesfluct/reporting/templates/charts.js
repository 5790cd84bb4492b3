// Scales, axes, marks and tooltips. A chart is SVG, drawn at the width that it has on the page.

const [BLUE, RED, GREEN, BAND, INK] = ["blue", "red", "green", "band", "ink"].map((name) => `var(--${name})`);
const LETTER = 6.2, LINE = 13; // pixels

function extent(values, log = false) {
  let low = Infinity, high = -Infinity;
  for (const x of values) {
    if (Number.isFinite(x) && (!log || x > 0)) [low, high] = [Math.min(low, x), Math.max(high, x)];
  }
  return low <= high ? [low, high] : [1, 1];
}

function roundTicks(low, high, most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = power * [1, 2, 5, 10].find((k) => (high - low) / (k * power) <= most);
  return range(Math.ceil(low / step), Math.floor(high / step) + 1).map((k) => Number((k * step).toPrecision(12)));
}

function logTicks(low, high, most) {
  const powers = range(Math.floor(Math.log10(low)), Math.ceil(Math.log10(high)) + 1);
  const within = (steps) => powers.flatMap((p) => steps.map((k) => Number(`${k}e${p}`))).filter((x) => x >= low && x <= high);
  if (high / low < 8) return roundTicks(low, high, most).filter((x) => x === Number(x.toPrecision(3)));
  const stride = Math.ceil(within([1]).length / most);
  const sparse = within([1]).filter((x) => Math.round(Math.log10(x)) % stride === 0);
  return [within([1, 2, 5]), within([1, 3])].find((ticks) => ticks.length <= most) ?? sparse;
}

function dateTicks(low, high, most) {
  const months = [1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200].find((k) => (high - low) / (30.4 * k) <= most) ?? 12000;
  if (high - low < 90) return roundTicks(low, high, most);
  const count = (time) => (dateOf(time).getUTCFullYear() * 12 + dateOf(time).getUTCMonth()) / months;
  return range(Math.floor(count(low)), Math.floor(count(high)) + 1)
    .map((k) => (Date.UTC(2000, k * months - 24000) - Date.parse(fit.origin)) / DAY)
    .filter((time) => time >= low && time <= high);
}

// An axis says what is measured; `Chart` turns it into a function to pixels.
function logAxis(values, title) {
  const [low, high] = extent(values, true), margin = Math.max((high / low) ** 0.04, 1.02);
  return { low: low / margin, high: high * margin, log: true, title, ticks: logTicks, format: (x) => number(x, 1e6) };
}

function timeAxis(low, high) {
  const title = fit.origin ? "" : `time${fit.timeUnit && ` (${fit.timeUnit})`}`;
  return { low, high, title, ticks: fit.origin ? dateTicks : roundTicks, format: timeName };
}

const shareAxis = (title) => ({ low: 0, high: 1, title, ticks: roundTicks, format: percent });

function scale({ low, high, log }, from, to) {
  const forth = log ? (x) => Math.log(Math.max(x, 1e-300)) : (x) => x;
  const slope = (to - from) / (forth(high) - forth(low));
  const place = (x) => Math.round(10 * Math.max(-1e4, Math.min(1e4, from + (forth(x) - forth(low)) * slope))) / 10;
  return Object.assign(place, { invert: (pixel) => low + (pixel - from) / slope });
}

function showTip(event, lines) {
  const tip = find("#tip");
  tip.hidden = !lines;
  if (!lines) return;
  tip.replaceChildren(...lines.filter(Boolean).map((line) => html("div", {}, line)));
  tip.style.left = "0";
  const below = event.clientY + 16 + tip.offsetHeight < innerHeight;
  tip.style.left = `${Math.max(4, Math.min(event.clientX + 12, innerWidth - tip.offsetWidth - 20))}px`;
  tip.style.top = `${below ? event.clientY + 16 : event.clientY - tip.offsetHeight - 10}px`;
}

class Chart {
  // Up the side there is either the axis `y`, or a row for each of the names in `rows`.
  constructor(figure, { x, y, rows, height, top = 8, label }) {
    const width = figure.clientWidth || 640;
    const letters = rows && Math.min(extent(rows.map((name) => name.length))[1], Math.floor((0.34 * width) / LETTER), 32);
    height ??= Math.min(rows.length * (rows.length < 12 ? 24 : 15), 480);
    const left = rows ? 14 + letters * LETTER : y.title ? 68 : 36;
    Object.assign(this, { left, right: width - 14, top, bottom: top + height, pitch: height / rows?.length });
    this.root = svg("svg", { viewBox: `0 0 ${width} ${this.bottom + (x.title ? 38 : 22)}`, role: "img", "aria-label": label });
    const box = { x: left, y: top, width: this.right - left, height };
    this.marks = svg("svg", { ...box, viewBox: Object.values(box).join(" ") }); // cuts off what lies outside
    this.x = scale(x, left, this.right);
    this.y = rows ? (row) => top + (row + 0.5) * this.pitch : scale(y, this.bottom, top);
    this.drawAxis(x);
    if (rows) this.drawNames(rows, letters);
    else this.drawSide(y);
    this.root.append(this.marks);
    figure.append(this.root);
  }

  text(x, y, text, anchor = "middle", more = {}) {
    this.root.append(svg("text", { x, y, "text-anchor": anchor, ...more }, text));
  }

  drawAxis({ low, high, ticks, format, title }) {
    const { left, right, top, bottom } = this, places = ticks(low, high, Math.max(fit.origin ? 2 : 3, (right - left) / 75));
    for (const tick of places) this.text(this.x(tick), bottom + 15, format(tick));
    this.root.append(svg("path", { class: "grid", d: places.map((tick) => `M${this.x(tick)} ${top}V${bottom}`).join("") }));
    const marks = places.map((tick) => `M${this.x(tick)} ${bottom}v4`).join("");
    this.root.append(svg("path", { class: "axis", d: `M${left} ${bottom}H${right}${marks}` }));
    if (title) this.text((left + right) / 2, bottom + 32, title, "middle", { class: "title" });
  }

  drawSide({ low, high, ticks, format, title }) {
    const places = ticks(low, high, Math.max(3, (this.bottom - this.top) / 38));
    for (const tick of places) this.text(this.left - 5, this.y(tick) + 4, format(tick), "end");
    this.root.append(svg("path", { class: "grid", d: places.map((tick) => `M${this.left} ${this.y(tick)}H${this.right}`).join("") }));
    if (title) this.text(-(this.top + this.bottom) / 2, 11, title, "middle", { class: "title", transform: "rotate(-90)" });
  }

  // As many as fit, from the first row to the last, each with a tick at its own row.
  drawNames(names, letters) {
    const last = names.length - 1, gaps = Math.floor(last / Math.ceil(LINE / this.pitch - 1e-9));
    const rows = range(0, gaps + 1).map((k) => Math.round((k * last) / Math.max(gaps, 1)));
    for (const row of rows) this.text(this.left - 7, this.y(row) + 4, shortened(names[row], letters), "end");
    this.root.append(svg("path", { class: "axis", d: rows.map((row) => `M${this.left} ${this.y(row)}h-4`).join("") }));
  }

  path(d, style) {
    this.marks.append(svg("path", { d, style }));
  }

  // Here and below, points are pairs of pixels.
  line(points, colour, width = 1.3, more = "") {
    if (points.length) this.path(`M${points.join("L")}`, `stroke:${colour};stroke-width:${width};${more}`);
  }

  band(upper, lower, colour, opacity = 1) {
    if (upper.length) this.path(`M${[...upper, ...lower.reverse()].join("L")}Z`, `fill:${colour};opacity:${opacity}`);
  }

  dots(points, colour, size) {
    this.path(points.map((point) => `M${point}h0`).join(""), `stroke:${colour};stroke-width:${size};stroke-linecap:round`);
  }

  crosses(points, colour, size) {
    const cross = ([x, y]) => `M${x - size / 2} ${y - size / 2}l${size} ${size}m0 ${-size}l${-size} ${size}`;
    this.path(points.map(cross).join(""), `stroke:${colour};stroke-width:1.4`);
  }

  guide(x) {
    this.marks.append(svg("path", { class: "guide", d: `M${this.x(x)} ${this.top}V${this.bottom}` }));
  }

  // `at(x, y)` gives nothing, or the `lines` of a tooltip, a `ring` or `row` to mark, and what to `open`.
  interact(at) {
    const cursor = this.root.appendChild(svg("path", { class: "cursor" }));
    const pointed = (event) => {
      const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(this.root.getScreenCTM().inverse());
      return at(x, y);
    };
    const show = (event, found) => {
      const height = Math.max(this.pitch, 3);
      const ring = found?.ring && `M${found.ring}m-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0`;
      const row = found?.row >= 0 && `M${this.left} ${this.y(found.row) - height / 2}H${this.right}v${height}H${this.left}Z`;
      cursor.setAttribute("d", ring || row || "");
      this.root.style.cursor = found?.open ? "pointer" : "";
      showTip(event, found?.lines);
    };
    this.root.addEventListener("pointermove", (event) => show(event, pointed(event)));
    this.root.addEventListener("pointerleave", (event) => show(event));
    this.root.addEventListener("click", (event) => {
      const found = pointed(event);
      show(event, found?.open ? undefined : found);
      found?.open?.();
    });
  }

  // `at(row, x)` is as for `interact`.
  interactByRow(at) {
    this.interact((x, y) => {
      const row = Math.floor((y - this.top) / this.pitch);
      return y >= this.top && y < this.bottom ? { row, ...at(row, x) } : undefined;
    });
  }

  // `items` have a `ring`; the nearest is taken, within reach.
  interactByPoint(items, at) {
    this.interact((x, y) => {
      const distance = ({ ring }) => Math.hypot(ring[0] - x, ring[1] - y), item = least(items, distance);
      return item && distance(item) < 30 ? { ...item, ...at(item) } : undefined;
    });
  }

  // Events are bars above the chart, and suspect samples triangles. Returns the legend's entries.
  annotate(communities, shade) {
    const own = new Set(communities), names = [...new Set(fit.events.map((event) => event.name))];
    const clamp = (time) => Math.max(this.left, Math.min(this.right, this.x(time)));
    const drawn = new Set(), entries = new Map();
    for (const { name, start, end } of fit.events.filter((event) => own.has(event.community))) {
      const lane = names.indexOf(name), colour = fit.eventColours[lane % fit.eventColours.length];
      const [from, to] = [clamp(start), clamp(end)], key = [lane, from, to].join();
      entries.set(name, [`background:${colour}`, name]);
      if (drawn.has(key) || this.x(end) < this.left || this.x(start) > this.right) continue;
      drawn.add(key);
      this.root.append(svg("rect", { x: from, y: this.top - 14 - 2 * (lane % 3), width: Math.max(to - from, 2), height: 5, fill: colour }));
      if (shade) this.marks.prepend(svg("path", { d: `M${from} ${this.top}H${to}V${this.bottom}H${from}Z`, style: `fill:${colour};opacity:.16` }));
      else this.root.append(svg("path", { d: `M${from} ${this.top - 10}V${this.bottom}M${to} ${this.top - 10}V${this.bottom}`, stroke: colour, "stroke-width": 1.5 }));
    }
    const suspects = fit.samples.suspects.filter((sample) => own.has(fit.samples.community[sample]));
    const places = suspects.map((sample) => this.x(fit.samples.time[sample])).filter((x) => x >= this.left && x <= this.right);
    this.root.append(svg("path", { class: "suspects", d: places.map((x) => `M${x} ${this.top}l-4.5-8h9z`).join(""), style: `fill:${INK}` }));
    return [...entries.values(), suspects.length && [`color:${INK}`, "suspect sample", "▼"]];
  }
}
