"""A column given the type that the user asks for."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from gmdi.errors import BadInput
from gmdi.tables.cells import counts, floats, listed, located, quoted, texts
from gmdi.tables.censoring import are_censored, are_many, bounds_of, range_of_bounds
from gmdi.tables.columns import Column, ColumnType
from gmdi.tables.date_guesses import date_order
from gmdi.tables.dates import date_spelling, seconds
from gmdi.tables.labels import MOST_LEVELS, in_order
from gmdi.tables.numbers import are_whole, refuse_infinity, unread
from gmdi.tables.spelling import is_date, is_text, stored
from gmdi.tables.values import exact_floats, labels_of, numbers_of


def retype(cells: pl.Series, column: Column, type: ColumnType, levels: Sequence[object] | None = None) -> Column:
    """The same cells described as another type. `levels` declares a category's levels, and an ordinal's order."""
    cells, name = cells.alias(""), quoted(column.name)
    if levels is not None and type not in ("categorical", "ordinal"):
        raise BadInput(
            f"Column {name} is {type}, which has no levels. Make it categorical or ordinal, or drop `levels`."
        )
    strays = column.strays if {type, column.type} <= {"continuous", "integer"} else 0
    spelling = column.spelling.model_copy(update={"kind": "label" if column.censored or column.strays else column.kind})
    column = Column(name=column.name, type=type, missing=cells.null_count(), strays=strays, spelling=spelling)
    if type == "passthrough":
        return column
    if cells.null_count() == len(cells):
        raise BadInput(f"Column {name} has no values to learn from, so it cannot be {type}. Leave it as passthrough.")
    if stored(cells.dtype) is None:
        raise BadInput(f"Column {name} holds values of type {cells.dtype}, which cannot be modelled. Convert it first.")
    return _with_levels(cells, column, levels) if type in ("categorical", "ordinal") else _with_range(cells, column)


def _with_range(cells: pl.Series, column: Column) -> Column:
    name, spelling, dated = column.name, column.spelling, column.type == "datetime"
    if not (is_text(cells.dtype) or (is_date(cells.dtype) if dated else cells.dtype.is_numeric())):
        raise BadInput(
            f"Column {quoted(name)} is stored as {type(cells.dtype).__name__}, so it cannot be {column.type}. "
            "Convert it first, or choose another type."
        )
    if dated and is_text(cells.dtype):
        spelling = spelling.model_copy(update={"order": date_order(name, cells, spelling.order, None, [])})
    numbers = seconds(cells, spelling) if dated else floats(cells)
    refuse_infinity(name, cells, numbers)
    has_a_scale = not np.isnan(numbers).all() or are_many(bounds_of(cells, False))
    censored = are_censored(cells) & (not dated and has_a_scale)
    wrong = unread(cells, numbers) & ~censored & (not column.strays)
    column = column.model_copy(update={"censored": int(censored.sum())})
    if column.type == "integer":
        wrong = wrong | (np.abs(numbers - np.rint(numbers)) > 0) | (np.abs(numbers) >= 2**63)
    if wrong.any():
        raise BadInput(
            f"{located(name, cells, wrong)}, so the column cannot be {column.type}. Correct it, or choose another type."
        )
    observed = numbers[~np.isnan(numbers)]
    if not len(observed):
        observed = range_of_bounds(cells, column.type == "integer")
    if not dated:
        spelling = spelling.model_copy(update={"kind": "number", "whole": are_whole(observed)})
    elif spelling.kind != "date":
        spelling = date_spelling(cells, numbers, spelling)
    return column.model_copy(update={"min": float(observed.min()), "max": float(observed.max()), "spelling": spelling})


def _with_levels(cells: pl.Series, column: Column, declared: Sequence[object] | None) -> Column:
    name = quoted(column.name)
    if max(cells.n_unique() - bool(cells.null_count()), len(declared or ())) > MOST_LEVELS:
        raise BadInput(
            f"Column {name} has more than the {MOST_LEVELS:,} levels that can be modelled. "
            "Merge the rare ones, or leave it as passthrough."
        )
    seen = _observed_levels(cells, column)
    if declared is None:
        if column.type == "ordinal" and column.kind == "label" and len(seen) > 2 and not _has_order(cells, seen):
            raise BadInput(
                f"Column {name} is ordinal, so give its `levels` from lowest to highest: {listed(seen, 10)}."
            )
        return column.model_copy(update={"levels": seen})
    column = column.model_copy(update={"levels": seen})
    levels = [_declared_level(level, cells, column) for level in declared]
    keys = floats(texts(levels)).tolist() if column.kind == "number" else levels
    if not levels or len(set(keys)) < len(levels):
        raise BadInput(f"The `levels` of column {name} must name each level once. It has {listed(seen, 10)}.")
    column = column.model_copy(update={"levels": levels})
    if (unlisted := unread(cells, numbers_of(cells, column))).any():
        raise BadInput(f"{located(column.name, cells, unlisted)}, which is not among its `levels`. Add it to them.")
    return column


def _observed_levels(cells: pl.Series, column: Column) -> list[str]:
    labels = in_order(counts(labels_of(cells)))
    if isinstance(cells.dtype, pl.Enum):
        return [level for level in cells.dtype.categories if level in labels]
    if column.kind == "label":
        return labels
    if column.kind == "date":
        return [labels[i] for i in np.argsort(seconds(texts(labels), column.spelling), kind="stable")]
    return [labels[i] for i in np.unique(exact_floats(texts(labels)), return_index=True)[1]]  # 1 and 1.0 are one


def _has_order(cells: pl.Series, levels: list[str]) -> bool:
    return isinstance(cells.dtype, pl.Enum) or all(level.isdigit() for level in levels)


def _declared_level(level: object, cells: pl.Series, column: Column) -> str:
    """As the cells spell it. A level that no cell has must be one that they could hold."""
    try:
        return (column.levels or [])[int(column.to_number(level))]
    except BadInput:
        text = texts([str(level)])
        if column.kind == "number":
            possible = np.isfinite(floats(text if is_text(cells.dtype) else text.cast(cells.dtype, strict=False))).all()
            possible &= not column.spelling.whole or are_whole(floats(text))
        elif isinstance(cells.dtype, pl.Boolean):
            possible = np.bool_(level in ("true", "false"))
        else:
            possible = np.bool_(column.kind == "label" and bool(str(level)))
        if not possible:
            raise
        return str(level)
