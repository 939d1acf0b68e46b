"""New rows for a table whose columns are already known."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from gmdi.errors import BadInput, Notice
from gmdi.tables.cells import counts, floats, gaps, listed, located, matching, quoted, replaced
from gmdi.tables.censoring import are_censored
from gmdi.tables.columns import Column
from gmdi.tables.dates import date_texts, refuse_far_dates, seconds
from gmdi.tables.formats import read_grid
from gmdi.tables.gaps import is_gap
from gmdi.tables.inference import native_gaps
from gmdi.tables.labels import longest_text, spaced, tidy, without_gaps
from gmdi.tables.marks import Marks
from gmdi.tables.numbers import refuse_infinity, unread
from gmdi.tables.options import ReadLimits, ReadOptions
from gmdi.tables.parsing import Parsed, parse_dates, parse_numbers, strays_warning
from gmdi.tables.reading import DEFAULT_LIMITS, DEFAULT_OPTIONS
from gmdi.tables.shelf import Shelf
from gmdi.tables.spelling import Spelling, is_date, is_text, stored
from gmdi.tables.table import Table
from gmdi.tables.values import empty_cells, labels_of, numbers_of


def read_rows(
    source: bytes | Path,
    columns: Sequence[Column],
    options: ReadOptions = DEFAULT_OPTIONS,
    limits: ReadLimits = DEFAULT_LIMITS,
) -> Table:
    """Rows that have any of `columns`, in any order. Nothing is inferred, so no row depends on its neighbours."""
    grid = read_grid(source, options, limits, new_rows=True)
    if grid.dialect.header_row == 0 and options.header_row is None and "column_1" not in (c.name for c in columns):
        grid = read_grid(source, options.model_copy(update={"header_row": 1}), limits, new_rows=True)
    known = _matched(list(grid.columns), columns)
    marks = Marks(grid, options)
    if grid.dialect.delimiter not in (",", None):
        marks.usual = "," if any(column.spelling.decimal == "," for column in columns) else None
    frame, described = Shelf(), []
    for column, cells in zip(known, grid.columns.values(), strict=True):
        frame[column.name] = cells = _conformed(cells, column, marks.of_column(column.name))
        described.append(_described(cells, column, grid.typed))
    return Table(frame, described, grid.dialect, grid.warnings)


def _matched(names: list[str], columns: Sequence[Column]) -> list[Column]:
    known = {column.name: column for column in columns}
    if not known.keys() >= set(names):
        known = {tidy(column.name): column for column in columns} | known
    if unknown := [name for name in names if name not in known and tidy(name) not in known]:
        raise BadInput(
            f"The fitted table has no column {listed(unknown)}. Leave out what is not among its columns: "
            f"{listed([column.name for column in columns], 20)}."
        )
    matched = [known[name if name in known else tidy(name)] for name in names]
    if len({column.name for column in matched}) < len(matched):
        raise BadInput(f"Two of the columns {listed(names, 20)} name the same column of the fitted table. Keep one.")
    return matched


def _conformed(cells: pl.Series, column: Column, marks: Marks) -> pl.Series:
    """The cells as `encode` and `fill` can take them for the fitted column."""
    if is_date(cells.dtype):
        refuse_far_dates(column.name, seconds(cells))
    if column.type == "passthrough":
        return without_gaps(cells, marks.options) if is_text(cells.dtype) and not marks.grid.typed else cells
    if not is_text(cells.dtype):
        cells = _native(native_gaps(cells, marks.options), column)
    if cells.null_count() == len(cells):
        return cells
    if column.kind == "number":
        cells = _numbers(cells, column, marks)
    elif column.type == "datetime":
        cells = _dates(cells, column, marks) if is_text(cells.dtype) else cells
    elif is_text(cells.dtype):
        cells = _labels(cells, column, marks)
    if column.levels is not None and (unseen := unread(cells, numbers_of(cells, column))).any():
        message = (
            f"{located(column.name, cells, unseen)}, a level that the fit has not seen. "
            "It is kept, and treated as unknown."
        )
        marks.grid.warnings.append(Notice(code="unseen_level", column=column.name, message=message))
    return cells


def _native(cells: pl.Series, column: Column) -> pl.Series:
    """Typed cells stay so if their dtype suits the column. Otherwise they are read as text."""
    dtype, fitted = cells.dtype, empty_cells(column, len(cells))
    if column.levels is None:
        suits = is_date(dtype) if column.type == "datetime" else dtype.is_numeric()
    else:
        suits = dtype == fitted.dtype or (isinstance(dtype, pl.Categorical | pl.Enum) and column.kind == "label")
    if suits:
        return cells
    if cells.null_count() == len(cells):
        return fitted
    if stored(dtype) is None:
        raise BadInput(f"Column {quoted(column.name)} is {column.type}, but these rows hold {dtype}. Convert it first.")
    return labels_of(cells)


def _numbers(cells: pl.Series, column: Column, marks: Marks) -> pl.Series:
    if not is_text(cells.dtype):
        refuse_infinity(column.name, cells)
        return cells
    parsed = parse_numbers(column.name, cells, floats(cells), marks)
    _warn(column, parsed, marks)
    return parsed.cells


def _dates(cells: pl.Series, column: Column, marks: Marks) -> pl.Series:
    parsed = parse_dates(column.name, cells, marks, column.spelling)
    _warn(column, parsed, marks)
    if parsed.spelling.order in (None, column.spelling.order) and parsed.spelling.latest == column.spelling.latest:
        return parsed.cells
    # The fitted column would read these with day and month the other way round, or not at all.
    rows = np.flatnonzero(~np.isnan(parsed.numbers))
    return parsed.cells.scatter(rows, date_texts(parsed.numbers[rows], Spelling()))


def _warn(column: Column, parsed: Parsed, marks: Marks) -> None:
    marks.grid.warnings += parsed.warnings
    if parsed.strays.any() and column.levels is None:
        marks.grid.warnings.append(strays_warning(column.name, parsed))


def _labels(cells: pl.Series, column: Column, marks: Marks) -> pl.Series:
    levels = set(column.levels or ())
    alike = {spaced(level): level for level in sorted(levels) if level == tidy(level)}
    changes: dict[str, str | None] = {}
    for label in counts(cells):
        if label in levels:
            continue
        if is_gap(label, marks.options) and tidy(label) not in levels:
            changes[label] = None
        elif label.lower() in ("true", "false"):  # each format has its own way with these
            changes[label] = next((level for level in sorted(levels) if level.lower() == label.lower()), label)
        elif tidy(label) in levels or spaced(label) in alike:
            changes[label] = tidy(label) if tidy(label) in levels else alike[spaced(label)]
    return replaced(cells, changes)


def _described(cells: pl.Series, column: Column, typed: bool) -> Column:
    """The fitted column, changed where writing these cells out needs it."""
    spelling, text = column.spelling, is_text(cells.dtype) and not typed
    changes: dict[str, object] = {}
    if not (text and spelling.text):
        changes |= {"text": text, "dtype": None if text else stored(cells.dtype)}
    if is_text(cells.dtype):
        if column.kind == "label":
            changes |= {"longest": longest} if (longest := longest_text(cells)) else {}
        elif column.type == "passthrough" or (column.kind == "date" and column.levels is not None):
            # These were not checked, so they stay text unless they are plainly numbers.
            plain = column.kind == "number" and (gaps(cells) | matching(cells, "0|-?[1-9][0-9]{0,14}")).all()
            changes |= {} if plain else {"kind": "label"}
        elif spelling.whole and _has_fractions(cells):
            changes["whole"] = False
            column = column.model_copy(update={"type": "continuous"}) if column.type == "integer" else column
    spelling = spelling.model_copy(update=changes) if changes else spelling
    words = 0
    if is_text(cells.dtype) and (column.type == "datetime" or (column.kind == "number" and spelling.kind != "label")):
        words = int(unread(cells, seconds(cells, spelling) if column.type == "datetime" else floats(cells)).sum())
    censored = int(are_censored(cells).sum()) if words and column.type in ("continuous", "integer") else 0
    counted = {"missing": cells.null_count(), "censored": censored, "strays": words - censored}
    return column.model_copy(update=counted | {"spelling": spelling})


def _has_fractions(cells: pl.Series) -> bool:
    """Or numbers too large for an integer."""
    return any(number % 1 > 0 or abs(number) >= 2**63 for number in floats(cells).tolist())
