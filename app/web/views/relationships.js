// Two columns of the user's choice: their joint density, and one's expectation given the other.

import { expectationChart } from "../charts/expectation.js";
import { jointChart } from "../charts/joint.js";
import { extent, padded } from "../charts/scales.js";
import { fill, h, lazily, load } from "../dom.js";
import { toNumber } from "../format.js";
import { asValue, evenly, isCategory } from "../model.js";
import { field, section, select } from "./parts.js";

const GRID_POINTS = 72;
const MOST_VALUES = 16; // of a discrete axis

export function relationships(model) {
  const controls = h("div.actions.inline");
  const body = lazily(h("div.pair.pending"), async () => {
    const columns = await model.modelled();
    if (columns.length < 2) return h("p.hint", "Only one column is modelled.");
    const [joint, curve] = [h("div.pending"), h("div.pending")];
    const choices = columns.map(({ name }, i) => [i, name]);
    const [across, up] = firstPair(columns).map((i) => select({ onchange: choose }, choices, i));
    let shown;

    function draw(x, y) {
      [across.value, up.value] = shown = [x, y];
      load(joint, () => jointDensity(model, columns[x], columns[y]));
      load(curve, () => expectation(model, columns[x], columns[y]));
    }

    function choose() {
      if (across.value === up.value) swap();
      else draw(across.value, up.value);
    }

    const swap = () => draw(shown[1], shown[0]);
    fill(controls, field("Across", across), field("Up", up), h("button", { onclick: swap }, "Swap"));
    choose();
    return [h("div.card", h("h3", "Joint density"), joint), h("div.card", h("h3", "Conditional expectation"), curve)];
  });
  const hint = "What the model has learnt, with all other columns averaged out.";
  return section("Two columns together", hint, controls, body);
}

/** The positions of the first two columns that are likeliest to make a smooth picture. */
function firstPair(columns) {
  const rank = (column) => (column.min !== null && column.min === column.max ? 3 : isCategory(column) ? 2 : 0);
  const score = (i) => rank(columns[i]) + (columns[i].type === "continuous" ? 0 : 1);
  return [...columns.keys()].sort((a, b) => score(a) - score(b)).slice(0, 2);
}

async function jointDensity(model, x, y) {
  const [across, up, points] = await Promise.all([axis(model, x), axis(model, y), observedPoints(model, x, y)]);
  const grid = await model.joint(x, across.values, y, up.values);
  return [jointChart(across, up, grid, points), leftOut(across), leftOut(up)];
}

async function expectation(model, x, y) {
  const [across, points] = await Promise.all([axis(model, x, observedRange(x)), observedPoints(model, x, y)]);
  return [expectationChart(across, y, await model.expectations(x, across.values, y), points), leftOut(across)];
}

/** The points of a column at which to ask: its likeliest values if it is discrete, or else an even grid. */
async function axis(model, column, within = [-Infinity, Infinity]) {
  const { isDiscrete, values, numbers, density } = await model.marginal(column);
  if (isDiscrete) {
    const kept = [...values.keys()].sort((a, b) => density[b] - density[a]).slice(0, MOST_VALUES);
    return { column, values: values.filter((_, i) => kept.includes(i)), isPartial: values.length > MOST_VALUES };
  }
  const [low, high] = overlap(extent(numbers), bulk(column), within);
  const grid = evenly(low, high, GRID_POINTS);
  return { column, numbers: grid, values: grid.map((number) => asValue(column, number)) };
}

const overlap = (...ranges) => [Math.max(...ranges.map(([low]) => low)), Math.min(...ranges.map(([, high]) => high))];
const observedRange = ({ min, max }) => [min ?? -Infinity, max ?? Infinity];

/** Around all but the outermost hundredth at each end, so that a long tail does not squeeze the rest into a corner. */
function bulk({ edges, observed }) {
  let total = 0;
  const running = observed.map((share) => (total += share));
  const [first, last] = [0.01, 0.99].map((share) => running.findIndex((below) => below >= share));
  return padded([edges[first], edges[last + 1]], 0.15);
}

async function observedPoints(model, ...columns) {
  const points = (await model.firstRows()).map((row) => columns.map(({ type, index }) => toNumber(type, row[index])));
  return points.filter((point) => point.every(Number.isFinite));
}

function leftOut({ column, isPartial }) {
  return isPartial && h("p.hint", `Only the ${MOST_VALUES} commonest values of ${column.name} are shown.`);
}
