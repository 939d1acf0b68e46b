// A row for each column: its gaps and values, its type, and what the user knows of its order or its limits.

import { fill, h } from "../dom.js";
import { amount, whole } from "../format.js";
import { gapsOf, headerRow, portion, select } from "./parts.js";

const LEVELS_SHOWN = 5;
const TYPES = [
  ["continuous", "Number"],
  ["integer", "Whole number"],
  ["categorical", "Category"],
  ["ordinal", "Ordered category"],
  ["datetime", "Date or time"],
  ["passthrough", "Leave as it is"],
];
const TRANSFORMS = [["auto", "any scale"], ["none", "plain scale"], ["sqrt", "root scale"], ["log", "log scale"]];
const OUTLIERS = [["", "judge outliers"], ["keep", "keep outliers"], ["ignore", "ignore outliers"]];

/** `options()` gives a fit's `columns`: only what differs from what was inferred. */
export function columnEditor(dataset, earlier) {
  const declared = new Map(Object.entries(earlier));
  const rows = dataset.columns.map((column) => columnRow(column, dataset.rows, declared.get(column.name) ?? {}));
  const head = headerRow("Column", "Gaps", "Observed", "Type", "Limits or order");
  return {
    element: h("div.card.flush", h("table.columns", head, h("tbody", rows.map((row) => row.element)))),
    options: () =>
      Object.fromEntries(rows.map((row) => [row.name, row.options()]).filter(([, own]) => Object.keys(own).length)),
  };
}

function columnRow(column, rows, declared) {
  const [name, missing] = [column.name, gapsOf([column])];
  const chosen = declared.type ?? (declared.levels ? "ordinal" : column.type);
  const type = select({ "aria-label": `Type of ${name}`, onchange: () => refine({}) }, TYPES, chosen);
  const cell = h("td");
  let refinement;

  function refine(start) {
    const editor = { continuous: limits, integer: limits, datetime: limits, ordinal: order }[type.value];
    refinement = editor?.(column, start, type.value);
    fill(cell, refinement?.element);
  }

  refine(declared);
  return {
    name,
    options: () => ({ ...(type.value !== column.type && { type: type.value }), ...refinement?.options() }),
    element: h(
      "tr",
      h("th", { scope: "row" }, name),
      h("td", missing ? portion(missing, rows, "imputed") : h("span.hint", "no gaps")),
      h("td.hint", observed(column)),
      h("td", type),
      cell,
    ),
  };
}

function observed({ type, min, max, levels }) {
  if (!levels) return min === null ? "" : `${amount(type, min)} to ${amount(type, max)}`;
  const more = levels.length - LEVELS_SHOWN;
  return levels.slice(0, LEVELS_SHOWN).join(", ") + (more > 0 ? ` and ${whole(more)} more` : "");
}

function limits({ name }, start, type) {
  const isDate = type === "datetime";
  const inputs = ["min", "max"].map((end) => {
    const kind = isDate ? { type: "text" } : { type: "number", step: "any" };
    return h("input", { ...kind, placeholder: end, value: start[end], "aria-label": `${end} of ${name}` });
  });
  const transform = select({ "aria-label": `Scale of ${name}`, hidden: isDate }, TRANSFORMS, start.transform);
  const outliers = select({ "aria-label": `Outliers of ${name}` }, OUTLIERS, start.outliers);
  const stated = () => inputs.filter((input) => input.value);
  return {
    element: h("div.limits", inputs, transform, outliers),
    options: () => ({
      ...Object.fromEntries(stated().map((input) => [input.placeholder, isDate ? input.value : input.valueAsNumber])),
      ...(transform.value !== "auto" && { transform: transform.value }),
      ...(outliers.value && { outliers: outliers.value }),
    }),
  };
}

function order(column, start) {
  const levels = start.levels ?? column.levels;
  if (levels) return arrangedLevels(column, levels);
  if (column.type !== "passthrough") return { element: h("span.hint", "Ordered by value"), options: () => ({}) };
  const typed = h("textarea", { placeholder: "One a line, lowest first", "aria-label": `Levels of ${column.name}` });
  return { element: typed, options: () => typed.value.trim() && { levels: typed.value.split("\n").filter(Boolean) } };
}

function arrangedLevels({ name }, levels) {
  const items = new Map();
  for (const level of levels) {
    const mover = (arrow, way, move) => {
      const onclick = ({ currentTarget }) => {
        move();
        currentTarget.focus();
      };
      return h("button.plain", { type: "button", "aria-label": `Move ${level} ${way}`, onclick }, arrow);
    };
    const item = h(
      "li",
      h("span", level),
      mover("↑", "earlier", () => item.previousSibling?.before(item)),
      mover("↓", "later", () => item.nextSibling?.after(item)),
    );
    items.set(item, level);
  }
  const list = h("ol.levels", { "aria-label": `Levels of ${name}, lowest first` }, [...items.keys()]);
  return {
    element: [h("p.hint", "Lowest first"), list],
    options: () => ({ levels: [...list.children].map((item) => items.get(item)) }),
  };
}
