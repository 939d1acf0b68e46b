// How the fit went: its chains' traces, and the cross-validation curve.

import { figure } from "../format.js";
import { dot, line } from "./marks.js";
import { plot } from "./plot.js";
import { extent, linear, padded } from "./scales.js";

const COLOURS = 6;

export function traceChart({ name, chains }, step) {
  const sweeps = chains[0].map((_, i) => i * step);
  return plot({
    label: `Each chain's trace of ${name}`,
    height: 110,
    x: linear(extent(sweeps), "integer"),
    y: linear(padded(extent(chains.flatMap(extent))), "bare"),
    marks: (x, y) => chains.map((chain, k) => line(`trace.series-${k % COLOURS}`, sweeps.map(x), chain.map(y))),
  });
}

export function crossValidationChart(candidates, chosen) {
  const [knots, errors] = [candidates.map((one) => one.knots), candidates.map((one) => one.ssse)];
  return plot({
    label: `The held-out error of each number of knots; ${chosen} were chosen`,
    height: 200,
    x: linear(padded(extent(knots)), "integer"),
    y: linear(padded(extent(errors), 0.1)),
    xTitle: "knots",
    yTitle: "scaled squared error",
    marks: (x, y) => [
      line("fitted", knots.map(x), errors.map(y)),
      knots.map((count, i) => dot(count === chosen ? "imputed" : "fitted", x(count), y(errors[i]), 4.5)),
    ],
    readout: { at: knots, text: (i) => `${knots[i]} knots: ${figure(errors[i])}` },
  });
}
