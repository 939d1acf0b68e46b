// Validation on request: known cells are hidden, filled again, and compared with the truth.

import { get, isUnfinished, post } from "../api.js";
import { action, fill, h, problem } from "../dom.js";
import { percent } from "../format.js";
import { bar, headerRow, scrolling, section, warnings } from "./parts.js";
import { progress } from "./progress.js";

const METHODS = ["adaptive", "gmdi", "tbmde"];
const VERDICTS = {
  good: ["good", "Good"],
  fair: ["fair", "Rough"],
  no_better: ["poor", "No better"],
  overconfident: ["poor", "Overconfident"],
};

export function validation(model) {
  const [body, outlet] = [h("div.stack.tight"), h("div")];
  const compare = h("input", { type: "checkbox" });
  const path = `${model.path}/validations`;
  let shown = null;

  async function show(work) {
    shown = work.id;
    if (isUnfinished(work)) {
      const { element, ended } = progress(`${path}/${work.id}`, "Validating");
      fill(body, element);
      work = await ended.finally(() => element.remove());
    }
    const stopped = work.error ? `The validation failed. ${work.error}` : "The validation was cancelled.";
    if (shown === work.id) fill(body, work.report ? findings(work.report) : h("p.problem", { role: "alert" }, stopped));
  }

  async function run() {
    const ended = show(await post(path, compare.checked ? { methods: METHODS } : {}));
    body.scrollIntoView({ block: "nearest" });
    await ended;
  }

  async function resume() {
    const latest = (await get(path)).items.find((work) => work.report || isUnfinished(work));
    if (latest && !shown) await show(latest);
  }

  resume().catch((error) => fill(outlet, problem(error)));
  const controls = h(
    "div.actions",
    h("label.check", compare, "Compare all methods"),
    h("button.primary", { onclick: action(outlet, run) }, "Run validation"),
  );
  const hint = "Hide some cells whose values are known, fit again, and see how close the filled values come.";
  return section("Can it be trusted on this table?", hint, controls, outlet, body);
}

function findings({ summary, methods, warnings: notices }) {
  return [h("p.card", { role: "status" }, summary), warnings(notices), methods.map(methodTable)];
}

function methodTable({ method, columns }) {
  const head = headerRow(`Method ${method}`, "Verdict", "Error, against mean or mode", "Held true", "What it means");
  const table = h("table.trials", head, h("tbody", columns.map(row)));
  return h("div.card.flush", scrolling(`Validation of ${method}`, table));
}

function row({ column, verdict, relative_error: error, error: wrong, coverage, confidence, summary }) {
  const [tone, word] = VERDICTS[verdict];
  const foretold = confidence !== null && h("div.hint", `${percent(confidence)} foretold`);
  return h(
    "tr",
    h("th", { scope: "row" }, column),
    h("td", h(`span.badge.${tone}`, word)),
    h("td", error === null ? "–" : h("span.portion", bar(Math.min(error, 1)), `${Math.round(100 * error)}%`)),
    h("td.held", percent(coverage ?? 1 - wrong), foretold),
    h("td.hint", summary),
  );
}
