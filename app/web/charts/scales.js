// Scales: each maps a value to a pixel, and has `ticks` of `[value, label]` that fit the room there is.

import { DAY, date, figure, isoDate, percent } from "../format.js";

const CHARACTER = 6.8; // pixels, about
const TIME_STEPS = [1, 10, 60, 600, 1800, 3600, 3 * 3600, 6 * 3600, DAY, 2 * DAY, 7 * DAY, 14 * DAY];

export const extent = (values) => [Math.min(...values), Math.max(...values)];
export const padded = ([low, high], share = 0.04) => [low - share * (high - low), high + share * (high - low)];
export const textWidth = (text) => text.length * CHARACTER;

/** An axis is a function from a range of pixels to a scale. `type` is a column's, "share", or "bare" for no ticks. */
export function linear([low, high], type = "continuous") {
  if (!(low < high)) [low, high] = [low - (Math.abs(low) || 1) / 2, low + (Math.abs(low) || 1) / 2];
  return (from, to) => {
    const scale = (value) => from + ((value - low) / (high - low)) * (to - from);
    const room = to < from ? 44 : type === "datetime" ? 100 : 62;
    const rough = (high - low) / Math.max(Math.abs(to - from) / room, 2);
    const ticks = type === "bare" ? [] : (type === "datetime" ? dateTicks : numberTicks)(low, high, rough, type);
    return Object.assign(scale, { ticks });
  };
}

/** Equal bands, addressed by position. Labels are shortened, and thinned out if they must be. */
export function bands(labels) {
  return (from, to) => {
    const step = (to - from) / labels.length;
    const every = Math.ceil((to < from ? 14 : 34) / Math.abs(step));
    const most = to < from ? 12 : Math.floor((every * step) / CHARACTER) - 1;
    const ticks = labels.map((label, i) => [i, shortened(String(label), most)]).filter(([i]) => i % every === 0);
    return Object.assign((i) => from + (i + 0.5) * step, { ticks, step: Math.abs(step) });
  };
}

function shortened(text, most) {
  const characters = [...text];
  return characters.length > most ? `${characters.slice(0, most - 1).join("")}…` : text;
}

function roundStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return power * [1, 2, 5, 10].find((factor) => factor * power * 1.3 >= rough);
}

function multiples(low, high, step) {
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, i) => (first + i) * step);
}

function numberTicks(low, high, rough, type) {
  const step = Math.max(roundStep(rough), type === "integer" ? 1 : 0);
  const [unit, suffix] = [[1e9, "G"], [1e6, "M"], [1e3, "k"]].find(([unit]) => step >= Math.max(unit / 10, 1e4)) ?? [];
  const label = (value) => {
    if (type === "share") return percent(value);
    return unit && value && step < 1e12 ? figure(value / unit, step / unit) + suffix : figure(value, step);
  };
  return multiples(low, high, step).map((value) => [value, label(value)]);
}

function dateTicks(low, high, rough) {
  const step = TIME_STEPS.find((seconds) => seconds * 1.5 >= rough);
  const label = (value) => (value % DAY ? date(value, step).slice(11) : date(value));
  if (step) return multiples(low, high, step).map((value) => [value, label(value)]);
  const month = 30.437 * DAY;
  const months = [1, 2, 3, 6, 12].find((count) => count * month * 1.3 >= rough) ?? 12 * roundStep(rough / month / 12);
  return multiples(low / month - 1, high / month + 1, months)
    .map((count) => Date.UTC(1970, count) / 1000)
    .filter((value) => value >= low && value <= high)
    .map((value) => [value, isoDate(value).slice(0, months < 12 ? 7 : 4)]);
}
