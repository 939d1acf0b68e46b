// What was fitted, from a record's `model`: each column's scale, the terms, the layers and the rows.

import { h } from "../dom.js";
import { counted, figure, whole } from "../format.js";

const NAMES_SHOWN = 12;
const SCALES = {
  linear: "Plain",
  sqrt: "Square root",
  log: "Log",
  asinh: "Signed log",
  normal_scores: "Normal scores",
  ordered: "Ordered values",
  unordered: "Unordered levels",
  constant: "Constant",
};

/** A fit that an earlier release made has no `model`. */
export function fitted({ model, structure }) {
  if (!model) return null;
  const hasKeys = structure.group.length > 0 || structure.time !== null;
  const parts = [
    ["Scales", scales(model)],
    ...(model.low_rank ? [["Low rank", lowRank(model.low_rank)]] : []),
    ["Terms", terms(model), "None: no interaction or curve beside the mixture"],
    ["Layers", layers(model, structure), hasKeys ? "None: no column needs one" : "None: rows are independent"],
    ["Rows", [rows(model)]],
  ];
  const entry = ([title, lines, otherwise]) => [
    h("dt", title),
    h("dd", lines.length ? h("ul", lines.map((line) => h("li", line))) : otherwise),
  ];
  return h("div.card", { role: "group", "aria-label": "What was fitted" }, h("dl.model", parts.map(entry)));
}

function scales({ scales }) {
  const alike = Map.groupBy(scales, ({ scale }) => SCALES[scale] ?? scale);
  return [...alike].map(([scale, columns]) => line(scale, columns.map(({ column }) => column)));
}

function lowRank({ rank, blocks }) {
  const related = [...new Set(blocks.flat())];
  const shared = `Each column is a regression on ${counted(rank, "score")}`;
  return related.length ? [shared, line("With more in common, in small blocks", related)] : [shared];
}

function terms({ terms }) {
  const simplestFirst = terms.toSorted((a, b) => a.inputs.length - b.inputs.length);
  const alike = Map.groupBy(simplestFirst, ({ outcome }) => outcome);
  const isSquare = (inputs) => inputs.length === 2 && inputs[0] === inputs[1];
  const product = ({ inputs }) => (isSquare(inputs) ? `${inputs[0]}²` : inputs.join(" × "));
  return [...alike].map(([outcome, its]) => line(h("bdi", outcome), its.map(product), " on "));
}

function layers({ layers, persistent_levels: persistent }, structure) {
  const time = [structure.time].flat().join(" and ");
  const lines = layers.map((layer) => line(layerTitle(layer, time, structure.group.length > 0), layer.columns));
  return persistent.length ? [...lines, line("Levels that persist in a series", persistent)] : lines;
}

function layerTitle({ group, processes, period }, time, isGrouped) {
  const isSerial = !period && ["walk", "slow", "fast"].some((process) => processes.includes(process));
  const parts = [
    processes.includes("level") && (group.length ? "random effects" : "jumps in level"),
    processes.includes("trend") && "random slopes",
    isSerial && `serial dependence over ${time}`,
    period && `a cycle of period ${figure(period)}`,
  ];
  const sharing = group.length ? `For each ${group.toReversed().join(" within ")}` : isGrouped && "For all groups";
  const title = [sharing, ...parts].filter(Boolean).join(", ");
  return title[0].toUpperCase() + title.slice(1);
}

function rows({ rows: { table, fitted } }) {
  const all = counted(table, "row");
  return fitted < table ? `A sample of ${whole(fitted)} of the ${all}` : `All ${all}`;
}

/** A title and some names. A wide table has many, so the rest are folded away. */
function line(title, names, link = ": ") {
  const listed = (some) => some.map((name, i) => [i > 0 && ", ", h("bdi", name)]);
  const rest = names.slice(NAMES_SHOWN);
  const more = rest.length > 0 && h("details", h("summary", `and ${whole(rest.length)} more`), listed(rest));
  return [h("b", title), link, listed(names.slice(0, NAMES_SHOWN)), " ", more];
}
