// A pooled estimate's interval above that from the complete rows, on a scale of their own that has zero on it.

import { svg } from "../dom.js";

const [WIDTH, HEIGHT, MARGIN] = [180, 26, 5];

export function intervalChart(pooled, complete) {
  const ends = [0, ...[pooled, complete].filter(Boolean).flatMap(({ lower, upper }) => [lower, upper])];
  const [low, high] = [Math.min(...ends), Math.max(...ends)];
  const x = (value) => MARGIN + ((WIDTH - 2 * MARGIN) * (value - low)) / (high - low);
  const mark = (tone, y, { estimate, lower, upper }) =>
    svg(
      `g.${tone}`,
      svg("line", { x1: x(lower), x2: x(upper), y1: y, y2: y }),
      svg("circle", { cx: x(estimate), cy: y, r: 3 }),
    );
  return svg(
    "svg.intervals",
    { width: WIDTH, height: HEIGHT, "aria-hidden": "true" },
    svg("line.zero", { x1: x(0), x2: x(0), y1: 0, y2: HEIGHT }),
    mark("fitted", 8, pooled),
    complete && mark("series-5", 18, complete),
  );
}
