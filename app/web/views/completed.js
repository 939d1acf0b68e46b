// The completed table, a page at a time. Only that page is ever asked for, whatever the table's size.

import { get, getRows } from "../api.js";
import { action, fill, h, load } from "../dom.js";
import { whole } from "../format.js";
import { cellDetails, shownCell } from "./cell.js";
import { cellTable } from "./grid.js";
import { gapsOf, scrolling, section } from "./parts.js";

const PAGE_CELLS = 2500;
const WIDEST_SEARCH = 10_000; // rows in one request, when looking for the next gap

export function completedTable(model) {
  const { rows } = model.dataset;
  const size = Math.min(Math.max(Math.floor(PAGE_CELLS / model.columns.length), 5), 50);
  const [sheet, details, outlet] = [h("div.sheet"), h("aside.details", { "aria-label": "The chosen cell" }), h("div")];
  const position = h("span.hint", { role: "status" });
  let offset = 0;

  async function turnTo(row) {
    offset = Math.min(Math.max(row, 0), rows - 1);
    const [first, end] = [offset, Math.min(offset + size, rows)];
    [previous.ariaDisabled, next.ariaDisabled] = [String(first === 0), String(end === rows)];
    await load(sheet, () => page(model, first, size, details));
    if (first !== offset) return;
    fill(position, `Rows ${whole(first)} to ${whole(end - 1)} of ${whole(rows)}`);
    const filled = sheet.querySelectorAll("td button");
    if (filled.length) filled[0].click();
    else load(details, () => h("p.hint", "No cell was filled in these rows."));
  }

  async function toNextGap() {
    const row = await firstFilledRow(model, offset + size, size);
    if (row === null) fill(position, "No filled cells after these rows");
    else await turnTo(row);
  }

  const previous = h("button", { onclick: () => offset > 0 && turnTo(offset - size) }, "Previous");
  const next = h("button", { onclick: () => offset + size < rows && turnTo(offset + size) }, "Next");
  const wanted = h("input", { type: "number", min: 0, max: rows - 1, required: true, placeholder: "Go to row" });
  wanted.ariaLabel = "Go to row";
  const pager = h(
    "div.actions",
    position,
    rows > size && [
      h("form", { onsubmit: action(outlet, () => turnTo(wanted.valueAsNumber)) }, wanted),
      previous,
      next,
      gapsOf(model.columns) > 0 && h("button", { onclick: action(outlet, toNextGap) }, "Next with gaps"),
    ],
  );
  turnTo(0);
  const hint = "Filled cells are marked, each with its 95% interval or its probability.";
  return section("Completed table", hint, pager, outlet, h("div.card.flush.completed", sheet, details));
}

async function page(model, offset, limit, details) {
  const [rows, cells] = await Promise.all([
    getRows(`${model.path}/imputed`, { offset, limit }),
    get(`${model.path}/cells`, { offset, limit, format: "json" }),
  ]);
  const filled = new Map(cells.map((cell) => [`${cell.row} ${cell.column}`, cell]));
  const cellAt = (row, { name }) => filled.get(`${row} ${name}`);
  let chosen = null;

  function choose(button, row, column) {
    if (chosen) Object.assign(chosen, { tabIndex: -1, ariaPressed: "false" });
    chosen = Object.assign(button, { tabIndex: 0, ariaPressed: "true" });
    const texts = rows[row - offset];
    const known = model.columns.filter((other) => texts[other.index] !== null && !cellAt(row, other));
    const given = new Map(known.map((other) => [other.name, texts[other.index]]));
    load(details, () => cellDetails(model, column, cellAt(row, column), texts[column.index], given));
  }

  const table = cellTable(model.columns, rows, offset, (row, column) => {
    const cell = cellAt(row, column);
    if (!cell) return null;
    const { value, doubt } = shownCell(column, cell, rows[row - offset][column.index]);
    const onclick = ({ currentTarget }) => choose(currentTarget, row, column);
    return h("button", { tabindex: -1, "aria-pressed": "false", onclick }, h("b", value), " ", h("small", doubt));
  });
  table.addEventListener("keydown", moveAmongFilled);
  return scrolling("The completed rows. Arrow keys move among the filled cells.", table);
}

/** The filled cells are one stop for Tab. Left and right go through them all; up and down stay in a column. */
function moveAmongFilled(event) {
  const step = { ArrowLeft: -1, ArrowUp: -1, ArrowRight: 1, ArrowDown: 1 }[event.key];
  if (!step || event.altKey) return;
  event.preventDefault();
  const column = /Up|Down/.test(event.key) ? `:nth-child(${event.target.closest("td").cellIndex + 1})` : "";
  const buttons = [...event.currentTarget.querySelectorAll(`td${column} button`)];
  const target = buttons[buttons.indexOf(event.target) + step];
  target?.focus();
  target?.click();
}

async function firstFilledRow(model, offset, limit) {
  for (; offset < model.dataset.rows; offset += limit, limit = Math.min(4 * limit, WIDEST_SEARCH)) {
    const cells = await get(`${model.path}/cells`, { offset, limit, format: "json" });
    if (cells.length) return cells.reduce((first, cell) => Math.min(first, cell.row), Infinity);
  }
  return null;
}
