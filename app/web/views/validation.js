// Validation on request: known cells are hidden, filled again, and compared with the truth.

import { post } from "../api.js";
import { action, fill, h } from "../dom.js";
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

  async function run() {
    const path = `${model.path}/validations`;
    const { id } = await post(path, compare.checked ? { methods: METHODS } : {});
    const { element, ended } = progress(`${path}/${id}`, "Validating");
    fill(body, element).scrollIntoView({ block: "nearest" });
    const { status, report, error } = await ended.finally(() => fill(body));
    const stopped = status === "failed" ? `The validation failed. ${error}` : "The validation was cancelled.";
    fill(body, report ? findings(report) : h("p.problem", { role: "alert" }, stopped));
  }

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
  const head = headerRow(`Method ${method}`, "Verdict", "Error, against mean or mode", "Coverage", "What it means");
  const table = h("table.trials", head, h("tbody", columns.map(row)));
  return h("div.card.flush", scrolling(`Validation of ${method}`, table));
}

function row({ column, verdict, relative_error: error, coverage, summary }) {
  const [tone, word] = VERDICTS[verdict];
  return h(
    "tr",
    h("th", { scope: "row" }, column),
    h("td", h(`span.badge.${tone}`, word)),
    h("td", error === null ? "–" : h("span.portion", bar(Math.min(error, 1)), `${Math.round(100 * error)}%`)),
    h("td", coverage === null ? "–" : percent(coverage)),
    h("td.hint", summary),
  );
}
