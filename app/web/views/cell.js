// One imputed cell: its value, and what the rest of its row says that it could be.

import { cellChart, pointMasses } from "../charts/density.js";
import { extent, padded } from "../charts/scales.js";
import { h, lazily } from "../dom.js";
import { amount, percent, whole } from "../format.js";
import { isCategory } from "../model.js";
import { bar } from "./parts.js";

const MOST_LEVELS = 5;

/** A cell to the digits that its uncertainty supports. `text` is the cell as the completed table has it. */
export function shownCell(column, cell, text) {
  if (isCategory(column)) return { value: text, doubt: `${percent(cell.probability)} likely` };
  const resolution = column.type === "integer" ? 1 : cell.sd / 10 || undefined;
  const show = (number) => amount(column.type, number, resolution);
  const value = column.type === "continuous" ? show(Number(text)) : text;
  return { value, show, doubt: `${show(cell.predictive_lower)} to ${show(cell.predictive_upper)}` };
}

/** `known` maps the names of the row's observed cells to their text. */
export function cellDetails(model, column, cell, text, known) {
  const { value, doubt, show } = shownCell(column, cell, text);
  const figure = (term, description) => h("div", h("dt", term), h("dd", description));
  const figures = show && [
    figure("95% interval", doubt),
    figure("95% for its mean", `${show(cell.lower)} to ${show(cell.upper)}`),
  ];
  const isTied = model.fit.structure.group.length > 0 || model.fit.structure.time;
  const picture = lazily(h("div.pending"), () => possibleValues(model, cell, known));
  return [
    h("p.hint", `Row ${whole(cell.row)} · `, h("bdi", column.name)),
    h("p.value", value),
    picture,
    h("dl", figures),
    h("p.hint", `Given the observed cells of its ${isTied ? "row, and of rows like it" : "row"}.`),
  ];
}

async function possibleValues(model, cell, known) {
  const modelled = await model.modelled();
  const column = modelled.find(({ name }) => name === cell.column);
  const names = [...modelled.map(({ name }) => name), ...model.fit.structure.group];
  const given = Object.fromEntries(names.map((name) => [name, known.get(name)]));
  const { isDiscrete } = await model.marginal(column);
  const { mean, predictive_lower: lower, predictive_upper: upper } = cell;
  const range = padded(extent([lower, upper, mean]), 0.3);
  const fitted = await (isDiscrete ? model.density(column, {}, given) : model.curve(column, ...range, given));
  // An outlier is ignored in filling its row, but not in a question: a picture would contradict the figures.
  if (fitted.warnings.length) return h("p.hint", fitted.warnings[0].message);
  return isDiscrete ? likeliest(fitted) : [lower < upper && cellChart(column, fitted, cell), pointMasses(fitted)];
}

function likeliest({ values, density }) {
  const ranked = values.map((value, i) => [value, density[i]]).sort((a, b) => b[1] - a[1]);
  const item = ([value, share]) => h("li", h("span", value), bar(share, "imputed"), h("span", percent(share)));
  return h("ul.chances", ranked.slice(0, MOST_LEVELS).map(item));
}
