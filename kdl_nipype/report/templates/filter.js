// Filtering the bundles. SPELLINGS is the table of atlases/lookup.py, with the keys of spelling.py.

const search = document.getElementById("filter");
const HEMISPHERES = new Map([["left", "l"], ["right", "r"], ["lh", "l"], ["rh", "r"]]);
const LONGEST_ABBREVIATION = 4; // letters; a known one is not also sought inside of words

// The labels of the bundles that a name may mean, or undefined if it is no name.
function candidates(name) {
  const words = name.replace(/(?<=[a-z])(?=[A-Z])/g, " ").toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? [];
  const keys = [words.join("_"), words.map((word) => HEMISPHERES.get(word) ?? word).join("")];
  return SPELLINGS[keys.find((key) => Object.hasOwn(SPELLINGS, key))];
}

// A word fits a bundle if it names it, or is in its title, its name, its family or its status.
function fits(row, word) {
  const named = candidates(word);
  if (named?.includes(Number(row.dataset.label))) return true;
  const { name, family } = row.dataset, status = row.querySelector(".status")?.textContent;
  const text = [row.cells[1].textContent, name, family, status].join(" ").toLowerCase();
  return !(named && word.length <= LONGEST_ABBREVIATION) && text.includes(word.toLowerCase());
}

function filter() {
  const text = search.value.trim(), words = text.split(/\s+/), named = words.length > 1 && candidates(text);
  let heading;
  for (const row of bundleRows.rows) {
    if (!row.dataset.label) {
      (heading = row).hidden = true;
      continue;
    }
    row.hidden = !(named ? named.includes(Number(row.dataset.label)) : words.every((word) => fits(row, word)));
    if (heading && !row.hidden) heading.hidden = false;
    document.querySelector(`#status-table [data-pick="${row.dataset.label}"]`)?.toggleAttribute("hidden", row.hidden);
  }
  bundleRows.closest(".scroll").scrollTop = 0;
  document.getElementById("filtered").textContent = text ? `${shownRows().length} of ${allRows().length} bundles` : "";
}

search.addEventListener("input", filter);
search.addEventListener("keydown", ({ key }) => {
  if (key === "Enter" && shownRows().length) pick(shownRows()[0].dataset.label);
});
