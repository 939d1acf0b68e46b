// Numbers and dates as text, and the service's dates as numbers (seconds since 1970).

export const DAY = 86_400;
const ISO = /^(\d{4}-\d\d(?:-\d\d)?)(?:[T ](\d\d:\d\d(?::[\d.]+)?) ?(Z|[+-]\d\d:\d\d)?)?$/;

export const whole = (count) => Math.round(count).toLocaleString("en");
export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

/** Never rounds some to none, or most to all. */
export function percent(share) {
  if (share > 0 && share < 0.001) return "<0.1%";
  if (share < 1 && share > 0.99) return ">99%";
  return `${Number((100 * share).toFixed(share < 0.1 ? 1 : 0))}%`;
}

/** To the digit that `resolution` reaches; by default, about four figures. */
export function figure(value, resolution) {
  if (value == null) return "–";
  const size = Math.abs(value);
  const place = Math.floor(Math.log10(resolution || size / 1000 || 1) + 1e-9);
  if (!size && place < -8) return "0";
  if (size >= 1e12 || place < -8) {
    const digits = Math.min(Math.max(Math.floor(Math.log10(size)) - place, 0), 15);
    return value.toExponential(digits).replace(/\.?0*e\+?/, "e");
  }
  const text = value.toFixed(Math.max(-place, 0)).replace(/^-(?=[0.]+$)/, "");
  return resolution ? text : text.replace(/\.0+$|(?<=\.\d+?)0+$/, "");
}

export const isoDate = (seconds) => new Date(seconds * 1000).toISOString();

export function date(seconds, resolution = seconds % DAY ? 60 : DAY) {
  return isoDate(seconds)
    .slice(0, resolution >= DAY / 2 ? 10 : resolution >= 60 ? 16 : 19)
    .replace("T", " ");
}

/** A number in a column of this type. */
export function amount(type, value, resolution) {
  if (type === "datetime") return date(value, resolution);
  return figure(value, resolution ?? (type === "integer" && Number.isInteger(value) ? 1 : undefined));
}

/** A cell as a number. NaN for a gap, and for a date in a spelling that only the service can be sure of. */
export function toNumber(type, cell) {
  if (type !== "datetime") return Number(cell ?? NaN);
  const [, day, time, zone = "Z"] = ISO.exec(cell) ?? [];
  return Date.parse(time ? `${day}T${time}${zone}` : day) / 1000;
}
