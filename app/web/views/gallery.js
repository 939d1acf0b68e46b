// Cards in a grid, a batch at a time, so that a table of a thousand columns costs no more than one of ten.

import { fill, h } from "../dom.js";

export function gallery(items, batch, card) {
  const grid = h("div.gallery");
  const more = h("button", { onclick: () => Object.assign(extend(), { tabIndex: -1 }).focus() });

  /** Gives the first of the cards that it adds. */
  function extend() {
    const cards = items.slice(grid.children.length, grid.children.length + batch).map(card);
    grid.append(...cards);
    const left = items.length - grid.children.length;
    fill(more, `Show more (${left} left)`).hidden = !left;
    return cards[0];
  }

  extend();
  return h("div.stack.tight", grid, more);
}

export function titledCard(title, note, content) {
  return h("div.card", h("header", h("h3", { title }, title), h("span.hint", note)), content);
}
