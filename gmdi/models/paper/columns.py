"""How the paper's methods read a column: as a plain number, on the scale that the user declared."""

import sys
from collections.abc import Mapping, Sequence

import numpy as np

from gmdi.models import scale_selection
from gmdi.models.arrays import Floats
from gmdi.models.variables import Variable
from gmdi.tables import Column, ColumnOptions


def choose_variables(
    values: Floats, columns: Sequence[Column], declared: Mapping[str, ColumnOptions]
) -> list[Variable]:
    return [_number(c, declared[c.name], cells[~np.isnan(cells)]) for c, cells in zip(columns, values.T, strict=True)]


def coordinates(values: Floats, variables: Sequence[Variable]) -> Floats:
    """The data (rows, p) that the sampler sees: the columns that vary, standardised, with NaN in the gaps."""
    columns = [v.coordinate(column) for v, column in zip(variables, values.T, strict=True) if v.scale is not None]
    return np.column_stack(columns) if columns else np.empty((len(values), 0))


def _number(column: Column, declared: ColumnOptions, observed: Floats) -> Variable:
    distinct = np.unique(observed).tolist()
    low, high = distinct[0], distinct[-1]
    if len(distinct) == 1:
        return Variable(column.name, column.type, atoms=[low], span=(low, high))
    lower, upper = scale_selection.support(column, declared, low if column.min is None else column.min, keep_sign=False)
    if declared.transform == "log" and declared.min is None:
        lower = sys.float_info.min  # whole numbers stay positive, and yet the scale is the plain logarithm
    # A value on a bound has no finite coordinate, so it counts as a third of the way to its neighbour.
    span = (
        low if low > lower else low + (distinct[1] - low) / 3,
        high if high < upper else high - (high - distinct[-2]) / 3,
    )
    scale = scale_selection.named(declared.transform, np.clip(observed, *span), (lower, upper))
    return Variable(column.name, column.type, scale, span=span)
