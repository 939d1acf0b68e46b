"""Text cells read as numbers or as dates, with those that are neither pointed out."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from gmdi.errors import Notice
from gmdi.tables.cells import (
    Floats,
    Mask,
    among,
    counts,
    floats,
    gaps,
    listed,
    located,
    quoted,
    replaced,
    sample,
    taken,
)
from gmdi.tables.censoring import censored_warning, split_signs, without_sign
from gmdi.tables.date_guesses import are_not_dates, date_order, latest_date
from gmdi.tables.dates import date_shape, date_spelling, seconds
from gmdi.tables.gaps import SPREADSHEET_ERRORS, gap_codes, is_no_value
from gmdi.tables.marks import Marks
from gmdi.tables.numbers import FEW_NUMBERS, SUFFIX, have_suffixes, looks_numeric, refuse_infinity, unread
from gmdi.tables.options import DecimalMark, ReadOptions
from gmdi.tables.rewriting import rewritten
from gmdi.tables.spelling import Kind, Spelling

_ADDRESS = re.compile(r"(?:(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)(?:\.(?=\d)|$)){4}")  # IPv4, not thousands


@dataclass(frozen=True)
class Parsed:
    cells: pl.Series  # null in a gap; a stray cell is as it was written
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
    if are_not_dates(list(values)) or all(map(_ADDRESS.fullmatch, values)):
        return "label"
    dates = {cell for cell in values if date_shape(cell)}
    numbers = {cell for cell in values if cell not in dates and (looks_numeric(cell) or _is_infinity(cell))}
    bounds = {cell for cell in values if cell[:1] in "<>≤≥⩽⩾" and looks_numeric(without_sign(cell))}
    if numbers or len({without_sign(cell) for cell in bounds}) > FEW_NUMBERS:  # a few alone are labels
        numbers |= bounds
    numbers |= {cell for cell in values if re.search(SUFFIX, cell)} if have_suffixes(values) else set()
    half = max(sum(values.values()) / 2, 1)
    if sum(values[cell] for cell in numbers) >= half or len(numbers) > max(len(values) / 2, FEW_NUMBERS):
        return "number"
    return "date" if sum(values[cell] for cell in dates) >= half else "label"


def parse_numbers(name: str, cells: pl.Series, numbers: Floats, marks: Marks) -> Parsed:
    """`numbers` are those of the cells that are plain."""
    warnings: list[Notice] = []
    mark: DecimalMark = "."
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
        cells = written.zip_with(pl.Series(strays), signs.fill_null("") + cells)
    refuse_infinity(name, written, numbers)
    limits: Floats = np.empty(0)
    if signs is not None and (censored := ~gaps(signs) & ~strays).any():
        limits, numbers = numbers[censored], floats(cells)
        warnings.append(censored_warning(name, cells))
    if codes := gap_codes(marks.options):
        cells = cells.clone().scatter(np.flatnonzero(np.isin(numbers, codes)), None)
        numbers = floats(cells)
    return Parsed(cells, numbers, strays, Spelling(kind="number", decimal=mark), warnings, limits)


def parse_dates(name: str, cells: pl.Series, marks: Marks, fitted: Spelling | None = None) -> Parsed:
    """New rows follow the spelling of the column that was `fitted`."""
    warnings: list[Notice] = []
    written = _without_no_values(name, cells, np.ones(len(cells), bool), marks.options, warnings)
    cells = written.str.strip_chars()
    given = marks.options.date_order or (fitted.order if fitted else None)
    order = date_order(name, cells, given, marks.date_order, warnings)
    is_known = fitted and (fitted.order or fitted.latest)
    latest = fitted.latest if fitted and is_known else latest_date(name, cells, order, warnings)
    numbers = seconds(cells, reading := Spelling(order=order, latest=latest))
    return Parsed(cells, numbers, unread(cells, numbers), date_spelling(cells, numbers, reading), warnings)


def strays_warning(name: str, parsed: Parsed) -> Notice:
    words = counts(parsed.cells.filter(parsed.strays))
    common = sorted(words, key=lambda word: (-words[word], word))
    message = (
        f"{located(name, parsed.cells, parsed.strays)} among {parsed.spelling.kind}s. Such cells ({listed(common)}) "
        f"come back as written, and are not used. To have them filled, set na_in={quoted(f'{name}:{common[0]}')}; "
        f"if the column holds labels, set text={quoted(name)}."
    )
    return Notice(code="stray_cells", column=name, message=message)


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
