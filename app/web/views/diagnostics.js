// Whether the sampler's chains agree.

import { crossValidationChart, traceChart } from "../charts/sampling.js";
import { h, lazily } from "../dom.js";
import { counted, whole } from "../format.js";
import { gallery, titledCard } from "./gallery.js";
import { section } from "./parts.js";

const rhatText = (rhat) => rhat?.toFixed(2) ?? "–";

export function diagnostics(model) {
  const { chains, draws, knots } = model.fit.report;
  const body = lazily(h("div.stack.tight.pending"), async () => {
    const { converged, rhat, ess, traces, trace_step: step, cross_validation: tried } = await model.diagnostics();
    const candidates = tried.filter(({ ssse }) => ssse !== null);
    return [
      h(
        "dl.card.figures",
        figure("Chains", converged ? "Converged" : "Not converged", counted(chains, "independent chain")),
        figure("Largest R-hat", rhatText(rhat), "Near 1 when the chains agree"),
        figure("Smallest effective sample", ess === null ? "–" : whole(ess), "Independent draws that it is worth"),
        figure("Draws kept", whole(draws), knots ? `On ${counted(knots, "knot")}` : "Behind every interval"),
      ),
      gallery(traces, 4, (trace) => traceCard(trace, step)),
      candidates.length > 1 && h("div.card", h("h3", "Cross-validation"), crossValidationChart(candidates, knots)),
    ];
  });
  return section("Diagnostics", "Each colour is a chain, and they should overlap. The worst come first.", null, body);
}

const figure = (term, value, meaning) => h("div", h("dt", term), h("dd.value", value), h("dd.hint", meaning));

function traceCard(trace, step) {
  return titledCard(trace.name, `R-hat ${rhatText(trace.rhat)}`, traceChart(trace, step));
}
