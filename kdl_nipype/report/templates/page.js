// What every page has: clicks, the settings that its address holds, links to its sections, and printing.

function onClick(selector, act) {
  document.addEventListener("click", (event) => {
    const element = event.target.closest(selector);
    if (element) act(element, event);
  });
}

const inAddress = (key) => new URLSearchParams(location.hash.slice(1)).get(key);

function putInAddress(key, value) {
  const settings = new URLSearchParams(location.hash.includes("=") ? location.hash.slice(1) : "");
  settings.set(key, value);
  history.replaceState(null, "", `#${settings}`);
}

// A link to a section must not take the settings out of the address.
onClick("a[href^='#']", (link, event) => {
  if (!location.hash.includes("=")) return;
  event.preventDefault();
  document.getElementById(link.hash.slice(1)).scrollIntoView();
});

// A group's report says what its study calls this subject.
if (inAddress("subject") && document.getElementById("subject")) {
  document.getElementById("subject").textContent = inAddress("subject");
  document.title = `${inAddress("subject")} · bundles`;
}

// What is folded is printed too.
let folded = [];

function unfold(printing) {
  for (const details of folded) details.open = false;
  folded = printing ? [...document.querySelectorAll("details:not([open])")] : [];
  for (const details of folded) details.open = true;
}

addEventListener("beforeprint", () => unfold(true));
addEventListener("afterprint", () => unfold(false));
matchMedia("print").addEventListener("change", ({ matches }) => unfold(matches));
