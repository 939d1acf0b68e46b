// One imputed cell: its value, and what the rest of its row says that it could be.

import { cellChart } from "../charts/density.js";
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
  const picture = lazily(h("div.pending"), async () => {
    const modelled = await model.modelled();
    const own = modelled.find(({ name }) => name === column.name);
    const given = modelled.filter(({ name }) => known.has(name)).map(({ name }) => [name, known.get(name)]);
    const fitted = await model.density(isCategory(own) ? { ...own, levels: null } : own, Object.fromEntries(given));
    return fitted.isDiscrete ? likeliest(fitted) : cellChart(own, fitted, cell);
  });
  return [
    h("p.hint", `Row ${whole(cell.row)} · `, h("bdi", column.name)),
    h("p.value", value),
    picture,
    h(
      "dl",
      show
        ? [figure("The value, 95%", doubt), figure("Its mean, 95%", `${show(cell.lower)} to ${show(cell.upper)}`)]
        : figure("Probability", percent(cell.probability)),
    ),
    h("p.hint", "Given the observed cells of its row."),
  ];
}

function likeliest({ values, density }) {
  const ranked = values.map((value, i) => [value, density[i]]).sort((a, b) => b[1] - a[1]);
  const item = ([value, share]) => h("li", h("span", value), bar(share, "imputed"), h("span", percent(share)));
  return h("ul.chances", ranked.slice(0, MOST_LEVELS).map(item));
}
