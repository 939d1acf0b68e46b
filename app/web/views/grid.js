// Rows of cells as a table. Rows are numbered from 0, as in the service's messages and downloads.

import { h } from "../dom.js";
import { whole } from "../format.js";

const LONGEST = 200; // characters of a cell

/** `special(row, column)` may give the content of a cell that is more than its text. */
export function cellTable(columns, rows, offset, special = () => null) {
  const aligned = (tag, { type }) => (type === "continuous" || type === "integer" ? `${tag}.number` : tag);
  const cell = (text, row, column) => {
    const content = special(row, column);
    if (content) return h(`${aligned("td", column)}.filled`, content);
    if (text === null) return h(aligned("td", column), h("span.gap", "gap"));
    const shown = text.slice(0, LONGEST);
    return h(aligned("td", column), { title: text.length > 24 && shown }, shown);
  };
  const names = columns.map((column) => h(aligned("th", column), { scope: "col", title: column.name }, column.name));
  const body = rows.map((cells, i) =>
    h("tr", h("th", { scope: "row" }, whole(offset + i)), cells.map((text, j) => cell(text, offset + i, columns[j]))),
  );
  return h("table.cells", h("thead", h("tr", h("th", { scope: "col" }, "row"), names)), h("tbody", body));
}
