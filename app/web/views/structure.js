// What was fitted, and the groups, time and rules that it used, with the means to change them and fit again.

import { post, Problem } from "../api.js";
import { action, h } from "../dom.js";
import { counted } from "../format.js";
import { fitted } from "./fitted.js";
import { field, section, select } from "./parts.js";

const EXAMPLE = `total == a + b, or {"if": "smoker == 'no'", "blank": ["daily"]}`;

export function structure(fit, dataset) {
  if (fit.method !== "adaptive") return null;
  const editor = structureEditor(fit.structure, dataset, "none");
  const outlet = h("div");
  const onsubmit = action(outlet, async () => {
    const again = { ...fit.options, dataset_id: fit.dataset_id, seed: fit.seed, ...editor.options(), discover: false };
    location.hash = `#/fits/${(await post("fits", again)).id}`;
  });
  const hint = "What was fitted, and what ties the rows and columns together. Change that, and fit again.";
  const form = h("form.card.stack", { onsubmit }, editor.element, outlet, h("div.actions", h("button", "Fit again")));
  return section("Structure", hint, null, fitted(fit), form);
}

/** `options()` gives a fit's fields: the keys, the rules that are still ticked, and those that were typed. */
export function structureEditor({ group, time, rules }, dataset, unset) {
  const keys = [keyEditor(["Group", "Subgroup"], group), keyEditor(["Time", "Finer time"], time)];

  function keyEditor([label, further], names) {
    const chosen = [names ?? []].flat().map((name) => dataset.columns.findIndex((column) => column.name === name));
    const choices = [["", unset], ...dataset.columns.map(({ name }, i) => [i, name])];
    const menus = Array.from({ length: Math.max(chosen.length, 2) }, (_, i) => select({}, choices, chosen[i]));
    const picked = () => menus.filter((menu) => menu.value).map((menu) => dataset.columns[menu.value].name);
    const fields = menus.map((menu, i) => field(i ? further : label, menu));
    return { fields, value: () => (picked().length ? picked() : null) };
  }

  const ticks = rules.map(() => h("input", { type: "checkbox", checked: true }));
  const typed = h("textarea", { rows: 2, placeholder: EXAMPLE, "aria-label": "Further rules, one a line" });
  const item = ({ description, declared, exceptions }, i) => {
    const notes = [declared ? "declared" : "found", exceptions > 0 && `broken by ${counted(exceptions, "row")}`];
    return h("li", h("label", ticks[i], h("bdi", description), h("span.hint", notes.filter(Boolean).join(", "))));
  };
  return {
    element: h(
      "div.rules",
      h("div.actions.inline", keys.map(({ fields }) => fields)),
      rules.length > 0 && h("ul", rules.map(item)),
      h("label", "Further rules, one a line", typed),
    ),
    options: () => ({
      group: keys[0].value(),
      time: keys[1].value(),
      rules: [
        ...rules.filter((_, i) => ticks[i].checked).map(({ rule }) => rule),
        ...typed.value.split("\n").map((line) => line.trim()).filter(Boolean).map(asRule),
      ],
    }),
  };
}

function asRule(line) {
  try {
    return line.startsWith("{") ? JSON.parse(line) : line;
  } catch {
    throw new Problem(`The rule ${line} is not valid JSON. Put names and formulas in double quotes.`, 422);
  }
}
