// Downloads. Each is fetched and then saved, since a plain link could carry no key and show no refusal.

import { getFile } from "../api.js";
import { action, h } from "../dom.js";

const CSV = { format: "csv", spreadsheet_safe: true };

export function downloads(model, outlet) {
  const button = (selector, label, route, query) => {
    const onclick = action(outlet, async () => {
      save(await getFile(`${model.path}/${route}`, query ?? (model.pooledOver ? { m: model.pooledOver } : {})));
      more.open = false;
    });
    return h(selector, { onclick }, label);
  };
  const more = h(
    "details.menu",
    { onkeydown: ({ key }) => key === "Escape" && close() },
    h("summary.button", { "aria-label": "More downloads" }, "More"),
    h(
      "div.card",
      button("button.plain", "Each filled cell with its intervals (CSV)", "cells", CSV),
      button("button.plain", "20 imputations, for an analysis (CSV)", "imputations", { ...CSV, m: 20 }),
      button("button.plain", "The completed table for SPSS", "imputed", { format: "sav" }),
      button("button.plain", "20 imputations for SPSS", "imputations", { format: "sav", m: 20 }),
      button("button.plain", "The completed table for Stata", "imputed", { format: "dta" }),
      button("button.plain", "20 imputations for Stata", "imputations", { format: "dta", m: 20 }),
    ),
  );

  function close() {
    more.open = false;
    more.firstChild.focus();
  }

  return [
    button("button", "Report", "report"),
    button("button.primary", "Download xlsx", "imputed", { format: "xlsx" }),
    button("button.primary", "Download CSV", "imputed", CSV),
    more,
  ];
}

function save(file) {
  const href = URL.createObjectURL(file);
  h("a", { href, download: file.name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
