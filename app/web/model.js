// A fit that has succeeded, and the questions that the page puts to it.

import { get, getRows, post } from "./api.js";
import { isoDate, toNumber } from "./format.js";

const POINTS = 121;
const SAMPLED_CELLS = 20_000;
const SAMPLED_ROWS = 600;

export const isCategory = ({ type }) => type === "categorical" || type === "ordinal";
export const evenly = (low, high, count) =>
  Array.from({ length: count }, (_, i) => (i === count - 1 ? high : low + ((high - low) * i) / (count - 1)));

/** A number on a column's axis, as the API takes it. */
export const asValue = (column, number) => (column.type === "datetime" ? isoDate(number) : number);

export class Model {
  #answers = new Map();

  constructor(fit, dataset) {
    this.fit = fit;
    this.dataset = dataset;
    this.path = `fits/${fit.id}`;
    const declared = new Map(Object.entries(fit.options.columns));
    this.columns = dataset.columns.map((column, index) => {
      const { type, levels } = declared.get(column.name) ?? {};
      return { ...column, index, type: type ?? (levels ? "ordinal" : column.type) };
    });
  }

  /** How many imputations the last pooled result had, which the report then states. It outlasts a reload. */
  get pooledOver() {
    return sessionStorage.getItem(`${this.path}/m`);
  }

  set pooledOver(m) {
    sessionStorage.setItem(`${this.path}/m`, m);
  }

  column(name) {
    return this.columns.find((column) => column.name === name);
  }

  diagnostics() {
    return this.#once("diagnostics", () => get(`${this.path}/diagnostics`));
  }

  /** The columns that the model has, each with its histogram. */
  modelled() {
    return this.#once("modelled", async () => {
      const byName = new Map(this.columns.map((column) => [column.name, column]));
      return (await this.diagnostics()).columns.map((found) => ({ ...byName.get(found.column), ...found }));
    });
  }

  /** The table's first rows, with their gaps. */
  firstRows() {
    const limit = Math.min(Math.ceil(SAMPLED_CELLS / this.columns.length), SAMPLED_ROWS);
    return this.#once("rows", () => getRows(`datasets/${this.dataset.id}/rows`, { limit }));
  }

  /**
   * One column's density with its band. `values` are the points as the API spells them, and `numbers` their places on
   * an axis, if they have any. A column of levels or of few values `isDiscrete`, and has probabilities.
   */
  marginal(column) {
    return this.#once(column.index, async () => {
      const answer = await this.density(column, column.levels ?? { points: POINTS });
      const isDiscrete = isCategory(column) || answer.values.length !== POINTS;
      // Dates come back in the column's spelling, cut to its precision. Points that we choose have known places.
      if (column.type === "datetime" && !isDiscrete) return this.curve(column, column.edges[0], column.edges.at(-1));
      const numbers = answer.values.map((value) => toNumber(column.type, value));
      return { ...answer, isDiscrete, numbers: isCategory(column) || numbers.some(Number.isNaN) ? null : numbers };
    });
  }

  /** A continuous column's density between two numbers. */
  async curve(column, low, high, given) {
    const numbers = evenly(low, high, POINTS);
    return { ...(await this.density(column, numbers.map((number) => asValue(column, number)), given)), numbers };
  }

  async density({ name }, axis, given) {
    const answer = await post(`${this.path}/density`, { grid: { [name]: axis }, given });
    return { ...answer, values: answer.axes[name] };
  }

  /** Two columns' density at these values of each, as `[x][y]`. */
  async joint(x, xs, y, ys) {
    const grid = { [x.name]: xs, [y.name]: ys };
    const { density } = await post(`${this.path}/density`, { grid });
    const isSwapped = Object.keys(grid)[0] !== x.name; // JavaScript sorts keys that look like whole numbers
    return isSwapped ? xs.map((_, i) => density.map((line) => line[i])) : density;
  }

  /** What `y` is expected to be at each of these values of `x`. */
  async expectations(x, xs, y) {
    const given = xs.map((value) => ({ [x.name]: value }));
    const { results } = await post(`${this.path}/expectation`, { targets: [y.name], given });
    return results.map((result) => result[y.name]);
  }

  #once(key, ask) {
    if (!this.#answers.has(key)) {
      const answer = ask();
      this.#answers.set(key, answer);
      answer.catch(() => this.#answers.delete(key));
    }
    return this.#answers.get(key);
  }
}
