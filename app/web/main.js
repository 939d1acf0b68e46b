// Shows the view that the address names.

import { abandonRequests } from "./api.js";
import { h, load } from "./dom.js";
import { datasetView } from "./views/dataset.js";
import { fitView } from "./views/fit.js";
import { startView } from "./views/start.js";

const ROUTES = [
  [/^#\/fits\/(\w+)$/, fitView],
  [/^#\/datasets\/(\w+)(?:\?like=(\w+))?$/, datasetView],
  [/^(#\/reading)?/, startView],
];

async function show(event) {
  abandonRequests();
  const [pattern, view] = ROUTES.find(([pattern]) => pattern.test(location.hash));
  const page = h("div.page");
  document.querySelector("main").replaceChildren(page);
  await load(page, () => view(...location.hash.match(pattern).slice(1)));
  if (!page.isConnected) return;
  const heading = page.querySelector("h1");
  document.title = heading ? `${heading.textContent} · gmdi` : "gmdi";
  if (event) heading?.focus();
}

addEventListener("hashchange", show);
// A file dropped where nothing takes it would replace the page.
for (const type of ["dragover", "drop"]) {
  addEventListener(type, (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
}
show();
