// A fit, at a link of its own: its progress, then why it stopped or everything that it found.

import { get, isUnfinished } from "../api.js";
import { fill, h, problem } from "../dom.js";
import { counted } from "../format.js";
import { Model } from "../model.js";
import { completedTable } from "./completed.js";
import { diagnostics } from "./diagnostics.js";
import { distributions } from "./distributions.js";
import { downloads } from "./downloads.js";
import { gapsOf, heading, titleOf, warnings } from "./parts.js";
import { pooling } from "./pooling.js";
import { progress } from "./progress.js";
import { relationships } from "./relationships.js";
import { series } from "./series.js";
import { structure } from "./structure.js";
import { validation } from "./validation.js";

export async function fitView(id) {
  const fit = await get(`fits/${id}`);
  const dataset = await get(`datasets/${fit.dataset_id}`);
  if (!isUnfinished(fit)) return h("div.stack", outcome(fit, dataset));
  const { element, ended } = progress(`fits/${id}`, "Fitting");
  const view = h("div.stack", heading(titleOf(dataset), facts(fit, dataset), linkButton()), element);
  ended.then(
    (final) => fill(view, outcome(final, dataset)).querySelector("h1").focus(),
    (error) => fill(element, problem(error, () => location.reload())),
  );
  return view;
}

function outcome(fit, dataset) {
  const adjust = h("a.button", { href: `#/datasets/${dataset.id}?like=${fit.id}` }, "Adjust");
  if (fit.status !== "succeeded") {
    const why = fit.status === "failed" ? `The fit failed. ${fit.error}` : "The fit was cancelled.";
    return [heading(titleOf(dataset), facts(fit, dataset), adjust), h("p.problem", { role: "alert" }, why)];
  }
  const model = new Model(fit, dataset);
  const outlet = h("div");
  const { converged } = fit.report;
  const verdict = h(`span.badge.${converged ? "good" : "poor"}`, converged ? "Converged" : "Not converged");
  return [
    heading(titleOf(dataset), [verdict, ...facts(fit, dataset)], adjust, linkButton(), downloads(model, outlet)),
    outlet,
    warnings([...fit.warnings, ...dataset.warnings]),
    completedTable(model),
    series(model),
    structure(fit, dataset),
    relationships(model),
    distributions(model),
    diagnostics(model),
    validation(model),
    pooling(model),
  ];
}

function facts({ method, seed, structure: { group, time } }, { rows, columns }) {
  const keys = [group.length > 0 && `grouped by ${group.join(", ")}`, time && `over ${[time].flat().join(", ")}`];
  return [counted(rows, "row"), counted(gapsOf(columns), "gap"), ...keys, `${method} method`, `seed ${seed}`];
}

function linkButton() {
  const byHand = () => prompt("The link to this fit", location.href); // only a secure page has a clipboard
  const copy = async () => {
    await navigator.clipboard.writeText(location.href);
    fill(button, "Copied");
    setTimeout(() => fill(button, "Copy link"), 2000);
  };
  const button = h("button", { "aria-live": "polite", onclick: () => copy().catch(byHand) }, "Copy link");
  return button;
}
