// Making elements. A string is always a text node, so nothing that a user wrote is ever parsed as markup.

/** `h("p.hint", {title: "…", onclick}, "text", child)`. The attributes are optional; null and false are left out. */
export const h = builder((tag) => document.createElement(tag));
export const svg = builder((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag));

function builder(create) {
  return (selector, ...children) => {
    const [tag, ...classes] = selector.split(".");
    const element = create(tag);
    if (classes.length) element.classList.add(...classes);
    const attributes = children[0]?.constructor === Object ? children.shift() : {};
    for (const [name, value] of Object.entries(attributes)) {
      if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
      else if (isPresent(value)) element.setAttribute(name, value === true ? "" : value);
    }
    return fill(element, children);
  };
}

const isPresent = (value) => value != null && value !== false;

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(isPresent));
  return element;
}

const latest = new WeakMap();

/** Fills an element with what `produce` resolves to, or with why it failed. Of overlapping calls, the last wins. */
export async function load(element, produce) {
  const turn = {};
  latest.set(element, turn);
  element.ariaBusy = "true";
  let content;
  try {
    content = await produce();
  } catch (error) {
    content = problem(error, () => load(element, produce));
  }
  if (latest.get(element) !== turn) return;
  element.ariaBusy = null;
  fill(element, content);
}

/** Like `load`, but not before the element is about to scroll into view. */
export function lazily(element, produce) {
  const observer = new IntersectionObserver(
    (entries) => {
      if (!entries.some((entry) => entry.isIntersecting)) return;
      observer.disconnect();
      load(element, produce);
    },
    { rootMargin: "600px" },
  );
  observer.observe(element);
  return element;
}

export function problem(error, retry) {
  if (error.name === "AbortError") return null;
  if (error.name !== "Problem") reportError(error);
  const again = retry && h("button", { type: "button", onclick: retry }, "Try again");
  return h("div.problem", { role: "alert" }, h("span", error.message), again);
}

/** A handler that runs once at a time, marks its button as busy, and puts any failure in `outlet`. */
export function action(outlet, run) {
  let isRunning = false;
  return async (event) => {
    event.preventDefault();
    if (isRunning) return;
    const button = event.submitter ?? event.currentTarget;
    [isRunning, button.ariaBusy] = [true, "true"];
    fill(outlet);
    try {
      await run();
    } catch (error) {
      fill(outlet, problem(error)).scrollIntoView({ block: "nearest" });
    }
    [isRunning, button.ariaBusy] = [false, null];
  };
}
