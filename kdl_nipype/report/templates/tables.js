// Sorting a table by a click on one of its titles.

function sortBy(head) {
  const body = head.closest("table").tBodies[0];
  for (const heading of body.querySelectorAll(".family")) heading.remove();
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

onClick(".sortable th", sortBy);
