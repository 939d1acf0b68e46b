// A regression of the user's choice, pooled over imputations, beside the same one on the complete rows.

import { post } from "../api.js";
import { intervalChart } from "../charts/intervals.js";
import { action, fill, h, lazily } from "../dom.js";
import { counted, figure, percent, whole } from "../format.js";
import { isCategory } from "../model.js";
import { field, headerRow, scrolling, section, select, warnings } from "./parts.js";

const isBinary = ({ type, levels, min, max }) => levels?.length === 2 || (type === "integer" && min === 0 && max === 1);
const pValue = (p) => (p < 0.001 ? "<0.001" : p.toFixed(p < 0.1 ? 3 : 2));

export function pooling(model) {
  const [result, outlet] = [h("div.stack.tight"), h("div")];
  const form = lazily(h("div.pending"), async () => {
    const columns = await model.modelled();
    if (columns.every((column) => isCategory(column) && !isBinary(column))) {
      return h("p.hint", "A regression needs a number, or a category with two levels.");
    }
    return chooser(columns, model.fit.structure.group, outlet, async (query) => {
      fill(result);
      const answer = await post(`${model.path}/pool`, { ...query, complete_cases: true });
      model.pooledOver = answer.m;
      fill(result, findings(answer, query, model)).scrollIntoView({ block: "nearest" });
    });
  });
  const hint = "Fit it to several imputations and combine them, so that its intervals allow for the gaps.";
  return section("Pool a regression", hint, null, form, outlet, result);
}

function chooser(columns, groups, outlet, pool) {
  const outcomes = columns.filter((column) => !isCategory(column) || isBinary(column));
  const outcome = select({ onchange: update }, outcomes.map(({ name }) => [name, name]));
  const boxes = columns.map(({ name }) => h("input", { type: "checkbox", value: name, onchange: update }));
  const [first, second] = ["Interaction of", "with"].map((label) => select({ "aria-label": label }, []));
  const cluster = select({}, [["", "plain"], ...groups.map((name) => [name, `clustered on ${name}`])]);
  const m = h("input", { type: "number", min: 2, value: 50, required: true });
  const predictors = () => boxes.filter((box) => box.checked && !box.disabled).map((box) => box.value);

  function update() {
    for (const box of boxes) box.parentNode.hidden = box.disabled = box.value === outcome.value;
    const choices = [["", "none"], ...predictors().map((name) => [name, name])];
    for (const menu of [first, second]) {
      fill(menu, choices.map(([value, label]) => h("option", { value, selected: value === menu.value }, label)));
    }
  }

  const query = () => ({
    outcome: outcome.value,
    predictors: predictors(),
    interactions: first.value && second.value ? [[first.value, second.value]] : [],
    family: isBinary(outcomes[outcome.selectedIndex]) ? "binomial" : "gaussian",
    cluster: cluster.value || null,
    m: m.valueAsNumber,
  });
  const form = h(
    "form.card.stack.tight",
    { onsubmit: action(outlet, () => pool(query())) },
    h("div.actions.ends", field("Outcome", outcome)),
    h("fieldset.choices", h("legend", "Predictors"), boxes.map((box) => h("label.check", box, box.value))),
    h(
      "div.actions.ends",
      field("Interaction of", first),
      field("with", second),
      groups.length > 0 && field("Standard errors", cluster),
      field("Imputations", m),
      h("button.primary", "Pool"),
    ),
  );
  update();
  return form;
}

function findings({ terms, tests, m, rows, event, complete_cases: complete, warnings: notices }, query, model) {
  const { family, outcome, predictors } = query;
  const kind = family === "binomial" ? `Log odds that ${outcome} is ${event ?? 1}` : `Linear regression of ${outcome}`;
  const hasDates = [outcome, ...predictors].some((name) => model.column(name).type === "datetime");
  const unit = hasDates ? " A date counts in seconds." : "";
  const caption = `${kind}, with 95% intervals, from ${counted(m, "imputation")}.${unit}`;
  const alone = complete ? `Complete rows (${whole(complete.rows)})` : "Complete rows";
  const together = `Pooled (${counted(rows, "row")})`;
  const head = headerRow("Term", together, "p", alone, "Both, and zero", "Missing information");
  const table = h("table.pooled", head, h("tbody", terms.map((term, i) => row(term, complete?.terms[i]))));
  return [
    warnings(notices),
    h("p", { role: "status" }, caption),
    h("div.card.flush", scrolling("Pooled estimates", table)),
    tests.length > 0 && h("ul", tests.map(jointTest)),
  ];
}

function jointTest({ name, f, df1, df2, p_value: p }) {
  const figures = `F(${df1}, ${figure(df2, 0.1)}) = ${figure(f, 0.01)}, p ${p < 0.001 ? "" : "= "}${pValue(p)}`;
  return h("li", h("b", name), ` as a whole: ${figures}`);
}

function row(pooled, complete) {
  const show = (number) => figure(number, pooled.std_error / 10);
  const interval = (own) => [h("b", show(own.estimate)), " ", h("small", `${show(own.lower)} to ${show(own.upper)}`)];
  return h(
    "tr",
    h("th", { scope: "row" }, pooled.term),
    h("td.pooled", interval(pooled)),
    h("td", pValue(pooled.p_value)),
    h("td", complete ? interval(complete) : "–"),
    h("td", intervalChart(pooled, complete)),
    h("td", percent(pooled.fmi)),
  );
}
