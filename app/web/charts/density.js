// One column's density or probabilities: over the data's histogram, or alone for a single cell.

import { h } from "../dom.js";
import { amount, figure, percent } from "../format.js";
import { band, box, dot, line } from "./marks.js";
import { plot } from "./plot.js";
import { bands, extent, linear, padded } from "./scales.js";

const HEADROOM = 1.06;

/** `fitted` is `Model.marginal`'s answer. */
export function marginalChart(column, fitted) {
  const frame = { label: `The fitted distribution of ${column.name}, over its observed values`, height: 150 };
  return plot({ ...frame, ...(fitted.numbers ? overHistogram : overLevels)(column, fitted) });
}

function overHistogram({ type, edges, observed, imputed }, fitted) {
  const { numbers, upper, isDiscrete } = fitted;
  const width = edges[1] - edges[0];
  const heights = (shares) => shares.map((share) => (isDiscrete ? share : share / width));
  const [seen, drawn] = [heights(observed), heights(imputed ?? [])];
  const tallest = Math.max(...seen, ...drawn);
  const domain = extent([...edges, ...numbers]);
  return {
    x: linear(isDiscrete ? padded(domain) : domain, type),
    // A density may have no bound at the end of its range. The histogram must stay readable beside it.
    y: linear([0, HEADROOM * Math.min(Math.max(tallest, ...upper), 2 * tallest)], isDiscrete ? "share" : "bare"),
    marks: (x, y) => [
      seen.map((height, i) => box("observed", x(edges[i]) + 0.5, x(edges[i + 1]) - 0.5, y(0), y(height))),
      imputed &&
        line("imputed", edges.flatMap((edge) => [x(edge), x(edge)]), [0, ...drawn.flatMap((d) => [d, d]), 0].map(y)),
      (isDiscrete ? estimates : curve)(numbers.map(x), fitted, y),
    ],
    readout: {
      at: numbers,
      text: (i) => `${amount(type, numbers[i], isDiscrete ? undefined : width / 10)}: ${describe(fitted, i)}`,
    },
  };
}

function overLevels({ levels, observed, imputed }, fitted) {
  const [seen, drawn] = levels ? [observed, imputed ?? []] : [[], []];
  const places = fitted.values.map((_, i) => i);
  return {
    x: bands(fitted.values),
    y: linear([0, HEADROOM * Math.max(...seen, ...drawn, ...fitted.upper)], "share"),
    marks: (x, y) => {
      const half = Math.min(0.36 * x.step, 34);
      return [
        seen.map((share, i) => box("observed", x(i) - half, x(i) + half, y(0), y(share))),
        drawn.map((share, i) =>
          line("imputed", [-half, -half, half, half].map((side) => x(i) + side), [0, share, share, 0].map(y)),
        ),
        estimates(places.map(x), fitted, y),
      ];
    },
    readout: { at: places, text: (i) => `${fitted.values[i]}: ${describe(fitted, i)}` },
  };
}

function curve(xs, { density, lower, upper }, y) {
  return [band("credible", xs, lower.map(y), upper.map(y)), line("fitted", xs, density.map(y))];
}

function estimates(xs, { density, lower, upper }, y) {
  const half = xs.length > 20 ? 1.5 : 3.5;
  return xs.map((x, i) => [
    box("credible", x - half, x + half, y(lower[i]), y(upper[i])),
    dot("fitted", x, y(density[i]), half),
  ]);
}

function describe({ density, lower, upper, isDiscrete }, i) {
  const show = isDiscrete ? percent : (value) => figure(Number(value.toPrecision(2)));
  return `${show(density[i])} (${show(lower[i])} to ${show(upper[i])})`;
}

/** What a curve leaves out: values that have a probability of their own. */
export function pointMasses({ point_masses: masses }) {
  const chances = masses.map(({ value, probability }) => `exactly ${value} (${percent(probability)})`);
  return masses.length > 0 && h("p.hint", `Not in the curve: ${chances.join(", ")}.`);
}

/** Where one imputed cell's value may lie, with its predictive interval shaded. */
export function cellChart({ name, type }, { numbers, density }, cell) {
  const peak = Math.max(...density);
  const inside = numbers.map((number) => Math.min(Math.max(number, cell.predictive_lower), cell.predictive_upper));
  const heightAt = (number) => {
    const i = Math.min(Math.max(numbers.findLastIndex((other) => other <= number), 0), numbers.length - 2);
    const share = Math.min(Math.max((number - numbers[i]) / (numbers[i + 1] - numbers[i]), 0), 1);
    return density[i] + share * (density[i + 1] - density[i]);
  };
  return plot({
    label: `The density of ${name}, given the rest of its row`,
    height: 190,
    x: linear(extent(numbers), type),
    y: linear([0, HEADROOM * peak], "bare"),
    marks: (x, y) => [
      band("likely", inside.map(x), inside.map(() => y(0)), inside.map(heightAt).map(y)),
      line("imputed", numbers.map(x), density.map(y)),
      line("imputed", [x(cell.mean), x(cell.mean)], [y(0), y(heightAt(cell.mean))]),
      dot("imputed", x(cell.mean), y(heightAt(cell.mean))),
    ],
  });
}
