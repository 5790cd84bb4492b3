// Draw a chart of charts/grammar.py as SVG that stands alone: it needs no style sheet.

const LINE = 13, FONT = "Arial, Helvetica, sans-serif"; // pixels, for letters of 11
const ruler = Object.assign(document.createElement("canvas").getContext("2d"), { font: `11px ${FONT}` });
const widthOf = (words) => ruler.measureText(words).width;
const widest = (names) => Math.max(...[...names].sort((a, b) => b.length - a.length).slice(0, 20).map(widthOf));

function fitted(words, room) {
  let length = words.length;
  while (length > 2 && widthOf(shortened(words, length)) > room) length -= Math.ceil(length / 30);
  return shortened(words, length);
}

const POINTS = ["dot", "cross", "tick", "triangle"];
const rgb = (colour) => [1, 3, 5].map((k) => parseInt(colour.slice(k, k + 2), 16));

class Drawing {
  // `only` chooses rows by their keys, `zoom` is a span of time, and `named` names every row.
  constructor(chart, { width, dark, only = {}, order, zoom, named, height = chart.height }) {
    this.colours = Object.fromEntries(Object.entries(payload.palette).map(([name, both]) => [name, both[dark ? 1 : 0]]));
    this.marks = chart.marks
      .map((mark) => ({ mark, rows: chosenRows(mark, only), ...Object.fromEntries(["x", "y", "x2", "y2", "by", "name"].map((key) => [key, reader(mark[key])])) }))
      .filter(({ rows }) => rows.length);
    this.x = new Scale(chart.x, "x", this.marks, { limits: zoom });
    this.y = new Scale(chart.y, "y", this.marks, { order });
    this.empty = !this.marks.some(({ mark }) => mark.tips.length);
    if (this.empty) return;
    this.root = svg("svg", { role: "img", "aria-label": chart.title, "font-family": FONT, "font-size": 11, fill: "none" });
    this.width = width;
    const rows = this.y.ids?.length;
    if (rows) height = rows < 22 ? Math.min(30, 300 / rows) * rows : named || rows <= chart.y.most_named ? (LINE + 1) * rows : 400;
    this.left = rows ? 10 + Math.min(widest(this.y.names), 0.4 * width, 240) : chart.y.kind === "none" ? 4 : 66;
    this.right = width - 16;
    this.top = this.drawLegend() + 12;
    this.bottom = this.top + height;
    this.x.span(this.left, this.right);
    this.y.span(...(rows ? [this.top, this.bottom] : [this.bottom, this.top]));
    const turned = this.x.ids && this.x.pitch < widest(this.x.names) + 4 && Math.min(widest(this.x.names), 130);
    this.height = this.bottom + (turned ? 12 + turned : 22) + (chart.x.title ? 18 : 0);
    this.root.setAttribute("viewBox", `0 0 ${width} ${this.height}`);
    this.root.prepend(svg("rect", { width, height: this.height, fill: this.colours.paper }));
    this.drawAxes(chart, turned);
    const box = { x: this.left, y: this.top, width: this.right - this.left, height };
    this.frame = this.root.appendChild(svg("svg", { ...box, viewBox: Object.values(box).join(" ") })); // cuts off what lies outside
    for (const own of this.marks) for (const [part, colour] of this.coloured(own)) this.drawMark(part, colour);
  }

  text(x, y, words, anchor = "middle", more = {}) {
    this.root.append(svg("text", { x, y, "text-anchor": anchor, fill: this.colours.grey, ...more }, words));
  }

  // Each part of a mark that has one colour, with that and its legend's entry.
  coloured(own) {
    const { colour, label } = own.mark;
    if (colour !== "each") return [[own, this.colours[colour], label]];
    return [...new Set(own.rows.map(own.name))].map((name, k) =>
      [{ ...own, rows: own.rows.filter((row) => own.name(row) === name) }, this.colours[payload.each[k % payload.each.length]], name]);
  }

  // Returns its height.
  drawLegend() {
    const entries = new Map(), swatch = (fill) => (x, y) => [svg("rect", { x, y: y - 5, width: 14, height: 10, fill })];
    for (const own of this.marks) {
      const { kind, colour: ramp } = own.mark;
      if (kind === "cell") {
        const [low, high] = ramp.folds ? [1 / ramp.reach, ramp.reach].map(foldTick) : [-ramp.reach, ramp.reach];
        const shade = (k) => `rgb(${this.shade(k / 3 - 1).map(Math.round)})`;
        entries.set(`${ramp.title}: ${low} to ${high}`, (x, y) => range(0, 7).map((k) => svg("rect", { x: x + 2 * k, y: y - 5, width: 2.2, height: 10, fill: shade(k) })));
        if (ramp.folds) entries.set("zero", swatch(this.colours.zero)).set("no value", swatch(this.colours.unseen));
        continue;
      }
      for (const [, colour, label] of this.coloured(own)) {
        const outline = (x, y) => (POINTS.includes(kind) ? this.point(kind, x + 7, y, Math.max(own.mark.size, 5)) : ["box", "band"].includes(kind) ? `M${x} ${y - 5}h14v10h-14Z` : `M${x} ${y}h14`);
        const style = { ...own.mark, opacity: Math.max(own.mark.opacity, 0.35), size: kind === "dot" ? 5 : own.mark.size };
        if (label && !entries.has(label)) entries.set(label, (x, y) => [this.shape(style, outline(x, y), colour)]);
      }
    }
    let x = 2, y = 9;
    for (const [label, key] of entries) {
      const words = fitted(label, this.width - 24), size = 30 + widthOf(words);
      if (x + size - 10 > this.width && x > 2) [x, y] = [2, y + 16];
      this.root.append(...key(x, y));
      this.text(x + 18, y + 4, words, "start");
      x += size;
    }
    return entries.size ? y + 8 : 0;
  }

  drawAxes(chart, turned) {
    const { left, right, top, bottom, x, y, colours } = this, title = { fill: colours.ink, "font-size": 12 };
    const across = x.ticks(x.ids ? (right - left) / (turned ? 11 : 20) : Math.max(chart.x.origin ? 2 : 3, (right - left) / 80));
    const up = y.ticks(y.ids ? (bottom - top) / LINE : Math.max(3, (bottom - top) / 38));
    for (const [place, words] of across) {
      if (turned) this.text(-bottom - 7, x.pixel(place) + 4, fitted(words, turned), "end", { transform: "rotate(-90)" });
      else this.text(Math.min(x.pixel(place), this.width - widthOf(words) / 2), bottom + 15, words);
    }
    for (const [place, words] of up) this.text(left - 6, y.pixel(place) + 4, y.ids ? fitted(words, left - 9) : words, "end");
    if (y.zeros) this.text(left - 6, bottom - 2, "0", "end");
    const grid = [...across.map(([place]) => `M${x.pixel(place)} ${top}V${bottom}`), ...(y.ids ? [] : up.map(([place]) => `M${left} ${y.pixel(place)}H${right}`))];
    const ticks = [...across.map(([place]) => `M${x.pixel(place)} ${bottom}v4`), ...up.map(([place]) => `M${left} ${y.pixel(place)}h-3`)];
    if (chart.x.kind === "none") return;
    this.root.append(svg("path", { d: grid.join(""), stroke: colours.grid }), svg("path", { d: `M${left} ${bottom}H${right}${ticks.join("")}`, stroke: colours.grey }));
    const half = 0.55 * widthOf(chart.x.title);
    if (half) this.text(Math.min((left + right) / 2, Math.max(this.width - half, this.width / 2)), this.height - 6, chart.x.title, "middle", title);
    if (chart.y.title) this.text(-(top + bottom) / 2, 11, chart.y.title, "middle", { ...title, transform: "rotate(-90)" });
  }

  // A row's corners in pixels. A point is held within the frame.
  pixels(own, row) {
    const { x, y, left, right, top, bottom } = this, { kind } = own.mark, [low, high] = y.ids ? [top, bottom] : [bottom, top];
    const place = (value, scale, edge) => (value ? scale.pixel(value(row)) : edge);
    const found = [place(own.x, x, left), place(own.y, y, low), place(own.x2, x, right), place(own.y2, y, high)];
    if (kind === "triangle") found[1] = top + 4;
    else if (POINTS.includes(kind) && !y.ids) found[1] = Math.max(top + 4, Math.min(found[1], bottom - 5));
    if (POINTS.includes(kind) && x.log) found[0] = Math.max(left + 3, Math.min(found[0], right - 3));
    if (y.ids && own.y && !own.y2) found[3] = found[1];
    if (x.ids && own.x && !own.x2) found[2] = found[0];
    return found;
  }

  point(kind, x, y, size) {
    const half = size / 2;
    if (kind === "cross") return `M${x - half} ${y - half}l${size} ${size}m0 ${-size}l${-size} ${size}`;
    return { dot: `M${x} ${y}h0.01`, tick: `M${x} ${y - half}v${size}`, triangle: `M${x} ${y + half}l${-half} ${-size}h${size}z` }[kind];
  }

  shape({ kind, size, opacity, dashed }, d, colour) {
    if (["band", "box", "triangle"].includes(kind)) return svg("path", { d, fill: colour, opacity });
    const width = ["cross", "tick"].includes(kind) ? 1.4 : size;
    return svg("path", { d, stroke: colour, opacity, "stroke-width": width, "stroke-linejoin": "round", "stroke-linecap": kind === "dot" ? "round" : undefined, "stroke-dasharray": dashed ? "5 3" : undefined });
  }

  drawMark(own, colour) {
    const { mark } = own, { kind } = mark, add = (d, style = mark) => this.frame.append(this.shape(style, d, colour));
    if (kind === "cell") return this.paint(own);
    const places = own.rows.map((row) => Object.assign(this.pixels(own, row), { row })).filter((corners) => corners.every(Number.isFinite));
    if (POINTS.includes(kind)) return add(places.map(([x, y]) => this.point(kind, x, y, mark.size)).join(""));
    if (kind === "rule") return add(places.map(([x, y, x2, y2]) => `M${x} ${y}L${x2} ${y2}`).join(""));
    if (kind === "box") {
      const half = this.y.ids && own.y ? this.y.pitch / 2 - (this.y.pitch > 8 ? this.y.pitch / 10 : 0) : 0;
      return add(places.map(([x, y, x2, y2]) => `M${x} ${y - half}H${Math.max(x2, x + (half ? 0 : 2))}V${y2 + half}H${x}Z`).join(""));
    }
    if (kind === "text") {
      for (const place of places) {
        const [x, y] = place, before = own.x(place.row) < 0 || (this.x.log && x > (this.left + this.right) / 2);
        const words = fitted(own.name(place.row), (before ? x : this.width - x) - 6);
        this.text(x + (before ? -5 : 5), y + 4, words, before ? "end" : "start", { fill: colour });
      }
      return;
    }
    if (kind === "arrow") {
      for (const [x, y, x2, y2] of places) {
        const way = Math.atan2(y2 - y, x2 - x), barb = (turn) => `${x2 - 10 * Math.cos(way + turn)} ${y2 - 10 * Math.sin(way + turn)}`;
        add(`M${x} ${y}L${barb(0)}`);
        add(`M${x2} ${y2}L${barb(0.4)}L${barb(-0.4)}Z`, { kind: "triangle" });
      }
      return;
    }
    const runs = [];
    places.forEach((place, k) => (k && own.by?.(place.row) === own.by?.(places[k - 1].row) ? runs.at(-1).push(place) : runs.push([place])));
    for (const run of runs) {
      const back = kind === "band" ? run.map(([x, , , y2]) => [x, y2]).reverse() : [];
      add(`M${[...run.map(([x, y]) => [x, y]), ...back].join("L")}`);
    }
  }

  // From −1 to 1.
  shade(strength) {
    this.ramp ??= ["low", "mid", "high"].map((name) => rgb(this.colours[name]));
    const [low, mid, high] = this.ramp, end = strength > 0 ? high : low, size = Math.min(Math.abs(strength), 1);
    return [0, 1, 2].map((k) => mid[k] + size * (end[k] - mid[k]));
  }

  // Cells make one image. Rows that share a line of its pixels are averaged.
  paint(own) {
    const { colour: ramp } = own.mark, value = reader(ramp.values), { left, right, top, bottom } = this;
    const count = this.y.ids.length, width = Math.round(2 * (right - left)), height = Math.min(count, Math.round(2 * (bottom - top)));
    const sums = new Float32Array(4 * width * height), [zero, unseen] = [this.colours.zero, this.colours.unseen].map(rgb);
    const half = own.x2 ? 0 : this.x.pitch / 2, across = (pixel) => Math.round(2 * (pixel - left));
    for (const row of own.rows) {
      const [x, , x2] = this.pixels(own, row), line = Math.floor((this.y.forth(own.y(row)) * height) / count), from = across(x - half);
      const [red, green, blue] = !ramp.folds ? this.shade(value(row) / ramp.reach) : value(row) ? this.shade(Math.log(value(row)) / Math.log(ramp.reach)) : zero;
      for (let k = Math.max(from, 0); k < Math.min(Math.max(across(x2 + half), from + 1), width); k++) {
        const at = 4 * (line * width + k);
        sums[at] += red, sums[at + 1] += green, sums[at + 2] += blue, sums[at + 3]++;
      }
    }
    const stretch = Math.max(1, Math.round((2 * (bottom - top)) / height)); // printers blur small images
    const lines = html("canvas", { width, height }), image = new ImageData(width, height);
    for (let at = 0; at < sums.length; at += 4) {
      for (let k = 0; k < 3; k++) image.data[at + k] = sums[at + 3] ? sums[at + k] / sums[at + 3] : unseen[k];
      image.data[at + 3] = 255;
    }
    lines.getContext("2d").putImageData(image, 0, 0);
    const canvas = html("canvas", { width, height: height * stretch }), context = canvas.getContext("2d");
    context.imageSmoothingEnabled = false;
    context.drawImage(lines, 0, 0, width, height * stretch);
    this.frame.append(svg("image", { x: left, y: top, width: right - left, height: bottom - top, href: canvas.toDataURL(), preserveAspectRatio: "none" }));
  }
}
