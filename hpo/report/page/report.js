"use strict";

// Numbers come before words; empty cells come last in either direction.
function compareCells(a, b, direction) {
  const [first, second] = [a.textContent.trim(), b.textContent.trim()];
  if (!first || !second) return !first - !second;
  const [x, y] = [a.dataset.sort, b.dataset.sort];
  if (x && y) return direction * (x - y);
  return direction * (!x - !y || first.localeCompare(second, "en", { numeric: true }));
}

for (const heading of document.querySelectorAll(".sortable thead th")) {
  heading.addEventListener("click", () => {
    const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
    const body = heading.closest("table").tBodies[0];
    const cell = (row) => row.cells[heading.cellIndex];
    body.append(...[...body.rows].sort((a, b) => compareCells(cell(a), cell(b), direction)));
  });
}

// Paper cannot be unfolded. The figures of many subjects print only where the reader opened them.
let openedForPaper = [];
addEventListener("beforeprint", () => {
  openedForPaper = [...document.querySelectorAll("details:not([open], .on-request)")];
  for (const part of openedForPaper) part.open = true;
});
addEventListener("afterprint", () => {
  for (const part of openedForPaper) part.open = false;
});
