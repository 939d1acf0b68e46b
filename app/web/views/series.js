// One group's course in time: its observed cells, and its filled stretches with their band.

import { get, getRows } from "../api.js";
import { seriesChart } from "../charts/series.js";
import { fill, h, lazily } from "../dom.js";
import { toNumber, whole } from "../format.js";
import { isCategory } from "../model.js";
import { field, section, select } from "./parts.js";

const SHOWN_CELLS = 100_000;
const MOST_POINTS = 4000;

export function series(model) {
  const { group, time } = model.fit.structure;
  if (!time) return null;
  const controls = h("div.actions.inline");
  const limit = Math.ceil(SHOWN_CELLS / model.columns.length);
  const body = lazily(h("div.card.pending"), async () => {
    const [rows, cells, modelled] = await Promise.all([
      getRows(`${model.path}/imputed`, { limit }),
      get(`${model.path}/cells`, { limit, format: "json" }),
      model.modelled(),
    ]);
    const [keys, clock] = [group, [time].flat()].map((names) => names.map((name) => model.column(name)));
    const isKey = ({ name }) => [...keys, ...clock].some((key) => key.name === name);
    const columns = modelled.filter((column) => !isCategory(column) && column.type !== "datetime" && !isKey(column));
    if (!columns.length) return h("p.hint", "No number is modelled beside the time.");
    const members = Map.groupBy(rows.keys(), (row) => keys.map(({ index }) => rows[row][index]).join(" · "));
    const filled = new Map(cells.map((cell) => [`${cell.row} ${cell.column}`, cell]));
    const [axis, chart] = [timeAxis(clock, rows), h("div")];
    const first = cells.find((cell) => columns.some(({ name }) => name === cell.column));
    const labels = [...members.keys()];
    const start = labels.findIndex((label) => members.get(label).includes(first?.row));
    const which = select({ onchange: draw }, labels.map((label, i) => [i, label]), start);
    const shown = select({ onchange: draw }, columns.map(({ name }) => [name, name]), first?.column);

    function draw() {
      const column = model.column(shown.value);
      const points = members
        .get(labels[which.value])
        .map((row) => ({
          at: axis.times[row],
          value: toNumber(column.type, rows[row][column.index]),
          cell: filled.get(`${row} ${column.name}`),
        }))
        .filter(({ at, value }) => Number.isFinite(at + value));
      fill(chart, seriesChart(axis, column, points.slice(0, MOST_POINTS).sort((a, b) => a.at - b.at)));
    }

    fill(controls, keys.length > 0 && field(group.join(" · "), which), field("Column", shown));
    draw();
    return [chart, model.dataset.rows > limit && h("p.hint", `From the first ${whole(limit)} rows.`)];
  });
  return section("Series", "Observed cells in time, and the stretches that were filled.", controls, body);
}

/** Each further column divides the one before it. A time that is no number here stands at its row's place. */
function timeAxis([first, ...rest], rows) {
  const read = (column) => rows.map((row) => toNumber(column.type, row[column.index]));
  let [times, unit] = [read(first), first.type === "datetime" ? 86_400 : 1];
  for (const column of rest) {
    const own = read(column);
    unit /= column.max - column.min + 1;
    times = times.map((time, row) => time + (own[row] - column.min) * unit);
  }
  if (times.some(Number.isFinite)) return { name: first.name, type: rest.length ? "continuous" : first.type, times };
  return { name: "row", type: "integer", times: [...rows.keys()] };
}
