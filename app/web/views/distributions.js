// Each column's fitted distribution, over its observed and its imputed values.

import { marginalChart, pointMasses } from "../charts/density.js";
import { legend } from "../charts/plot.js";
import { h, lazily } from "../dom.js";
import { counted } from "../format.js";
import { gallery, titledCard } from "./gallery.js";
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
    return [marginalChart(column, fitted), pointMasses(fitted)];
  });
  const distance = ks && [
    " · ",
    h("abbr", { title: "Kolmogorov–Smirnov: how far the fitted CDF is from the observed one, at most" }, "KS"),
    ` ${ks.statistic.toFixed(3)}`,
  ];
  return titledCard(name, [filled ? counted(filled, "gap") : "no gaps", distance], chart);
}
