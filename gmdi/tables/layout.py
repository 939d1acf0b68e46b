"""Where the table is among a file's rows: titles above it, units under its header, totals and notes below."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
import polars as pl

from gmdi.errors import BadInput, Notice
from gmdi.tables.cells import among, floats, gaps, listed, matching, quoted
from gmdi.tables.dates import date_shape
from gmdi.tables.gaps import is_no_value
from gmdi.tables.numbers import UNIT, looks_numeric
from gmdi.tables.options import ReadOptions
from gmdi.tables.table import Grid

Row = Sequence[str]

HEAD_ROWS = 60  # how far down a header is looked for

_TOTAL = re.compile(
    r"(?i)((grand |sub-?)?totals?( g[eé]n[eé]ral| geral)?|sum|summe|(ins)?gesamt(summe|ergebnis)?|totale|(eind)?totaal"
    r"|suma|razem|average|mean|итого|всего|合計|総計|合计|总计|합계)( \(.*\))?:?"
)
_NOTE = re.compile(r"(?is)(```|#\s|\*+\s?\w|(sources?|notes?)\s*:|\(\d+ rows?( affected)?\)).*")
_UNIT = re.compile(rf"{UNIT}|[(\[].*[)\]]|s|h|K|V|[lL]|units?|years|days|\w+/\w+|:?---+:?")


def find_header(head: Sequence[Row], options: ReadOptions, warnings: list[Notice]) -> int:
    """The index of the row of column names among a file's first rows; -1 if the user says that there is none."""
    if options.header_row is not None:
        if options.header_row > len(head) or (options.header_row and not _filled(head[options.header_row - 1])):
            raise BadInput(f"Row {options.header_row} holds no column names. Correct header_row, which counts from 1.")
        return options.header_row - 1
    rows = [(index, row) for index, row in enumerate(head) if _filled(row)]
    if not rows:
        raise BadInput("The file holds no table. Send one with a row of column names and rows of data below it.")
    at = _after_preamble(rows, options) or _header_among([row for _, row in rows])
    if at:
        message = (
            f"The column names were taken from row {rows[at][0] + 1}, and what is above it was skipped, starting with "
            f"{quoted(_filled(rows[0][1])[0])}. If they are in another row, set header_row."
        )
        warnings.append(Notice(code="rows_above_header", message=message))
    if _looks_like_data(rows[at][1], [row for _, row in rows[at + 1 : at + 6]]):
        message = (
            f"Row {rows[at][0] + 1} was taken as the column names, though it looks like data: "
            f"{listed(rows[at][1])}. If the table has no names, set header_row=0."
        )
        warnings.append(Notice(code="numeric_header", message=message))
    return rows[at][0]


def named(names: Row | None, columns: Sequence[pl.Series]) -> dict[str, pl.Series]:
    """The columns by name, without those that have neither a name nor a value."""
    if names is None:
        names = [f"column_{j + 1}" for j in range(len(columns))]
    pairs = [
        (name, cells) for name, cells in zip(names, columns, strict=True) if name.strip() or not _blank(cells).all()
    ]
    refuse_duplicates([name for name, _ in pairs])
    return dict(pairs)


def refuse_duplicates(names: Sequence[str]) -> None:
    if len(set(names)) < len(names):
        name = next(name for name, times in Counter(names).items() if times > 1)
        what = f"is named {quoted(name)}" if name else "has no name"
        raise BadInput(
            f"More than one column {what}. Give each column a name of its own, or set header_row if the names are "
            "in another row (0 if there are none)."
        )


def require_cells(grid: Grid) -> None:
    if not grid.columns:
        raise BadInput("The table has no columns. Send one with named columns and rows of data.")
    if not len(next(iter(grid.columns.values()))):
        raise BadInput(f"The table has no rows, only the column names {listed(grid.columns)}. Send rows of data too.")


def trim(grid: Grid, options: ReadOptions, new_rows: bool) -> None:
    """Drops a row of units at the top of the text cells, and the totals, notes and empty rows at the bottom.

    Among `new_rows`, one that is empty, or that happens to be the sum of the others, is a row like any other.
    """
    require_cells(grid)
    columns = list(grid.columns.values())
    start, end = 0, len(columns[0])
    if end > 2 and _is_units([cells.head(12).to_list() for cells in columns], options):
        start = 1
        message = (
            f"The row under the column names holds units, not data, and was dropped: {listed(_row(columns, 0))}. "
            "If those are the names, set header_row."
        )
        grid.warnings.append(Notice(code="units_row", message=message))
    if options.footer_rows is not None:
        end = max(_last_filled(columns, end) - options.footer_rows, start) if options.footer_rows else end
    elif end > 2:
        while (last := _last_filled(columns, end)) > start + 1 and (
            _is_footer(columns, last - 1) or (not new_rows and _is_sum(columns, last - 1))
        ):
            end = last - 1
            message = (
                f"A row at the end holds a total or a note, not data, and was dropped: {listed(_row(columns, end))}. "
                "To keep it, set footer_rows=0."
            )
            grid.warnings.append(Notice(code="footer_row", message=message))
            if len(columns[0]) - end > HEAD_ROWS:
                break
    if not new_rows and len(columns) > 1 and (last := _last_filled(columns, end)) < end:
        message = f"The last {end - last:,} of the rows held nothing but separators, and were dropped."
        grid.warnings.append(Notice(code="trailing_rows", message=message))
        end = last
    if end - start < len(columns[0]):
        grid.columns = {name: cells.slice(start, max(end - start, 0)) for name, cells in grid.columns.items()}
        require_cells(grid)


def _filled(row: Row) -> list[str]:
    return [cell for cell in row if cell and not cell.isspace()]


def _row(columns: Sequence[pl.Series], index: int) -> list[str]:
    return _filled([cells[index] for cells in columns])


def _blank(cells: pl.Series) -> np.ndarray:
    return gaps(cells) | matching(cells, r"[\s\x1c-\x1f]*")  # what Python's strip takes off


def _last_filled(columns: Sequence[pl.Series], end: int) -> int:
    """How many of the first `end` rows are left when the empty ones at the bottom are taken off."""
    if end == 0 or any((cells[end - 1] or "").strip() for cells in columns):
        return end
    last = 0
    for cells in columns:
        filled = np.flatnonzero(~_blank(cells.slice(last, end - last)))
        last += int(filled[-1]) + 1 if len(filled) else 0
    return last


def _is_value(cell: str) -> bool:
    return looks_numeric(cell) or date_shape(cell.strip()) is not None


def _is_words(row: Row) -> bool:
    return not any(_is_value(cell) for cell in _filled(row))


def _after_preamble(rows: Sequence[tuple[int, Row]], options: ReadOptions) -> int:
    """Where the names are, if a blank line parts them from lines such as `Station,Oslo`; otherwise 0."""
    starts = [at for at in range(1, len(rows)) if rows[at][0] > rows[at - 1][0] + 1]
    if len(starts) != 1:
        return 0
    at, cells = starts[0], [row for _, row in rows]
    above, names, below = cells[:at], cells[at], cells[at + 1 :]
    if len(below) <= at or any(len(_filled(row)) > 2 or _is_value(row[0]) for row in above):
        return 0
    if not _is_words(names) or any(is_no_value(name, options) or _UNIT.fullmatch(name) for name in names):
        return 0
    return at if all(len(row) == len(names) and not _is_words(row) for row in below[:3]) and len(names) > 1 else 0


def _header_among(rows: Sequence[Row]) -> int:
    at = 0
    while at < len(rows) - 1 and _is_comment(rows[at], rows[at + 1 :]):
        at += 1
    lengths = Counter(len(row) for row in rows[at:] if len(row) > 1)
    width = max(lengths, key=lambda length: (lengths[length], -length), default=1)
    if len(_filled(rows[at])) == len(rows[at]) >= width:
        return at
    sizes = [len(_filled(row[:width])) for row in rows]
    fullest = sizes.index(max(sizes[at:]), at)
    for index in range(at, fullest):
        if sizes[index] == sizes[fullest] - 1 and not rows[index][0].strip():
            return index  # only the column of row labels has no name
    if _is_words(rows[fullest]) and not all(_is_words(row) for row in rows[fullest + 1 :]):
        return fullest
    # A title is much shorter than the names. If what follows it is values alone, it was the names after all.
    index = next(index for index in range(at, fullest + 1) if 2 * sizes[index] > sizes[fullest])
    if index > at and (all(map(_is_value, _filled(rows[index]))) or _names_values(rows[index - 1], rows[index:])):
        return index - 1
    return index


def _names_values(row: Row, below: Sequence[Row]) -> bool:
    """Whether the row has a name above each number of the next, which looks like data."""
    names = [name for name, cell in zip_longest(row, below[0], fillvalue="") if looks_numeric(cell)]
    return len(_filled(names)) == len(names) > 1 and _looks_like_data(below[0], below[1:6])


def _is_comment(row: Row, below: Sequence[Row]) -> bool:
    if row[0].startswith("```"):
        return True
    if not row[0].startswith(("#", "//")):
        return False
    following = below[0]
    if following[0].startswith(("#", "//")):
        return not all(later[0].startswith(("#", "//")) for later in below)
    if len(row) != len(following) or len(_filled(row)) < len(_filled(following)) - 1:
        return True
    return row[0].startswith("# ") and _is_words(following) and not all(_is_words(later) for later in below)


def _looks_like_data(names: Row, below: Sequence[Row]) -> bool:
    numeric = [looks_numeric(name) for name in names]
    numbers = [name.strip() for name in names if looks_numeric(name)]
    if not numbers or not below:
        return False
    first = int(numbers[0]) if re.fullmatch(r"[01]|(19|20)[0-9]{2}", numbers[0]) else None
    if first is not None and numbers == [str(first + j) for j in range(max(len(numbers), 2))]:
        return False  # years, or columns that are numbered
    return all(numeric[j] for row in below for j, cell in enumerate(row[: len(names)]) if looks_numeric(cell))


def _is_units(heads: Sequence[list[str | None]], options: ReadOptions) -> bool:
    """Whether the first row has words above the columns of numbers, and nothing that the rows below it might have."""
    firsts = [(head[0] or "").strip() for head in heads]
    if not _is_words(firsts) or any(re.match(r"[<>≤≥]", first) for first in firsts):
        return False
    units = []
    for first, head in zip(firsts, heads, strict=True):
        values = [cell.strip() for cell in head[1:] if cell and not is_no_value(cell, options)]
        if first in values:
            return False
        if values and not is_no_value(first, options) and all(looks_numeric(cell) for cell in values):
            units.append(first)
    return len(set(units)) > 1 or any(_UNIT.fullmatch(unit) for unit in units)


def _is_footer(columns: Sequence[pl.Series], index: int) -> bool:
    first = next(cells for cells in columns if (cells[index] or "").strip())
    label = first[index]
    if _TOTAL.fullmatch(label.strip()):
        others = _row(columns, index)[1:]
        is_footer = any(map(looks_numeric, others)) and all(looks_numeric(cell) or len(cell) < 4 for cell in others)
    elif _NOTE.fullmatch(label.strip()):
        is_footer = first is columns[0] and len(_row(columns, index)) == 1 and (len(columns) > 1 or label == "```")
    else:
        return False
    return is_footer and among(first, [label]).sum() == 1  # a word that other rows have too is a level


def _is_sum(columns: Sequence[pl.Series], index: int) -> bool:
    """Whether each number in the row, of two or more, is the total of the several above it, whatever its label."""
    totals = 0
    for cells in columns:
        if looks_numeric(cells[index] or ""):
            numbers = floats(cells.head(index + 1))
            above = numbers[:-1][np.isfinite(numbers[:-1])]
            with np.errstate(over="ignore", invalid="ignore"):
                if not np.isclose(above.sum(), numbers[-1], rtol=1e-6, atol=0):
                    return False
            totals += bool(np.count_nonzero(above) >= 5 and numbers[-1])
    return totals > 1
