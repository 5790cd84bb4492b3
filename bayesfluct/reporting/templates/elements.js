// Making elements, and writing numbers. Text always enters the page as text nodes, never as markup.

const find = (selector) => document.querySelector(selector);
const findAll = (selector, within = document) => [...within.querySelectorAll(selector)];
const range = (from, to) => Array.from({ length: to - from }, (_, k) => from + k);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== undefined) node.setAttribute(name, value);
  }
  node.append(...children.flat().filter((child) => child || child === 0));
  return node;
}

const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

// A menu keeps its element, and so the keyboard's focus. `options` are pairs of a value and its text.
function offer(select, options, value) {
  const same = options.length === select.length && options.every(([own], k) => String(own) === select[k].value);
  if (!same) select.replaceChildren(...options.map(([own, text]) => new Option(shortened(text, 70), own)));
  select.value = value;
}

function least(items, cost) {
  let best, lowest = Infinity;
  for (const item of items) {
    const own = cost(item);
    if (own < lowest) [best, lowest] = [item, own];
  }
  return best;
}

const shortened = (text, most) => (text.length <= most ? text : `${text.slice(0, most - 1)}…`);
const percent = (share) => `${Math.round(100 * share)}%`;
const whole = (count) => count.toLocaleString("en-US");

function number(x, large = 1e7) {
  if (!Number.isFinite(x)) return "–";
  const size = Math.abs(x), rounded = Number(x.toPrecision(3));
  if (size && (size < 1e-4 || size >= large)) return rounded.toExponential().replace("+", "");
  return rounded.toLocaleString("en-US", { maximumSignificantDigits: 3 });
}

const DAY = 864e5;
const dateOf = (time, origin) => new Date(Date.parse(origin) + Math.round(time * DAY));

function timeName(time, origin) {
  if (!origin) return String(Number(time.toPrecision(9)));
  return dateOf(time, origin).toISOString().slice(0, 16).replace("T00:00", "").replace("T", " ");
}
