// Reading a chart's values with the mouse, a finger or the keyboard.

function showTip(lines, x, y) {
  const tip = find("#tip");
  tip.hidden = !lines;
  if (!lines) return;
  tip.replaceChildren(...lines.map((line) => html("div", {}, line)));
  tip.style.left = "0";
  tip.style.left = `${Math.max(4, Math.min(x + 12, innerWidth - tip.offsetWidth - 20))}px`;
  tip.style.top = `${y + 16 + tip.offsetHeight < innerHeight ? y + 16 : y - tip.offsetHeight - 10}px`;
}

function tipLines({ own, row }, origin) {
  const forms = {
    text: (words) => words,
    number: (x) => number(x),
    count: whole,
    fold: (x) => `${number(Number(Math.max(x, 1 / x).toPrecision(2)))}-fold ${x < 1 ? "lower" : "higher"}`,
    time: (x) => timeName(x, origin),
    estimate: (median, lower, upper) => `${number(median)} (${number(lower)} to ${number(upper)})`,
  };
  const line = ({ label, form, columns }) => {
    const words = forms[form](...columns.map((reference) => column(reference)[row]));
    return words && (label ? `${label}: ${words}` : words);
  };
  return own.mark.tips.map(line).filter(Boolean);
}

// Every row that has something to tell, with its place. A lane is a row of the chart, or one of its lines.
function itemsOf(drawing) {
  const items = [], { left, right, top, bottom } = drawing;
  for (const own of drawing.marks.filter(({ mark }) => mark.tips.length)) {
    const { kind } = own.mark, middle = ["arrow", "box", "cell", "rule"].includes(kind);
    for (const row of own.rows) {
      const [x, y, x2, y2] = drawing.pixels(own, row), at = middle ? [(x + x2) / 2, (y + y2) / 2] : [x, Math.max(top, Math.min(y, bottom))];
      const lane = drawing.y.ids ? at[1] : kind === "line" && !own.mark.keys.series ? (own.by?.(row) ?? 0) : 0;
      if (at[0] >= left - 1 && at[0] <= right + 1) items.push({ own, row, x: at[0], y: at[1], lane, ends: [x, y, x2, y2] });
    }
  }
  return items.sort((a, b) => a.lane - b.lane || a.x - b.x);
}

function distance(drawing, item, x, y) {
  const [x1, y1, x2, y2] = item.ends, { kind } = item.own.mark;
  if (kind === "arrow") {
    const along = Math.max(0, Math.min(1, ((x - x1) * (x2 - x1) + (y - y1) * (y2 - y1)) / ((x2 - x1) ** 2 + (y2 - y1) ** 2)));
    return Math.hypot(x - x1 - along * (x2 - x1), y - y1 - along * (y2 - y1));
  }
  const across = ["box", "cell"].includes(kind) ? Math.max(x1 - x, x - x2, 0) : Math.abs(item.x - x), up = Math.abs(item.y - y);
  if (drawing.y.ids) return 1e4 * up + across;
  return Math.hypot(across, item.own.mark.keys.series ? up / 20 : up);
}

// The item that an arrow key leads to. Left and right go along a lane, and up and down across lanes.
function neighbour(items, current, key) {
  const k = items.indexOf(current), step = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1, PageDown: 10, PageUp: -10 }[key];
  if (key === "End" || key === "Home" || k < 0) return items.at(key === "End" ? -1 : 0);
  if (["ArrowLeft", "ArrowRight"].includes(key) || items[0].lane === items.at(-1).lane) return items[Math.max(0, Math.min(k + step, items.length - 1))];
  const lanes = [...new Set(items.map((item) => item.lane))], lane = lanes[Math.max(0, Math.min(lanes.indexOf(current.lane) + step, lanes.length - 1))];
  return least(items.filter((item) => item.lane === lane), (item) => Math.abs(item.x - current.x));
}

// `plot` holds a `drawing`, which is replaced whenever it is drawn again. `opener(item)` gives what a
// click on an item does, if anything; and `zoom` takes a span of time, or a key.
function makePointable(plot, opener, zoom) {
  let current, start, drawn, found, cursor;
  const fresh = () => {
    if (drawn === plot.drawing) return;
    [drawn, found, current] = [plot.drawing, undefined, undefined];
    cursor = drawn.root.appendChild(svg("path", { class: "cursor", stroke: drawn.colours.ink, "stroke-width": 1.5 }));
  };
  const items = () => (fresh(), (found ??= itemsOf(drawn)));
  const inside = ({ clientX, clientY }) => new DOMPoint(clientX, clientY).matrixTransform(plot.drawing.root.getScreenCTM().inverse());
  const pointed = (event) => {
    const { x, y } = inside(event), item = least(items(), (own) => distance(drawn, own, x, y));
    const near = item && y >= drawn.top - 8 && y <= drawn.bottom + 8 && (drawn.y.ids || distance(drawn, item, x, y) < 40);
    return near ? item : undefined;
  };
  const show = (item, hint) => {
    fresh();
    current = item;
    cursor.setAttribute("d", item ? `M${item.x} ${item.y}m-6 0a6 6 0 1 0 12 0a6 6 0 1 0-12 0` : "");
    plot.style.cursor = item && opener(item) ? "pointer" : "";
    if (!item) return showTip();
    const { x, y } = new DOMPoint(item.x, item.y).matrixTransform(drawn.root.getScreenCTM());
    showTip([...tipLines(item, drawn.x.axis.origin), ...(hint && opener(item) ? [hint] : [])], x, y);
  };
  const on = (name, act) => plot.addEventListener(name, (event) => plot.drawing.empty || act(event));

  on("pointerdown", (event) => (start = zoom ? inside(event).x : undefined));
  on("pointercancel", () => (start = undefined));
  on("pointermove", (event) => {
    const { x } = inside(event);
    if (!event.buttons) start = undefined;
    if (Math.abs(x - start) > 10) {
      show();
      cursor.setAttribute("d", `M${start} ${drawn.top}H${x}V${drawn.bottom}H${start}Z`);
    } else if (event.pointerType === "mouse") show(pointed(event));
  });
  on("pointerleave", (event) => event.pointerType === "mouse" && show());
  on("pointerup", (event) => {
    const { x } = inside(event), from = start;
    start = undefined;
    if (Math.abs(x - from) > 10) return show(), zoom([from, x].map(drawn.x.value).sort((a, b) => a - b));
    const item = pointed(event), again = item === current;
    if (event.button || !item) return show();
    if ((event.pointerType === "mouse" || again) && opener(item)) return show(), opener(item)();
    show(item, "Tap again to open it.");
  });
  on("blur", () => show());
  on("keydown", (event) => {
    const { key } = event, step = key.startsWith("Arrow") || key.startsWith("Page") || ["Home", "End"].includes(key);
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (zoom && (["+", "=", "-", "0"].includes(key) || (event.shiftKey && ["ArrowLeft", "ArrowRight"].includes(key)))) {
      const around = current && drawn.x.value(current.x);
      show();
      zoom(key, around);
    } else if (step && items().length) {
      const item = neighbour(items(), current, key), { y } = new DOMPoint(0, item.y).matrixTransform(drawn.root.getScreenCTM());
      if (y < 110 || y > innerHeight - 40) scrollBy(0, y - innerHeight / 2);
      requestAnimationFrame(() => show(item, "Enter opens it."));
      current = item;
    } else if (key === "Enter" && current && opener(current)) {
      const open = opener(current);
      show();
      open();
    } else if (key === "Escape") show();
    else return;
    event.preventDefault();
  });
}
