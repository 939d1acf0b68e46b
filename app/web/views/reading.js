// What a user can say about how a file is read. Fields show the API's names, since its messages use those.

import { h } from "../dom.js";
import { field, select } from "./parts.js";

const DATE_ORDERS = [["dmy", "day first (dmy)"], ["mdy", "month first (mdy)"], ["ymd", "year first (ymd)"]];

const lines = (name, placeholder) => h("textarea", { name, placeholder, rows: 1 });
const text = (name) => h("input", { name, placeholder: "from the file" });
const count = (name) => h("input", { name, type: "number", min: 0, placeholder: "from the file" });
const choice = (name, ...choices) => select({ name }, [["", "from the file"], ...choices]);

export function readingOptions() {
  const controls = [
    ["More gap codes, one a line", lines("na", "-999")],
    ["Gap codes of one column", lines("na_in", "income:-9")],
    ["Text columns, one a line", lines("text", "zip")],
    ["NA and null are", select({ name: "default_na" }, [["", "gaps"], ["false", "values"]])],
    ["Between cells", text("delimiter")],
    ["Decimal mark", choice("decimal", [".", "point"], [",", "comma"])],
    ["Dates", choice("date_order", ...DATE_ORDERS)],
    ["Character set", text("encoding")],
    ["Workbook sheet", text("sheet")],
    ["Row of the names", count("header_row")],
    ["Rows to drop under the names", count("units_rows")],
    ["Empty rows", choice("empty_rows", ["keep", "kept and filled"], ["drop", "dropped"])],
    ["Rows to drop at the end", count("footer_rows")],
  ];
  const fields = controls.map(([label, control]) => field(h("span", label, " ", h("code", control.name)), control));
  return {
    element: h("details.reading", h("summary", "Reading options"), h("div.fields", fields)),
    query: () =>
      controls.flatMap(([, { name, value }]) => value.split("\n").filter(Boolean).map((line) => [name, line])),
  };
}
