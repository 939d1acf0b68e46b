// An uploaded table: what was understood of it, the user's corrections, and the button that fits it.

import { get, getRows, post } from "../api.js";
import { action, h, lazily } from "../dom.js";
import { counted, percent } from "../format.js";
import { columnEditor } from "./columns.js";
import { gapPatterns } from "./gaps.js";
import { cellTable } from "./grid.js";
import { field, gapsOf, heading, scrolling, section, select, titleOf, warnings } from "./parts.js";
import { structureEditor } from "./structure.js";

const PREVIEW_ROWS = 8;
const METHODS = [
  ["auto", "Adaptive (recommended)"],
  ["gmdi", "GMDI (numbers only)"],
  ["tbmde", "TBMDE (numbers only)"],
];

/** With `fitId`, the form starts from that fit's method, seed, columns and declared rules. */
export async function datasetView(id, fitId) {
  const [dataset, earlier] = await Promise.all([get(`datasets/${id}`), fitId && get(`fits/${fitId}`)]);
  const { rows, columns } = dataset;
  const gaps = gapsOf(columns);
  const editor = columnEditor(dataset, earlier?.options.columns ?? {});
  const method = select({}, METHODS, earlier?.method);
  const seed = h("input", { type: "number", min: 0, max: 2 ** 53 - 1, placeholder: "any", value: earlier?.seed });
  const declared = earlier?.structure.rules.filter((rule) => rule.declared) ?? [];
  const ties = structureEditor({ ...earlier?.options, rules: declared }, dataset, "not given");
  const discover = h("input", { type: "checkbox", checked: earlier?.options.discover !== false });
  const outlet = h("div");
  const onsubmit = action(outlet, async () => {
    const options = { method: method.value, seed: seed.value ? seed.valueAsNumber : null, columns: editor.options() };
    Object.assign(options, ties.options(), !discover.checked && { discover: false });
    location.hash = `#/fits/${(await post("fits", { dataset_id: id, ...options })).id}`;
  });
  const facts = [
    counted(rows, "row"),
    counted(columns.length, "column"),
    gaps ? `${counted(gaps, "gap")} (${percent(gaps / rows / columns.length)} of cells)` : "no gaps",
    describe(dataset.dialect),
  ];
  const preview = lazily(h("div.card.flush.pending"), async () => {
    const first = await getRows(`datasets/${id}/rows`, { limit: PREVIEW_ROWS });
    return scrolling("The first rows", cellTable(columns, first, 0));
  });
  const readAgain = h("a", { href: "#/reading" }, "set the reading options");
  const finding = h("label", discover, " Find the rest");
  const start = h("button.primary", "Fill the gaps");
  return h(
    "form.stack",
    { onsubmit },
    heading(titleOf(dataset), facts, field("Method", method), field("Seed", seed), start),
    outlet,
    warnings(dataset.warnings),
    section("Columns", "Correct any type that is wrong. Limits are optional.", null, editor.element),
    section("Structure", "Optional: what ties the rows and columns together.", finding, h("div.card", ties.element)),
    gaps > 0 && section("Gaps", "The commonest sets of columns that are missing together.", null, gapPatterns(dataset)),
    section("First rows", ["If they were misread, ", readAgain, "."], null, preview),
  );
}

function describe({ format, encoding, delimiter, decimal, sheet, member }) {
  const separated = delimiter && delimiter !== "," && `separated by ${JSON.stringify(delimiter)}`;
  const details = [member, encoding, separated, decimal === "," && "decimal commas", sheet && `sheet ${sheet}`];
  return [`read as ${format}`, ...details.filter(Boolean)].join(", ");
}
