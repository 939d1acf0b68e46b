// The progress of a fit or a validation, with a button that cancels it.

import { follow, post } from "../api.js";
import { action, fill, h } from "../dom.js";
import { percent } from "../format.js";

/** `ended` resolves to the record of the work at `path`, once it has ended in any way. */
export function progress(path, doing) {
  const meter = h("progress", { "aria-label": doing });
  const [words, share] = [h("strong", { role: "status" }, `${doing}…`), h("span.hint")];
  const outlet = h("div");
  const cancel = h("button", { onclick: action(outlet, () => post(`${path}/cancel`)) }, "Cancel");
  const ended = follow(path, (work) => {
    const state = { queued: "Waiting for a worker…", running: `${doing}…` }[work?.status];
    const text = state ?? "The service is not answering. Still trying…";
    if (words.textContent !== text) fill(words, text);
    if (work?.status !== "running") return;
    meter.value = work.progress;
    fill(share, percent(Math.floor(100 * work.progress) / 100));
  });
  return { ended, element: h("div.card.progress", h("p", words, share), meter, cancel, outlet) };
}
