// Parts of layout that several views have.

import { h } from "../dom.js";
import { counted, percent, whole } from "../format.js";

const WARNINGS_SHOWN = 4;

export const titleOf = (dataset) => dataset.name || "Untitled table";
export const gapsOf = (columns) => columns.reduce((sum, column) => sum + column.missing + column.censored, 0);

export function heading(title, facts, ...actions) {
  const list = h("ul.facts", facts.filter(Boolean).map((fact) => h("li", fact)));
  return h("header.heading", h("div", h("h1", { tabindex: -1 }, title), list), h("div.actions", actions));
}

export function section(title, hint, controls, ...content) {
  const header = h("header", h("div", h("h2", title), hint && h("p.hint", hint)), controls);
  return h("section", { "aria-label": title }, header, content);
}

export const field = (label, control) => h("label.field", label, control);

/** Choices are `[value, label]`. */
export function select(attributes, choices, chosen) {
  const options = choices.map(([value, label]) => h("option", { value, selected: value === chosen }, label));
  return h("select", attributes, options);
}

/** A table in a box that scrolls, also by keyboard. */
export function scrolling(label, table) {
  return h("div.scrolling", { role: "group", "aria-label": label, tabindex: 0 }, table);
}

export const headerRow = (...labels) => h("thead", h("tr", labels.map((label) => h("th", { scope: "col" }, label))));

/** A share, as a bar. The figure beside it says the same to a screen reader. */
export const bar = (share, kind = "fitted") => h(`progress.bar.${kind}`, { value: share, "aria-hidden": "true" });

export function portion(some, all, kind) {
  return h("span.portion", bar(some / all, kind), `${whole(some)} (${percent(some / all)})`);
}

export function warnings(notices) {
  const messages = [...new Set(notices.map((notice) => notice.message))];
  if (!messages.length) return null;
  const list = (some) => h("ul", some.map((message) => h("li", message)));
  const rest = messages.slice(WARNINGS_SHOWN);
  return h(
    "aside.warnings",
    { "aria-label": "Warnings" },
    h("strong", counted(messages.length, "warning")),
    list(messages.slice(0, WARNINGS_SHOWN)),
    rest.length > 0 && h("details", h("summary", `${rest.length} more`), list(rest)),
  );
}
