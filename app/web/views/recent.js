// The newest tables, each with its newest fit.

import { get, remove } from "../api.js";
import { action, h } from "../dom.js";
import { counted } from "../format.js";
import { section, titleOf } from "./parts.js";

const FIT_LINKS = { succeeded: "Results", queued: "Queued", running: "Fitting" };

export async function recentTables() {
  const [datasets, fits] = await Promise.all([get("datasets", { limit: 6 }), get("fits", { limit: 50 })]);
  if (!datasets.items.length) return null;
  const outlet = h("div");
  const list = h("ul.recent.card", { tabindex: -1 });
  for (const dataset of datasets.items) {
    const fit = fits.items.find((one) => one.dataset_id === dataset.id && one.status in FIT_LINKS);
    const when = new Date(dataset.created_at).toLocaleString("en", { dateStyle: "medium", timeStyle: "short" });
    const discard = action(outlet, async () => {
      if (!confirm(`Delete ${titleOf(dataset)} and all of its fits?`)) return;
      await remove(`datasets/${dataset.id}`, { cascade: true });
      item.remove();
      list.focus();
    });
    const item = h(
      "li",
      h(
        "div",
        h("a", { href: `#/datasets/${dataset.id}` }, titleOf(dataset)),
        h("p.hint", `${counted(dataset.rows, "row")} · ${when}`),
      ),
      fit && h("a", { href: `#/fits/${fit.id}` }, FIT_LINKS[fit.status]),
      h("button.plain", { onclick: discard, "aria-label": `Delete ${titleOf(dataset)}` }, "Delete"),
    );
    list.append(item);
  }
  return section("Recent tables", null, null, list, outlet);
}
