"""How the paper's methods read a column: as a plain number, on the scale that the user declared."""

import sys
from collections.abc import Sequence

import numpy as np

from gmdi.models import scaling
from gmdi.models.arrays import Floats
from gmdi.models.variables import Spec, Variable


def choose_variables(values: Floats, specs: Sequence[Spec]) -> list[Variable]:
    return [_number(spec, column[~np.isnan(column)]) for spec, column in zip(specs, values.T, strict=True)]


def coordinates(values: Floats, variables: Sequence[Variable]) -> Floats:
    """The data (rows, p) that the sampler sees: the columns that vary, standardised, with NaN in the gaps."""
    columns = [v.coordinate(column) for v, column in zip(variables, values.T, strict=True) if v.scale is not None]
    return np.column_stack(columns) if columns else np.empty((len(values), 0))


def _number(spec: Spec, observed: Floats) -> Variable:
    distinct = np.unique(observed).tolist()
    low, high = distinct[0], distinct[-1]
    if len(distinct) == 1:
        return Variable(spec.name, spec.kind, atoms=[low], codes=[[]], span=(low, high))
    lower, upper = scaling.support(spec, keep_sign=False)
    if spec.transform == "log" and spec.lower is None:
        lower = sys.float_info.min  # whole numbers stay positive, and yet the scale is the plain logarithm
    # A value on a bound has no finite coordinate, so it counts as a third of the way to its neighbour.
    span = (
        low if low > lower else low + (distinct[1] - low) / 3,
        high if high < upper else high - (high - distinct[-2]) / 3,
    )
    return Variable(spec.name, spec.kind, scaling.declared(spec, np.clip(observed, *span), (lower, upper)), span=span)
