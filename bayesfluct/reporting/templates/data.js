// The fit, as payload.py wrote it, and what the reader has chosen to see of it.

let fit;
const chosen = { groups: [], series: [], group: 0 };

// The inverse of packing.py.
async function unpack(text) {
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let k = 0; k < bytes.length; k++) bytes[k] = letters.charCodeAt(k);
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = planes.length / 4, joined = new Uint8Array(planes.length);
  for (let plane = 0; plane < 4; plane++) {
    for (let k = 0; k < count; k++) joined[4 * k + plane] = planes[plane * count + k];
  }
  return new Float32Array(joined.buffer);
}

async function load() {
  const waiting = [];
  const visit = (parent) => {
    for (const [key, value] of Object.entries(parent)) {
      if (value?.packed) waiting.push(unpack(value.packed).then((array) => (parent[key] = array)));
      else if (value && typeof value === "object" && typeof value[0] !== "number") visit(value);
    }
  };
  visit((fit = JSON.parse(find("#payload").textContent)));
  await Promise.all(waiting);
  fit.suspects = new Set(fit.samples.suspects);
  fit.members = fit.labels.map(() => []);
  fit.series.group.forEach((group, s) => fit.members[group].push(s));
  fit.words = range(0, fit.series.group.length).map((s) => {
    const { label, lineage, also } = speciesOf(s), group = fit.series.group[s];
    return [label, lineage, also, fit.names[group], fit.communities[fit.series.community[s]]].join(" ").toLowerCase();
  });
}

const speciesOf = (s) => fit.species[fit.series.species[s]];
const pointsOf = (s) => range(fit.series.offsets[s], fit.series.offsets[s + 1]);
const lengthOf = (s) => fit.series.offsets[s + 1] - fit.series.offsets[s];
const timeOf = (point) => fit.samples.time[fit.series.sample[point]];
const valueOf = (point) => fit.series.raw[point] / fit.samples.total[fit.series.sample[point]];
const eventsOf = (community) => fit.events.filter((event) => event.community === community);
const shareOf = (source, g) => source.median[g] / fit.sources.reduce((sum, own) => sum + own.median[g], 0);
const flagsOf = (group) => [...new Set(fit.flags[group].map(([concern]) => fit.concerns[concern].name))];

function seriesName(s) {
  const home = fit.communities[fit.series.community[s]];
  if (fit.communities.length === 1) return speciesOf(s).label;
  return fit.species.length === 1 ? home : `${speciesOf(s).label}, in ${/^[\d.]+$/.test(home) ? "community " : ""}${home}`;
}

// A group's lineage, if it is one species.
function lineageOf(group) {
  const [first, ...others] = fit.members[group];
  return others.every((s) => speciesOf(s) === speciesOf(first)) ? speciesOf(first).lineage : "";
}

const DAY = 864e5;
const dateOf = (time) => new Date(Date.parse(fit.origin) + Math.round(time * DAY));

function timeName(time) {
  if (!fit.origin) return String(Number(time.toPrecision(9)));
  return dateOf(time).toISOString().slice(0, 16).replace("T00:00", "").replace("T", " ");
}

// Lines of a tooltip about one observation.
function describe(s, point) {
  const sample = fit.series.sample[point], time = timeOf(point);
  const count = fit.counts ? ` (a count of ${fit.series.raw[point].toLocaleString("en-US")})` : "";
  const during = eventsOf(fit.series.community[s]).filter(({ start, end }) => start < time && time <= end);
  return [
    `${fit.origin ? "" : "time "}${timeName(time)}: ${number(valueOf(point))}${count}`,
    ...during.map((event) => `during ${event.name}`),
    fit.suspects.has(sample) && "a suspect sample",
    fit.smooth.discounted?.[point] > 0 && "discounted as a wrong value",
  ];
}

// The point of a series that is nearest in time.
function nearestPoint(s, time) {
  return least(pointsOf(s), (point) => Math.abs(timeOf(point) - time));
}

function least(items, cost) {
  let best, lowest = Infinity;
  for (const item of items) {
    const own = cost(item);
    if (own < lowest) [best, lowest] = [item, own];
  }
  return best;
}
