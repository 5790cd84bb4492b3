// Tables as CSV, and figures as SVG and PNG.

const JOURNAL = { pixels: 680, millimetres: 180, dpi: 600 }; // the width of a page's two columns

function save(name, content) {
  const link = html("a", { href: URL.createObjectURL(content), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60e3);
}

// The mark at its start tells a spreadsheet that it is UTF-8.
const saveCSV = (name, text) => save(name, new Blob(["\ufeff", text], { type: "text/csv" }));

// As the files of a fit do, it puts an apostrophe before text that a spreadsheet would run.
function cellsAsCSV(table) {
  const inert = (text) => (/^\s*[=+\-@]/.test(text) && Number.isNaN(Number(text)) ? `'${text}` : text);
  const line = (row) => [...row.cells].map((cell) => `"${inert(cell.textContent).replaceAll('"', '""')}"`).join(",");
  return `${[...table.rows].map(line).join("\n")}\n`;
}

function columnsAsCSV(columns) {
  const quoted = (text) => (/[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
  return columns[0].map((_, k) => `${columns.map((cells) => quoted(cells[k])).join(",")}\n`).join("");
}

async function saveTable(button) {
  const { file, cells } = button.dataset;
  saveCSV(file ?? cells, file ? columnsAsCSV(await unpacked(payload.files[file])) : cellsAsCSV(button.closest(".listing").querySelector("table")));
}

function checksum(bytes) {
  let sum = ~0;
  for (const byte of bytes) {
    sum ^= byte;
    for (let k = 0; k < 8; k++) sum = (sum >>> 1) ^ (0xedb88320 & -(sum & 1));
  }
  return ~sum;
}

// A PNG that states its resolution, in a pHYs chunk after its header.
function withResolution(png) {
  const chunk = new Uint8Array(21), view = new DataView(chunk.buffer), perMetre = Math.round(JOURNAL.dpi / 0.0254);
  [9, 0x70485973, perMetre, perMetre].forEach((word, k) => view.setUint32(4 * k, word));
  chunk[16] = 1;
  view.setInt32(17, checksum(chunk.subarray(4, 17)));
  return new Blob([png.slice(0, 33), chunk, png.slice(33)], { type: "image/png" });
}

// What the figure shows now, on white paper and at a journal's width.
async function saveFigure(figure, format) {
  const drawing = new Drawing(figure.chart, { ...figure.choice, width: JOURNAL.pixels, dark: false });
  if (drawing.empty) return;
  const aspect = drawing.height / drawing.width, { root } = drawing;
  const name = `${figure.querySelector("figcaption").textContent.replace(/[^\p{L}\p{N}]+/gu, "-").replace(/^-|-$/g, "").slice(0, 60) || "figure"}.${format}`;
  filled(root, { width: `${JOURNAL.millimetres}mm`, height: `${(JOURNAL.millimetres * aspect).toFixed(2)}mm` }, []);
  const text = new XMLSerializer().serializeToString(root);
  if (format === "svg") return save(name, new Blob([text], { type: "image/svg+xml" }));
  const image = Object.assign(new Image(), { src: `data:image/svg+xml,${encodeURIComponent(text)}` });
  await image.decode();
  const width = Math.round(Math.min((JOURNAL.millimetres / 25.4) * JOURNAL.dpi, 16000 / aspect));
  const canvas = html("canvas", { width, height: Math.round(width * aspect) });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  canvas.toBlob((png) => save(name, withResolution(png)));
}
