// Which columns are missing together, and in how many rows.

import { h } from "../dom.js";
import { headerRow, portion, scrolling } from "./parts.js";

export function gapPatterns({ rows, columns, gap_patterns: patterns }) {
  const lacking = new Set(patterns.flatMap((pattern) => pattern.columns));
  const names = columns.map((column) => column.name).filter((name) => lacking.has(name));
  const rest = rows - patterns.reduce((sum, pattern) => sum + pattern.rows, 0);
  const count = (some, kind) => h("th", { scope: "row" }, portion(some, rows, kind));
  const mark = (isGap) =>
    h("td", h(`span.mark.${isGap ? "missing" : "present"}`, { role: "img", "aria-label": isGap ? "gap" : "observed" }));
  const body = patterns.map((pattern) =>
    h(
      "tr",
      count(pattern.rows, pattern.columns.length ? "imputed" : "fitted"),
      names.map((name) => mark(pattern.columns.includes(name))),
    ),
  );
  const others = rest > 0 && h("tr", count(rest, "imputed"), h("td.hint", { colspan: names.length }, "Other patterns"));
  const table = h("table.patterns", headerRow("Rows", ...names), h("tbody", body, others));
  return h("div.card.flush", scrolling("Patterns of gaps", table));
}
