// The frame of every chart: axes, a size that follows its box, and a readout for the pointer and the arrow keys.

import { fill, h, svg } from "../dom.js";
import { textWidth } from "./scales.js";

/**
 * `x` and `y` are axes, and `marks(x, y)` draws with their scales. `label` describes the chart to those who cannot see
 * it. A `readout` has the places `at` which it stops along x, and gives `text(i)` for each.
 */
export function plot({ label, height, x, y, xTitle, yTitle, marks, readout }) {
  const image = svg("svg", { role: "img", "aria-label": label, height, tabindex: readout && 0 });
  const caption = h("figcaption", { "aria-live": "polite" });
  const cursor = svg("line.cursor", { visibility: "hidden" });
  const [top, bottom] = [yTitle ? 26 : 8, height - (xTitle ? 42 : 22)];
  let stops = [];

  new ResizeObserver(([{ contentRect }]) => {
    if (!contentRect.width) return;
    const sy = y(bottom, top);
    const left = Math.max(0, ...sy.ticks.map(([, text]) => textWidth(text) + 13));
    const right = contentRect.width - 2;
    const sx = x(left, right);
    const area = { x: left, y: top, width: Math.max(right - left, 0), height: bottom - top };
    const centred = (at, text) => Math.min(Math.max(at, textWidth(text) / 2), right - textWidth(text) / 2);
    stops = readout?.at.map(sx);
    cursor.setAttribute("y1", top);
    cursor.setAttribute("y2", bottom);
    fill(
      image,
      sy.ticks.map(([value, text]) => [
        !sy.step && svg("line.grid", { x1: left, x2: right, y1: sy(value), y2: sy(value) }),
        svg("text.end", { x: left - 7, y: sy(value) + 4 }, text),
      ]),
      sx.ticks.map(([value, text]) => svg("text.middle", { x: centred(sx(value), text), y: bottom + 16 }, text)),
      xTitle && svg("text.title.end", { x: right, y: height - 5 }, `${xTitle} →`),
      yTitle && svg("text.title", { x: 0, y: 12 }, `↑ ${yTitle}`),
      svg("svg", { ...area, viewBox: Object.values(area).join(" "), role: "none" }, marks(sx, sy)), // clips them
      svg("line.axis", { x1: left, x2: right, y1: bottom, y2: bottom }),
      cursor,
    );
  }).observe(image);

  if (readout) {
    track(image, () => stops, (i) => {
      cursor.setAttribute("visibility", i === null ? "hidden" : "visible");
      for (const end of ["x1", "x2"]) cursor.setAttribute(end, stops[i] ?? 0);
      fill(caption, i !== null && readout.text(i));
    });
  }
  return h("figure.plot", image, caption);
}

/** Calls `point` with the stop that the pointer or the keyboard is at, or with null when it leaves. */
function track(image, stops, point) {
  let current = 0;
  const move = (i) => point((current = Math.min(Math.max(i, 0), stops().length - 1)));
  image.addEventListener("pointermove", (event) => {
    const at = event.clientX - image.getBoundingClientRect().left;
    const distances = stops().map((stop) => Math.abs(stop - at));
    move(distances.indexOf(Math.min(...distances)));
  });
  image.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity }[event.key];
    if (!step || event.altKey) return;
    event.preventDefault();
    move(current + step);
  });
  image.addEventListener("focus", () => image.matches(":focus-visible") && move(stops().length >> 1));
  for (const type of ["pointerleave", "blur"]) image.addEventListener(type, () => point(null));
}

/** Entries are `[the swatch's class, its meaning]`. */
export function legend(...entries) {
  const item = ([kind, text]) => h("li", h(`span.swatch.${kind}`), h("bdi", text));
  return h("ul.legend", entries.filter(Boolean).map(item));
}
