// Shapes, in pixels. `kind` is the class that colours one.

import { svg } from "../dom.js";

const pairs = (xs, ys) => xs.map((x, i) => `${x.toFixed(1)},${ys[i].toFixed(1)}`);

export const line = (kind, xs, ys) => svg(`path.line.${kind}`, { d: `M${pairs(xs, ys).join("L")}` });

export function band(kind, xs, lower, upper) {
  return svg(`path.${kind}`, { d: `M${[...pairs(xs, lower), ...pairs(xs, upper).reverse()].join("L")}Z` });
}

export function box(kind, x1, x2, y1, y2) {
  const [x, y] = [Math.min(x1, x2), Math.min(y1, y2)];
  return svg(`rect.${kind}`, { x, y, width: Math.abs(x2 - x1), height: Math.abs(y2 - y1) });
}

export const dot = (kind, cx, cy, r = 3.5) => svg(`circle.${kind}`, { cx, cy, r });

/** Observed rows, as `[x, y]` in the data's units. */
export const scatter = (points, x, y) => points.map(([a, b]) => dot("row", x(a), y(b), 1.7));
