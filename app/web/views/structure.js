// The rules that a fit kept to, in words, with the means to drop or add one and fit again.

import { post, Problem } from "../api.js";
import { action, h } from "../dom.js";
import { counted } from "../format.js";
import { section } from "./parts.js";

const EXAMPLE = `total == a + b, or {"if": "smoker == 'no'", "blank": ["daily"]}`;

export function structure(fit) {
  if (fit.method !== "adaptive") return null;
  const editor = structureEditor(fit.structure);
  const outlet = h("div");
  const onsubmit = action(outlet, async () => {
    const again = { ...fit.options, dataset_id: fit.dataset_id, seed: fit.seed, ...editor.options(), discover: false };
    location.hash = `#/fits/${(await post("fits", again)).id}`;
  });
  const hint = "Every filled, drawn and synthetic row obeys these. Untick a rule or add one, and fit again.";
  const form = h("form.card.stack", { onsubmit }, editor.element, outlet, h("div.actions", h("button", "Fit again")));
  return section("Structure", hint, null, form);
}

/** `options()` gives a fit's fields: the rules that are still ticked, and those that were typed. */
export function structureEditor({ rules }) {
  const ticks = rules.map(() => h("input", { type: "checkbox", checked: true }));
  const typed = h("textarea", { rows: 2, placeholder: EXAMPLE, "aria-label": "Further rules, one a line" });
  const item = ({ description, declared, exceptions }, i) => {
    const notes = [declared ? "declared" : "found", exceptions > 0 && `broken by ${counted(exceptions, "row")}`];
    return h("li", h("label", ticks[i], h("bdi", description), h("span.hint", notes.filter(Boolean).join(", "))));
  };
  return {
    element: h("div.rules", rules.length > 0 && h("ul", rules.map(item)), h("label", "Further rules, one a line", typed)),
    options: () => ({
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
