const body = document.querySelector("tbody"), headings = [...document.querySelectorAll("th")];
const collator = new Intl.Collator(undefined, { numeric: true });
headings.forEach((heading, column) => heading.addEventListener("click", () => {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  headings.forEach(other => other.removeAttribute("aria-sort"));
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const compare = (a, b) => a.dataset.key ? a.dataset.key - b.dataset.key : collator.compare(a.textContent, b.textContent);
  for (const row of [...body.rows].sort((a, b) => sign * compare(a.cells[column], b.cells[column]))) body.append(row);
}));
