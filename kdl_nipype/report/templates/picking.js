// Picking a bundle, which the address remembers. A "pick" event on the document tells the viewer.

const bundleRows = document.querySelector("#bundle-table tbody");
const panel = document.getElementById("picked");
const allRows = () => [...bundleRows.querySelectorAll("[data-label]")];
const shownRows = () => allRows().filter((row) => !row.hidden);

function pick(label, remembered = true) {
  const row = bundleRows.querySelector(`[data-label="${label}"]`);
  for (const other of bundleRows.rows) other.classList.toggle("picked", other === row);
  for (const detail of panel.querySelectorAll("[data-detail]")) {
    detail.hidden = !detail.dataset.detail.split(" ").includes(String(label));
  }
  document.getElementById("picked-name").replaceChildren(...row.cells[1].cloneNode(true).childNodes);
  const box = row.closest(".scroll");
  const least = row.offsetTop + row.offsetHeight - box.clientHeight;
  box.scrollTop = Math.max(least, Math.min(box.scrollTop, row.offsetTop - bundleRows.offsetTop));
  if (remembered) putInAddress("bundle", row.dataset.name);
  document.dispatchEvent(new CustomEvent("pick", { detail: Number(label) }));
  return row;
}

// The panel takes the focus, so that the arrow keys go on from this bundle.
function pickAndShow(label) {
  pick(label);
  panel.focus({ preventScroll: true });
  panel.scrollIntoView({ block: "start", behavior: "smooth" });
}

function step(by) {
  const rows = shownRows(), index = rows.findIndex((row) => row.matches(".picked"));
  const next = rows.at(index < 0 ? 0 : (index + by) % rows.length);
  return next && pick(next.dataset.label);
}

function pickFromAddress() {
  const row = allRows().find(({ dataset }) => dataset.name === inAddress("bundle"));
  if (row) pickAndShow(row.dataset.label);
  return row;
}

onClick("[data-label]", (row) => pick(row.dataset.label));
onClick("[data-pick]", (link) => pickAndShow(link.dataset.pick));
onClick("[data-step]", (button) => step(Number(button.dataset.step)));

document.addEventListener("keydown", (event) => {
  const { target, key } = event, by = { ArrowUp: -1, ArrowDown: 1 }[key];
  if (key === "Enter" && target.dataset.label) pick(target.dataset.label);
  if (!by || target.type === "range" || !target.closest("#bundle-table, #picked, #filter")) return;
  event.preventDefault();
  const row = step(by);
  if (target.closest("#bundle-table")) row?.focus({ preventScroll: true });
  else if (target.closest("[data-detail]")) panel.focus({ preventScroll: true }); // it may now be hidden
});

addEventListener("hashchange", pickFromAddress);
if (!pickFromAddress()) pick(panel.dataset.first, false);
