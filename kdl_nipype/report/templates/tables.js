// Sorting the tables, and picking a bundle. A "pick" event on the document tells the viewer.

const bundleRows = document.querySelector("#bundle-table tbody");
const panel = document.getElementById("picked");

function sortBy(head) {
  const body = head.closest("table").tBodies[0];
  const sign = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of head.parentNode.cells) other.removeAttribute("aria-sort");
  head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const words = new Intl.Collator(undefined, { numeric: true });
  const compare = (...rows) => {
    const [a, b] = rows.map((row) => row.cells[head.cellIndex]);
    if (!("value" in a.dataset)) return sign * words.compare(a.textContent, b.textContent);
    const [x, y] = [Number(a.dataset.value), Number(b.dataset.value)];
    return isNaN(x) - isNaN(y) || sign * (x - y) || 0; // missing values go last either way
  };
  body.append(...[...body.rows].sort(compare));
}

function pick(label) {
  const row = bundleRows.querySelector(`[data-label="${label}"]`);
  for (const other of bundleRows.rows) other.classList.toggle("picked", other === row);
  for (const detail of panel.querySelectorAll("[data-detail]")) {
    detail.hidden = detail.dataset.detail !== String(label);
  }
  document.getElementById("picked-name").replaceChildren(...row.cells[1].cloneNode(true).childNodes);
  const box = row.closest(".scroll");
  const least = row.offsetTop + row.offsetHeight - box.clientHeight;
  box.scrollTop = Math.max(least, Math.min(box.scrollTop, row.offsetTop - bundleRows.offsetTop));
  document.dispatchEvent(new CustomEvent("pick", { detail: Number(label) }));
  return row;
}

function pickAndShow(label) {
  pick(label);
  panel.scrollIntoView({ block: "start", behavior: "smooth" });
}

function step(by) {
  const rows = bundleRows.rows;
  const index = bundleRows.querySelector(".picked").sectionRowIndex + by;
  return pick(rows[(index + rows.length) % rows.length].dataset.label);
}

document.addEventListener("click", ({ target }) => {
  const actions = {
    ".sortable th": sortBy,
    "[data-label]": (row) => pick(row.dataset.label),
    "[data-pick]": (link) => pickAndShow(link.dataset.pick),
    "[data-step]": (button) => step(Number(button.dataset.step)),
  };
  for (const [selector, act] of Object.entries(actions)) {
    const element = target.closest(selector);
    if (element) act(element);
  }
});

bundleRows.addEventListener("keydown", (event) => {
  const by = { ArrowUp: -1, ArrowDown: 1 }[event.key];
  if (event.key === "Enter") pick(event.target.dataset.label);
  if (by) {
    event.preventDefault();
    step(by).focus({ preventScroll: true });
  }
});

pick(panel.dataset.first);
