// The fit, as payload.py wrote it.

let fit, payload;

async function inflated(text) {
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let k = 0; k < bytes.length; k++) bytes[k] = letters.charCodeAt(k);
  return new Response(new Response(bytes).body.pipeThrough(new DecompressionStream("deflate")));
}

// The inverse of packing.py.
async function unpacked({ packed, json, later }) {
  const content = await inflated(packed ?? json ?? later);
  if (!packed) return content.json();
  const planes = new Uint8Array(await content.arrayBuffer()), count = planes.length / 4, joined = new Uint8Array(planes.length);
  for (let plane = 0; plane < 4; plane++) {
    for (let k = 0; k < count; k++) joined[4 * k + plane] = planes[plane * count + k];
  }
  return new Float32Array(joined.buffer);
}

async function load() {
  payload = JSON.parse(find("#payload").textContent);
  const waiting = [payload, payload.columns, ...payload.checks].flatMap((parent) =>
    Object.entries(parent)
      .filter(([, value]) => value.packed || value.json)
      .map(async ([key, value]) => (parent[key] = await unpacked(value))));
  await Promise.all(waiting);
  fit = payload.about;
  fit.filters = new Map(fit.filters);
  fit.meanings = new Map(fit.meanings);
  fit.members = fit.labels.map(() => []);
  fit.series.group.forEach((group, s) => fit.members[group].push(s));
}

// A column of charts/grammar.py as an array. A lookup or a ratio is worked out when it is first wanted.
function column(reference) {
  const stored = payload.columns[reference.column];
  if (stored.length !== undefined) return stored;
  const [first, second] = (stored.index ? [stored.index, stored.values] : [stored.above, stored.below]).map(column);
  const found = typeof second[0] === "string" ? new Array(first.length) : new Float64Array(first.length);
  for (let k = 0; k < first.length; k++) found[k] = stored.index ? second[first[k]] : first[k] / second[k];
  return (payload.columns[reference.column] = found);
}

// A function from a row to its value, for a column or a constant; undefined for neither.
function reader(place) {
  if (place?.column === undefined) return place === undefined ? undefined : () => place;
  const values = column(place);
  return (row) => values[row];
}

// The rows of a mark that are drawn. `only` holds, by key, the sets that are chosen.
function chosenRows(mark, only) {
  const sized = [mark.x, mark.y].find((place) => place?.column !== undefined), where = mark.where && column(mark.where);
  const tests = Object.keys(only).filter((key) => only[key] && key in mark.keys).map((key) => [column(mark.keys[key]), only[key]]);
  const rows = [];
  for (let row = 0, count = sized ? column(sized).length : 1; row < count; row++) {
    if ((!where || where[row]) && tests.every(([keys, wanted]) => wanted.has(keys[row]))) rows.push(row);
  }
  return rows;
}

const homeOf = (s) => fit.series.community[s];
const labelOf = (s) => fit.series.labels[fit.series.species[s]];

function seriesName(s) {
  const home = fit.communities[homeOf(s)];
  return fit.communities.length === 1 ? labelOf(s) : `${labelOf(s)}, in ${/^[\d.]+$/.test(home) ? "community " : ""}${home}`;
}

// A group's lineage, if it is one species.
function lineageOf(group) {
  const [first, ...others] = fit.members[group].map((s) => fit.series.species[s]);
  return others.every((species) => species === first) ? fit.series.lineages[first] : "";
}

// The group of that name or label, in any letter case; or undefined.
function groupNamed(text = "") {
  const wanted = text.trim().toLowerCase(), places = [fit.names.indexOf(text)];
  for (const names of [fit.names, fit.labels]) places.push(names.findIndex((name) => name.toLowerCase() === wanted));
  return places.find((g) => g >= 0);
}
