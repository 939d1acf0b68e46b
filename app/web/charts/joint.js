// Two columns' density: contours if both are continuous, and shaded cells otherwise.

import { svg } from "../dom.js";
import { percent } from "../format.js";
import { heightsHolding, rings } from "./contours.js";
import { box, scatter } from "./marks.js";
import { legend, plot } from "./plot.js";
import { bands, extent, linear } from "./scales.js";

const SHARES = [0.95, 0.8, 0.65, 0.5, 0.35, 0.2];

/** An axis has its `column`, its `values` and, if it is continuous, their evenly spaced `numbers`. */
export function jointChart(across, up, grid, points) {
  const isSmooth = across.numbers && up.numbers;
  const chart = plot({
    label: `The joint density of ${across.column.name} and ${up.column.name}`,
    height: 320,
    x: axisOf(across),
    y: axisOf(up),
    xTitle: across.column.name,
    yTitle: up.column.name,
    marks: (x, y) => {
      const [px, py] = [pixels(across, x), pixels(up, y)];
      return isSmooth ? [contours(grid, px, py), scatter(points, x, y)] : cells(grid, px, py);
    },
  });
  const shading = isSmooth ? "Holding 95% down to 20% of rows" : "Stronger colour is likelier";
  const dots = isSmooth && points.length > 0 && ["row", `The first ${points.length} observed pairs`];
  return [chart, legend(["ramp", shading], dots)];
}

export const axisOf = ({ column, values, numbers }) => (numbers ? linear(extent(numbers), column.type) : bands(values));

/** From a fractional position in the grid to a pixel. */
function pixels({ numbers }, scale) {
  return numbers ? (i) => scale(numbers[0] + i * (numbers[1] - numbers[0])) : scale;
}

function contours(grid, x, y) {
  const outline = (ring) => `M${ring.map(([i, j]) => `${x(i).toFixed(1)},${y(j).toFixed(1)}`).join("L")}Z`;
  return heightsHolding(grid, SHARES).map((height) =>
    svg("path.contour", { d: rings(grid, height).map(outline).join("") }),
  );
}

function cells(grid, x, y) {
  const peak = Math.max(...grid.flat()) || 1;
  const [dx, dy] = [x, y].map((scale) => (scale.step ? 0.46 : 0.5)); // levels stand apart
  const isLabelled = x.step > 40 && y.step > 16;
  return grid.map((line, i) =>
    line.map((density, j) => {
      const cell = box("heat", x(i - dx), x(i + dx), y(j - dy), y(j + dy));
      cell.setAttribute("fill-opacity", ((isLabelled ? 0.5 : 0.9) * (density / peak) ** 0.7).toFixed(3));
      return [cell, isLabelled && svg("text.title.middle", { x: x(i), y: y(j) + 4 }, percent(density))];
    }),
  );
}
