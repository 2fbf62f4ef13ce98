// Saving a chart as an SVG file that stands alone, with its title and its key.

const FONT = "Helvetica, Arial, sans-serif";

// The file is named after the subject, the picked bundle and `what` it shows.
function download(blob, what, extension) {
  const name = [document.getElementById("subject")?.textContent, ...what].filter(Boolean).join("_");
  const link = document.createElement("a");
  link.download = `${name.replace(/[^\p{L}\p{N}-]+/gu, "_").slice(0, 150)}.${extension}`;
  link.href = URL.createObjectURL(blob);
  link.click();
  setTimeout(URL.revokeObjectURL, 60_000, link.href);
}

function addSvg(parent, tag, attributes, text = "") {
  const element = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

function textWidth(text, font) {
  return Object.assign(document.createElement("canvas").getContext("2d"), { font }).measureText(text).width;
}

// Draw the entries of a chart's caption in lines from `top` on, and return where the last line is.
function addKey(sheet, caption, width, top) {
  let [x, y] = [0, top];
  for (const entry of caption.querySelectorAll("span")) {
    const swatch = entry.firstChild, size = 36 + textWidth(entry.textContent, `12px ${FONT}`);
    if (x && x + size > width - 80) [x, y] = [0, y + 18];
    const look = { "stroke-width": swatch.matches(".line, .thin") ? 2.5 : 10, opacity: swatch.matches(".band") ? 0.2 : 1 };
    addSvg(sheet, "path", { d: `M${74 + x} ${y - 4}h16`, stroke: swatch.style.backgroundColor, ...look });
    addSvg(sheet, "text", { x: 95 + x, y }, entry.textContent);
    x += size;
  }
  return y;
}

function saveChart(figure) {
  const plot = figure.querySelector("svg"), { width, height } = plot.viewBox.baseVal;
  const isPicked = panel.contains(figure), titled = isPicked ? "#picked-name" : "h2";
  const title = figure.dataset.title ?? figure.closest(isPicked ? "#picked" : "section").querySelector(titled).textContent;
  const sheet = addSvg(new DocumentFragment(), "svg", { "font-family": FONT, "font-size": 12, fill: "#39424f" });
  addSvg(sheet, "rect", { width: "100%", height: "100%", fill: "white" });
  addSvg(sheet, "text", { x: 8, y: 18, "font-size": 14, "font-weight": "bold" }, title);
  addSvg(sheet, "g", { transform: "translate(0 30)" }).append(...plot.cloneNode(true).childNodes);
  const size = [Math.max(width, 16 + textWidth(title, `bold 14px ${FONT}`)), 10 + addKey(sheet, figure.querySelector("figcaption"), width, height + 44)];
  for (const [name, value] of [["width", size[0]], ["height", size[1]], ["viewBox", `0 0 ${size.join(" ")}`]]) sheet.setAttribute(name, value);
  const blob = new Blob([new XMLSerializer().serializeToString(sheet)], { type: "image/svg+xml" });
  download(blob, [title, figure.dataset.shows], "svg");
}

onClick(".chart .save", (button) => saveChart(button.closest(".chart")));
