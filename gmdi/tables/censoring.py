"""Censored cells, such as <0.5: text among a column's numbers, which gives only a bound."""

import re

import numpy as np
import polars as pl

from gmdi.errors import Notice
from gmdi.tables.cells import Floats, Mask, floats, located, matching

_SIGN = r"^\s*(<=?|>=?|[≤≥⩽⩾])\s*"


def without_sign(cell: str) -> str:
    return re.sub(_SIGN, "", cell)


def split_signs(cells: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Each cell's sign, which is null if it has none; and the rest of it."""
    return cells.str.extract(_SIGN), cells.str.replace(_SIGN, "")


def are_censored(cells: pl.Series) -> Mask:
    return np.asarray(np.isfinite(bounds_of(cells, False)).any(axis=1))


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
