// A column against time. A filled stretch hangs between the observed cells on either side of it.

import { h } from "../dom.js";
import { amount } from "../format.js";
import { band, dot, line } from "./marks.js";
import { legend, plot } from "./plot.js";
import { extent, linear, padded } from "./scales.js";

/** `points` are `{at, value, cell}` in time. Only a filled one has a `cell`. */
export function seriesChart(axis, column, points) {
  if (!points.length) return h("p.hint", "This series has no cell to show.");
  const [low, high] = ["predictive_lower", "predictive_upper"].map((end) => (point) => point.cell?.[end] ?? point.value);
  const show = (value) => amount(column.type, value);
  const marks = (x, y) => [
    stretches(points).map((own) => {
      const xs = own.map(({ at }) => x(at));
      const [lower, upper, middle] = [low, high, ({ value }) => value].map((read) => own.map(read).map(y));
      return [band("likely", xs, lower, upper), line("imputed", xs, middle)];
    }),
    points.map(({ at, value, cell }) => dot(cell ? "imputed" : "row", x(at), y(value), points.length > 100 ? 1.7 : 3)),
  ];
  const text = (i) => {
    const point = points[i];
    const doubt = point.cell ? `, filled (${show(low(point))} to ${show(high(point))})` : "";
    return `At ${amount(axis.type, point.at)}: ${show(point.value)}${doubt}`;
  };
  return [
    plot({
      label: `${column.name} over ${axis.name}`,
      height: 300,
      x: linear(padded(extent(points.map(({ at }) => at)), 0.02), axis.type),
      y: linear(padded(extent([...points.map(low), ...points.map(high)]), 0.08), column.type),
      xTitle: axis.name,
      yTitle: column.name,
      marks,
      readout: { at: points.map(({ at }) => at), text },
    }),
    legend(["row", "Observed"], ["imputed", "Filled"], ["likely", "95% of values"]),
  ];
}

function stretches(points) {
  const starts = [...points.keys()].filter((i) => points[i].cell && !points[i - 1]?.cell);
  return starts.map((start) => {
    let end = start;
    while (points[end]?.cell) end++;
    return points.slice(Math.max(start - 1, 0), end + 1);
  });
}
