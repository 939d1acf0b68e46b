// Requests to the service's public API. Addresses are relative, so the page also works under a proxy's prefix.

import { parseCsv } from "./csv.js";
import { askForKey, currentKey } from "./key.js";

const PASSING = [0, 429, 502, 503, 504]; // statuses that are worth waiting out; 0 is no answer at all
let view = new AbortController();

/** A refusal, in the service's own words. */
export class Problem extends Error {
  name = "Problem";

  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

/** Drops the requests of the view that is being left. */
export function abandonRequests() {
  view.abort();
  view = new AbortController();
}

export const get = async (path, query) => json(await request("GET", path, { query }));
export const remove = (path, query) => request("DELETE", path, { query });

export async function post(path, body = {}) {
  return json(await request("POST", path, { body: new Blob([JSON.stringify(body)], { type: "application/json" }) }));
}

export async function upload(file, query, onProgress) {
  return json(await request("POST", "datasets", { query, body: file, onProgress }));
}

/** A table's data rows, as text. CSV, unlike JSON, keeps each cell's spelling and every digit of a long number. */
export async function getRows(path, query) {
  const { response } = await request("GET", path, { query: { ...query, format: "csv" } });
  return parseCsv(await response.text()).slice(1);
}

/** A table as a file with the name that the service gives it. It goes on arriving if the user moves on. */
export async function getFile(path, query) {
  const answer = await request("GET", path, { query, signal: new AbortController().signal });
  const disposition = answer.getResponseHeader("Content-Disposition");
  const [, name] = disposition.match(/filename\*=UTF-8''(.+)/) ?? disposition.match(/filename="(.+?)"/);
  return new File([answer.response], decodeURIComponent(name), { type: answer.response.type });
}

/** Resolves to a fit or a validation once it has ended. `onChange` gets its record, or null during an outage. */
export async function follow(path, onChange) {
  const { signal } = view;
  for (;;) {
    try {
      const work = await json(await request("GET", path, { query: { wait: 0.4 }, signal }));
      if (!isUnfinished(work)) return work;
      onChange(work);
    } catch (error) {
      if (!PASSING.includes(error.status)) throw error;
      onChange(null);
      await new Promise((resolve) => setTimeout(resolve, 2000));
    }
  }
}

export const isUnfinished = (work) => work.status === "queued" || work.status === "running";

const json = async (answer) => JSON.parse(await answer.response.text());

async function request(method, path, { query = {}, body, onProgress, signal = view.signal }) {
  const url = `v1/${path}?${new URLSearchParams(query)}`;
  for (;;) {
    const key = currentKey();
    const answer = await send(method, url, key, body, onProgress, signal);
    if (answer.status >= 200 && answer.status < 300) return answer;
    if (answer.status !== 401) throw new Problem(await reason(answer), answer.status);
    if (key === currentKey() && !(await askForKey())) throw new Problem("This service needs a key.", 401);
  }
}

// XMLHttpRequest, since fetch does not say how much of an upload has gone.
function send(method, url, key, body, onProgress, signal) {
  signal.throwIfAborted();
  return new Promise((resolve, reject) => {
    const exchange = new XMLHttpRequest();
    const abort = () => exchange.abort();
    exchange.open(method, url);
    exchange.responseType = "blob";
    if (key) exchange.setRequestHeader("Authorization", `Bearer ${key}`);
    if (onProgress) exchange.upload.onprogress = (event) => onProgress(event.loaded / (event.total || 1));
    exchange.onloadend = () => {
      signal.removeEventListener("abort", abort);
      if (signal.aborted) reject(signal.reason);
      else resolve(exchange);
    };
    signal.addEventListener("abort", abort);
    exchange.send(body);
  });
}

async function reason(answer) {
  if (answer.status === 0) return "The service did not answer. Check that it is running, and try again.";
  const isProblem = answer.getResponseHeader("Content-Type")?.startsWith("application/problem+json");
  return isProblem ? (await json(answer)).detail : `The service, or a proxy before it, answered ${answer.status}.`;
}
