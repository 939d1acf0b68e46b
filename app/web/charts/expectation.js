// What one column is expected to be, along another.

import { h } from "../dom.js";
import { amount, percent, toNumber } from "../format.js";
import { isCategory } from "../model.js";
import { axisOf } from "./joint.js";
import { band, box, line, scatter } from "./marks.js";
import { legend, plot } from "./plot.js";
import { extent, linear, padded } from "./scales.js";

const MOST_LEVELS = 6;
const FIGURES = ["mean", "lower", "upper", "predictive_lower", "predictive_upper"];

/** `across` is an axis as for `jointChart`, and `results` has the service's answer at each of its values. */
export function expectationChart(across, target, results, points) {
  const { column, values, numbers } = across;
  const at = numbers ?? values.map((_, i) => i);
  const where = (i) => (numbers ? amount(column.type, numbers[i], numbers[1] - numbers[0]) : values[i]);
  const draw = ({ text, ...rest }) =>
    plot({
      label: `What ${target.name} is expected to be, given ${column.name}`,
      height: 320,
      x: axisOf(across),
      xTitle: column.name,
      yTitle: target.name,
      readout: { at, text: (i) => `At ${where(i)}: ${text(i)}` },
      ...rest,
    });
  return (isCategory(target) ? probabilities : means)(draw, at, Boolean(numbers), results, target, points);
}

function means(draw, at, isCurve, results, { type }, points) {
  const [mean, lower, upper, low, high] = FIGURES.map((name) => results.map((result) => toNumber(type, result[name])));
  if (mean.some(Number.isNaN)) return h("p.hint", "Dates in this spelling can only be drawn across. Swap the columns.");
  const show = (values, i) => amount(type, values[i], results[i].sd / 10);
  const curve = (xs, x, y) => [
    band("predictive", xs, low.map(y), high.map(y)),
    scatter(points, x, y),
    band("credible", xs, lower.map(y), upper.map(y)),
    line("fitted", xs, mean.map(y)),
  ];
  const boxes = (xs, x, y) =>
    xs.map((middle, i) => {
      const [left, right] = [-1, 1].map((side) => middle + side * Math.min(0.3 * x.step, 36));
      return [
        box("predictive", left, right, y(low[i]), y(high[i])),
        box("credible", left, right, y(lower[i]), y(upper[i])),
        line("fitted", [left, right], [y(mean[i]), y(mean[i])]),
      ];
    });
  return [
    draw({
      y: linear(padded(extent([...low, ...high, ...mean]), 0.08), type),
      marks: (x, y) => (isCurve ? curve : boxes)(at.map(x), x, y),
      text: (i) =>
        `mean ${show(mean, i)} (${show(lower, i)} to ${show(upper, i)}), values ${show(low, i)} to ${show(high, i)}`,
    }),
    legend(["fitted", "Mean"], ["credible", "95% band of the mean"], ["predictive", "95% of values"]),
  ];
}

function probabilities(draw, at, isCurve, results, { levels }) {
  const all = levels.map((level) => ({ level, shares: results.map((result) => result.probabilities[level]) }));
  const likeliest = all.toSorted((a, b) => Math.max(...b.shares) - Math.max(...a.shares)).slice(0, MOST_LEVELS);
  const series = all.filter((one) => likeliest.includes(one));
  const curve = (shares, k, x, y) => line(`series-${k}`, at.map(x), shares.map(y));
  const bars = (shares, k, x, y) => {
    const width = Math.min((0.8 * x.step) / series.length, 28);
    const offset = (k - series.length / 2) * width;
    return at.map((i) => box(`series-${k}`, x(i) + offset, x(i) + offset + 0.9 * width, y(0), y(shares[i])));
  };
  return [
    draw({
      y: linear([0, 1.02], "share"),
      marks: (x, y) => series.map(({ shares }, k) => (isCurve ? curve : bars)(shares, k, x, y)),
      text: (i) => series.map(({ level, shares }) => `${level} ${percent(shares[i])}`).join(", "),
    }),
    legend(...series.map(({ level }, k) => [`series-${k}`, level])),
  ];
}
