// An axis of charts/grammar.py: its limits, its ticks, and its map to pixels.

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

// They mirror each other about 1.
function foldTicks(low, high, most) {
  const far = Math.max(high, 1 / low), above = logTicks(1, far, Math.max(2, (most * Math.log(far)) / Math.log(high / low)));
  return [...new Set([1, ...above.flatMap((x) => [x, 1 / x])])].filter((x) => x >= low && x <= high);
}

const foldTick = (x) => (x === 1 ? "1" : `${number(Math.max(x, 1 / x), 1e5)}${x > 1 ? "↑" : "↓"}`);

function dateTicks(low, high, most, origin) {
  const months = [1, 2, 3, 6, 12, 24, 60, 120, 240, 600, 1200].find((k) => (high - low) / (30.4 * k) <= most) ?? 12000;
  if (high - low < 90) return roundTicks(low, high, most);
  const count = (time) => (dateOf(time, origin).getUTCFullYear() * 12 + dateOf(time, origin).getUTCMonth()) / months;
  return range(Math.floor(count(low)), Math.floor(count(high)) + 1)
    .map((k) => (Date.UTC(2000, k * months - 24000) - Date.parse(origin)) / DAY)
    .filter((time) => time >= low && time <= high);
}

class Scale {
  // `marks` are those of a Drawing, and `side` is "x" or "y".
  constructor(axis, side, marks, { order = "", limits = axis.limits }) {
    const log = ["log", "fold"].includes(axis.kind), root = axis.kind === "root";
    Object.assign(this, { axis, log });
    this.forth = log ? (x) => Math.log(Math.max(x, 1e-300)) : root ? (x) => Math.sqrt(Math.max(x, 0)) : (x) => x;
    const each = (reach, visit) => {
      for (const own of marks.filter(({ mark }) => mark.reach === reach)) {
        for (const value of [own[side], own[`${side}2`]].filter(Boolean)) for (const row of own.rows) visit(value(row));
      }
    };
    if (axis.names) {
      const used = new Set();
      each("all", (id) => used.add(id));
      this.ids = [...column(axis.orders[order] ?? Object.values(axis.orders)[0])].filter((id) => used.has(id));
      this.names = this.ids.map((id) => column(axis.names)[id]);
      const places = new Map(this.ids.map((id, k) => [id, k]));
      this.forth = (id) => places.get(id);
      [this.low, this.high] = [-0.5, this.ids.length - 0.5];
      return;
    }
    let low = Infinity, high = -Infinity;
    const hold = (x) => ((low = Math.min(low, x)), (high = Math.max(high, x)));
    const usable = (x) => Number.isFinite(x) && (!log || x > 0);
    each("all", (x) => (usable(x) ? hold(this.forth(x)) : (this.zeros ||= x === 0)));
    if (low > high) low = high = 0;
    const room = Math.max(0.3 * (high - low), log ? 0.1 : 0), [floor, ceiling] = [low - room, high + room];
    each("near", (x) => usable(x) && hold(Math.max(floor, Math.min(ceiling, this.forth(x)))));
    const margin = (high - low) * (axis.kind === "time" ? 0.01 : 0.04) || 0.5;
    this.whole = [low - margin, high + margin];
    [this.low, this.high] = limits?.map(this.forth) ?? this.whole;
    this.lowestTick = this.low;
    if (this.zeros) this.low -= 0.1 * (this.high - this.low); // zeros have the lower edge to themselves
  }

  // Gives it its ends in pixels.
  span(from, to) {
    const slope = (to - from) / (this.high - this.low);
    this.pitch = Math.abs(slope);
    this.pixel = (x) => Math.round(10 * Math.max(-1e4, Math.min(1e4, from + (this.forth(x) - this.low) * slope))) / 10;
    this.value = (pixel) => this.low + (pixel - from) / slope;
  }

  // Pairs of a place and its text.
  ticks(most) {
    const { kind, origin } = this.axis, [low, high] = [this.lowestTick, this.high].map((x) => (this.log ? Math.exp(x) : x));
    if (kind === "none") return [];
    if (kind === "names") {
      const last = this.ids.length - 1, gaps = Math.floor(last / Math.ceil(this.ids.length / most - 1e-9));
      return range(0, gaps + 1).map((k) => Math.round((k * last) / Math.max(gaps, 1))).map((k) => [this.ids[k], this.names[k]]);
    }
    if (kind === "root") return [0, Math.floor(high ** 2)].map((x) => [x, whole(x)]);
    const find = { log: logTicks, fold: foldTicks }[kind] ?? (origin ? dateTicks : roundTicks);
    const write = { fold: foldTick, share: percent, time: (x) => timeName(x, origin) }[kind] ?? ((x) => number(x, 1e6));
    return find(low, high, most, origin).map((x) => [x, write(x)]);
  }
}
