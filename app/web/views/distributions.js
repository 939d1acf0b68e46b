// Each column's fitted distribution, over its observed and its imputed values.

import { marginalChart } from "../charts/density.js";
import { legend } from "../charts/plot.js";
import { h, lazily } from "../dom.js";
import { counted, percent } from "../format.js";
import { gallery } from "./gallery.js";
import { section } from "./parts.js";

export function distributions(model) {
  const key = legend(["observed", "Observed"], ["imputed", "Imputed"], ["fitted", "Fitted"], ["credible", "95% band"]);
  const body = lazily(h("div.pending"), async () => gallery(await model.modelled(), 12, (one) => card(model, one)));
  const hint = "Imputed values can rightly differ from observed ones, if the rows with gaps differ too.";
  return section("Each column", hint, key, body);
}

function card(model, column) {
  const { name, imputed_cells: filled, ks } = column;
  const chart = lazily(h("div.pending"), async () => {
    const fitted = await model.marginal(column);
    const masses = fitted.point_masses.map(({ value, probability }) => `${percent(probability)} is exactly ${value}`);
    return [marginalChart(column, fitted), masses.length > 0 && h("p.hint", `Beside the curve, ${masses.join(", ")}.`)];
  });
  const distance = ks && [
    " · ",
    h("abbr", { title: "Kolmogorov–Smirnov: how far the fitted CDF is from the observed one, at most" }, "KS"),
    ` ${ks.statistic.toFixed(3)}`,
  ];
  const note = h("span.hint", filled ? counted(filled, "gap") : "no gaps", distance);
  return h("div.card", h("header", h("h3", { title: name }, name), note), chart);
}
