// A click on a heading sorts its table. A cell's data-value holds its number, if it has one.
function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const isText = heading.classList.contains("words");
  const wasSorted = heading.getAttribute("aria-sort");
  const rises = wasSorted ? wasSorted === "descending" : isText;
  const cell = (row) => row.cells[heading.cellIndex];
  const number = (row) => Number(cell(row).dataset.value ?? -Number.MAX_VALUE);
  const compare = isText
    ? (one, other) => cell(one).textContent.localeCompare(cell(other).textContent, undefined, { numeric: true })
    : (one, other) => number(one) - number(other);
  body.append(...[...body.rows].sort((one, other) => (rises ? compare(one, other) : compare(other, one))));
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", rises ? "ascending" : "descending");
}

for (const heading of document.querySelectorAll("th")) {
  heading.tabIndex = 0;
  heading.addEventListener("click", () => sortBy(heading));
  heading.addEventListener("keydown", (event) => event.key === "Enter" && sortBy(heading));
}

// Paper cannot be unfolded, so a print has the folded sections, but for the long tables.
let unfolded = [];
addEventListener("beforeprint", () => {
  unfolded = [...document.querySelectorAll("details:not([open], .all)")];
  for (const section of unfolded) section.open = true;
});
addEventListener("afterprint", () => {
  for (const section of unfolded) section.open = false;
});
