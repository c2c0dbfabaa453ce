// Sorts a table by a column, and unfolds a long one.
{
  const words = new Intl.Collator("en", { numeric: true });

  /** The cell's own value; else, in a column of figures, the one that its text begins with; else its text. */
  const keyOf = (cell) => {
    if (cell.dataset.n) return Number(cell.dataset.n);
    const text = cell.textContent, figure = parseFloat(text.replace(/[,$]/g, ""));
    if (text === "–") return null;
    return cell.classList.contains("text") || Number.isNaN(figure) || /\d:\d/.test(text) ? text : figure;
  };

  const sort = (table, heading) => {
    const body = table.tBodies[0], inSight = body.querySelectorAll("tr:not([hidden])").length;
    const was = heading.getAttribute("aria-sort");
    const rising = was ? was === "descending" : heading.classList.contains("text");
    const keyed = [...body.rows].map((row) => [keyOf(row.cells[heading.cellIndex]), row]);
    const rank = (key) => (key === null ? 2 : typeof key === "string" ? 1 : 0); // what is missing stays last
    keyed.sort(([a], [b]) => rank(a) - rank(b) || (rising ? 1 : -1) * (rank(a) ? words.compare(a, b) : a - b));
    keyed.forEach(([, row], place) => (row.hidden = place >= inSight));
    body.append(...keyed.map(([, row]) => row));
    for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
  };

  for (const heading of document.querySelectorAll("table.sorts th")) {
    heading.append(make("button", { type: "button" }, ...heading.childNodes));
    heading.onclick = () => sort(heading.closest("table"), heading);
  }
  for (const fold of document.querySelectorAll(".fold")) {
    fold.querySelector("button").onclick = () => {
      for (const row of fold.previousElementSibling.querySelectorAll("tr")) row.hidden = false;
      fold.remove();
    };
  }
}
