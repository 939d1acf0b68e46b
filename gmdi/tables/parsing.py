"""Text cells read as numbers or as dates, with those that are neither pointed out."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from gmdi.errors import BadInput, Notice
from gmdi.tables.cells import Floats, Mask, among, counts, floats, gaps, located, quoted, replaced, sample, taken
from gmdi.tables.censoring import censored_warning, split_signs, without_sign
from gmdi.tables.dates import are_seasons, date_order, date_shape, date_spelling, seconds, short_years
from gmdi.tables.gaps import SPREADSHEET_ERRORS, gap_codes, is_no_value
from gmdi.tables.numbers import Marks, looks_numeric, refuse_infinity, rewritten, unread
from gmdi.tables.options import DateOrder, DecimalMark, ReadOptions
from gmdi.tables.spelling import Kind, Spelling

FEW_NUMBERS = 12  # as many as a rating scale has
_ADDRESS = re.compile(r"(?:(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)(?:\.(?=\d)|$)){4}")  # IPv4, not thousands


@dataclass(frozen=True)
class Parsed:
    cells: pl.Series  # null in a gap; what a stray cell holds is not defined
    numbers: Floats
    strays: Mask
    spelling: Spelling
    warnings: list[Notice]
    limits: Floats = field(default_factory=lambda: np.empty(0))  # of the censored cells, whose `numbers` are NaN


def likely_kind(cells: pl.Series, options: ReadOptions) -> Kind:
    """What at least half of a column's cells look like, or most of its many different values."""
    tally = Counter(sample(cells, 400))
    values = {unicodedata.normalize("NFKC", c).strip(): n for c, n in tally.items() if not is_no_value(c, options)}
    if not values and len(cells) > 400:  # a nearly empty column, whose gaps are spelt out
        values = {cell.strip(): n for cell, n in counts(cells).items() if not is_no_value(cell, options)}
    if are_seasons(values) or all(map(_ADDRESS.fullmatch, values)):
        return "label"
    dates = {cell for cell in values if date_shape(cell)}
    numbers = {cell for cell in values if cell not in dates and (looks_numeric(cell) or _is_infinity(cell))}
    numbers |= {cell for cell in values if numbers and cell[:1] in "<>≤≥⩽⩾" and looks_numeric(without_sign(cell))}
    half = max(sum(values.values()) / 2, 1)
    if sum(values[cell] for cell in numbers) >= half or len(numbers) > max(len(values) / 2, FEW_NUMBERS):
        return "number"
    return "date" if sum(values[cell] for cell in dates) >= half else "label"


def parse_numbers(name: str, cells: pl.Series, marks: Marks) -> Parsed:
    warnings: list[Notice] = []
    mark: DecimalMark = "."
    numbers = floats(cells)
    strays = unread(cells, numbers)
    if strays.any():
        cells = _without_no_values(name, cells, strays, marks.options, warnings)
        strays = unread(cells, numbers)
    if marks.options.na:
        cells = replaced(cells, dict.fromkeys(marks.options.na))
        numbers = floats(cells)
    written, signs = cells, None
    if strays.any() or marks.may_be_grouped(cells):
        refuse_infinity(name, cells, floats(cells.str.strip_chars().str.replace("∞", "inf", literal=True)))
        signs, cells = split_signs(cells)
        cells, mark = rewritten(name, cells, marks, warnings)
        numbers = floats(cells)
        strays = unread(written, numbers)
    refuse_infinity(name, written, numbers)
    limits: Floats = np.empty(0)
    if signs is not None and (censored := ~gaps(signs) & ~strays).any():
        cells, limits = signs.fill_null("") + cells, numbers[censored]
        numbers = floats(cells)
        warnings.append(censored_warning(name, cells))
    if codes := gap_codes(marks.options):
        cells = cells.clone().scatter(np.flatnonzero(np.isin(numbers, codes)), None)
        numbers = floats(cells)
    return Parsed(cells, numbers, strays, Spelling(kind="number", decimal=mark), warnings, limits)


def parse_dates(name: str, cells: pl.Series, options: ReadOptions, usual: DateOrder | None = None) -> Parsed:
    warnings: list[Notice] = []
    cells = _without_no_values(name, cells, np.ones(len(cells), bool), options, warnings).str.strip_chars()
    order = date_order(name, cells, options.date_order or usual, warnings)
    numbers = seconds(cells, order)
    if usual is None:
        warnings += short_years(name, cells, order)
    return Parsed(cells, numbers, unread(cells, numbers), date_spelling(cells, numbers, order), warnings)


def stray_cell(name: str, cells: pl.Series, parsed: Parsed, or_else: str = "") -> BadInput:
    cell = str(cells[int(parsed.strays.argmax())]).strip()
    return BadInput(
        f"{located(name, cells, parsed.strays)}, which is not a {parsed.spelling.kind} like the rest of the column. "
        f"Correct it, or set na={quoted(cell)} to have it filled{or_else}."
    )


def _without_no_values(
    name: str, cells: pl.Series, suspects: Mask, options: ReadOptions, warnings: list[Notice]
) -> pl.Series:
    words = taken(cells, np.flatnonzero(suspects))
    if len(words) > 10_000:  # spares a Python loop over a million dates
        words = words.filter(~words.str.contains("[0-9]") | words.is_in([*options.na, *SPREADSHEET_ERRORS]))
    found = [word for word in counts(words) if is_no_value(word, options)]
    if errors := [word for word in found if word.strip() in SPREADSHEET_ERRORS and word not in options.na]:
        message = f"{located(name, cells, among(cells, errors))}, a spreadsheet's error. It was read as a gap."
        warnings.append(Notice(code="spreadsheet_error", column=name, message=message))
    return replaced(cells, dict.fromkeys(found))


def _is_infinity(cell: str) -> bool:
    return cell.lower().lstrip("+-") in ("inf", "infinity", "∞")
