// Making elements. Text always enters the page as text nodes, never as markup.

const find = (selector) => document.querySelector(selector);
const range = (from, to) => Array.from({ length: to - from }, (_, k) => from + k);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else node.setAttribute(name, value);
  }
  node.append(...children.flat().filter((child) => child || child === 0));
  return node;
}

const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

// `options` are pairs of a value and its text.
function menu(title, options, value, choose) {
  const select = html("select", { onchange: () => choose(options[select.selectedIndex][0]) });
  for (const [own, text] of options) select.add(new Option(shortened(text, 60), "", false, own === value));
  return html("label", {}, `${title} `, select);
}

// `entries` are pairs of a style and its meaning, and perhaps a sign to show.
function legend(entries) {
  const key = ([style, text, sign]) => html("span", {}, html("i", { style }, sign), text);
  return html("div", { class: "legend" }, entries.filter(Boolean).map(key));
}

const shortened = (text, most) => (text.length <= most ? text : `${text.slice(0, most - 1)}…`);
const percent = (share) => `${Math.round(100 * share)}%`;

function number(x, large = 1e7) {
  if (!Number.isFinite(x)) return "–";
  const size = Math.abs(x), rounded = Number(x.toPrecision(3));
  if (size && (size < 1e-4 || size >= large)) return rounded.toExponential().replace("+", "");
  return rounded.toLocaleString("en-US", { maximumSignificantDigits: 3 });
}

// `ends` has the arrays `median`, `lower` and `upper`.
const estimate = (ends, k, format = number) =>
  `${format(ends.median[k])} (${format(ends.lower[k])} to ${format(ends.upper[k])})`;
