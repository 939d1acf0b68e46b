"""Censored cells, such as <0.5: text among a column's numbers, which gives only a bound."""

import re

import numpy as np
import polars as pl

from gmdi.errors import Notice
from gmdi.tables.cells import Floats, Mask, floats, located, matching, quoted
from gmdi.tables.numbers import FEW_NUMBERS

_SIGN = r"^\s*(<=?|>=?|[≤≥⩽⩾])\s*"


def without_sign(cell: str) -> str:
    return re.sub(_SIGN, "", cell)


def split_signs(cells: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Each cell's sign, which is null if it has none; and the rest of it."""
    return cells.str.extract(_SIGN), cells.str.replace(_SIGN, "")


def are_censored(cells: pl.Series) -> Mask:
    return np.asarray(np.isfinite(bounds_of(cells, False)).any(axis=1))


def are_many(limits: Floats) -> bool:
    """Whether bounds have too many different limits to be a category's levels, as `<40` and `>=40` are."""
    return len(np.unique(limits[np.isfinite(limits)])) > FEW_NUMBERS


def range_of_bounds(cells: pl.Series, is_whole: bool) -> Floats:
    """The least and the greatest end of the censored cells. It stands for the range of a column with no exact value."""
    bounds = bounds_of(cells, is_whole)
    ends = bounds[np.isfinite(bounds)]
    return np.array([ends.min(), ends.max()])


def bounds_of(cells: pl.Series, is_whole: bool) -> Floats:
    """(cells, 2) the least and the greatest value that each may have. Those of other cells are infinite."""
    bounds = np.tile([-np.inf, np.inf], (len(cells), 1))
    if not isinstance(cells.dtype, pl.String):
        return bounds
    signs, rest = split_signs(cells)
    limits, is_strict = floats(rest), matching(signs, "[<>]")
    for end, pattern, inwards in [(0, ">=?|[≥⩾]", 1), (1, "<=?|[≤⩽]", -1)]:
        own = matching(signs, pattern) & np.isfinite(limits)
        inner = np.where(is_strict, np.nextafter(limits, inwards * np.inf), limits)[own]
        bounds[own, end] = inwards * np.ceil(inwards * inner) + 0.0 if is_whole else inner
    return bounds


def censored_warning(name: str, cells: pl.Series) -> Notice:
    message = (
        f"{located(name, cells, are_censored(cells))}. Such a cell is censored: it informs the fit, and is filled "
        "within its bound."
    )
    return Notice(code="censored", column=name, message=message)


def one_sided_warning(name: str, cells: pl.Series) -> list[Notice]:
    """For a column of nothing but bounds: a warning if they all point the same way."""
    has_lower, has_upper = (np.isfinite(ends).any() for ends in bounds_of(cells, False).T)
    if has_lower and has_upper:
        return []
    message = (
        f"Column {quoted(name)} has only {'lower' if has_lower else 'upper'} bounds, so the data cannot say how far "
        "beyond them its values lie. Do not rely on the size of its filled values."
    )
    return [Notice(code="censored", column=name, message=message)]
