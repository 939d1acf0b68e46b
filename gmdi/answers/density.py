"""Joint, marginal and conditional densities on a grid."""

import math
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field

from gmdi.answers.conditions import LEVEL, WARNINGS, Given, Query, Value, condition_values, row_warnings
from gmdi.answers.lines import deduce_where_asked, lines, refuse_blanks
from gmdi.answers.model import Model
from gmdi.errors import BadInput, Notice
from gmdi.models.arrays import Floats
from gmdi.models.known import Known
from gmdi.models.variables import Variable
from gmdi.tables import Column

MARGIN = 0.1  # of the data's range, added at each end of an axis


class Range(Query):
    """Evenly spaced points. With no ends: every level or value of a column that has few, or a range that covers it."""

    min: float | str | None = Field(default=None, description="The first point. Default: just below the data.")
    max: float | str | None = Field(default=None, description="The last point. Default: just above the data.")
    points: int = Field(default=100, ge=2, le=10**9, description="How many, with both ends.")


class DensityQuery(Query):
    grid: dict[str, Annotated[list[Value], Field(min_length=1, fail_fast=True)] | Range] = Field(
        min_length=1,
        max_length=8,
        fail_fast=True,
        description="Each axis: its points, or a range. Columns named neither here nor in `given` are integrated out.",
        examples=[{"Ozone": [10, 20, 40], "Temp": {"min": 50, "max": 100, "points": 80}}],
    )
    given: Given = Field(default={}, description="Known values.", examples=[{"Wind": 8}])
    cumulative: bool = Field(default=False, description="Give the CDF of the one axis, in the same fields.")
    level: float = LEVEL


class PointMass(BaseModel):
    value: Value = Field(description="A value that many rows have exactly, such as zero or a cap.")
    probability: float = Field(description="Of exactly that value, under `given`.")


class DensityAnswer(BaseModel):
    axes: dict[str, list[Value]] = Field(description="The points of each axis, in the order of `grid`.")
    density: list[Any] = Field(
        description="The posterior mean, nested in the order of `grid`. Along an axis of levels, or of a number that "
        "has only a few values, it is a probability."
    )
    lower: list[Any] = Field(description="With `upper`, the density's pointwise credible band.")
    upper: list[Any] = Field(description="The band's upper edge.")
    point_masses: list[PointMass] = Field(
        description="With one axis: values that have a probability of their own, which `density` leaves out."
    )
    warnings: list[Notice] = WARNINGS


def grid_points(model: Model, query: DensityQuery) -> int:
    """How many points the answer will have, without making them."""
    sizes = []
    for name, axis in query.grid.items():
        variable = model.posterior.variables[model.position(name)]
        if isinstance(axis, list):
            sizes.append(len(axis))
        elif _stands_for_all_values(axis, variable):
            sizes.append(len(variable.atoms))
        else:
            sizes.append(axis.points)
    return math.prod(sizes)


def density(model: Model, query: DensityQuery) -> DensityAnswer:
    """The posterior mean of the density on the query's grid, with a pointwise credible band."""
    given = condition_values(model, [query.given])  # (1, columns)
    positions = [model.position(name) for name in query.grid]
    _refuse_unfit_axes(model, positions, given[0], query.cumulative)
    axes = [(j, _points(model, j, axis)) for j, axis in zip(positions, query.grid.values(), strict=True)]
    refuse_blanks(model, given, wanted=np.isin(np.arange(given.shape[1]), positions))

    tails = np.array([1 - query.level, 1 + query.level]) / 2
    summaries = [
        np.vstack([line.mean(axis=0), np.quantile(line, tails, axis=0)])
        for line in model.posterior.grid(axes, given[0], query.cumulative, partial(lines, model))
    ]
    shape = [len(points) for _, points in axes]
    mean, lower, upper = np.nan_to_num(np.hstack(summaries)).reshape(3, *shape).tolist()
    lists_point_masses = len(axes) == 1 and not query.cumulative
    return DensityAnswer(
        axes={model.modelled[j].name: _as_values(model.modelled[j], points) for j, points in axes},
        density=mean,
        lower=lower,
        upper=upper,
        point_masses=_point_masses(model, positions[0], given) if lists_point_masses else [],
        warnings=row_warnings(model, Known(given)),
    )


def _refuse_unfit_axes(model: Model, positions: list[int], given: Floats, cumulative: bool) -> None:
    for j in positions:
        if not np.isnan(given[j]):
            raise BadInput(f"Column {model.modelled[j].name!r} is in both `grid` and `given`. Leave it out of one.")
    if cumulative and (len(positions) > 1 or model.modelled[positions[0]].type == "categorical"):
        raise BadInput("`cumulative` needs exactly one axis, of a column whose values have an order.")


def _stands_for_all_values(axis: Range, variable: Variable) -> bool:
    """Whether it is a range with no ends, of a column that has only a few values."""
    return variable.scale is None and axis.min is None and axis.max is None


def _points(model: Model, j: int, axis: list[Value] | Range) -> Floats:
    """An axis in the model's numbers."""
    column = model.modelled[j]
    variable = model.posterior.variables[j]
    if isinstance(axis, list):
        return np.array([column.to_number(value) for value in axis])
    if _stands_for_all_values(axis, variable):
        return variable.atom_values
    if variable.is_category:
        raise BadInput(f"Column {column.name!r} has levels, not a range. List some, or give {{}} for all of them.")
    low, high = _default_ends(variable)
    if axis.min is not None:
        low = column.to_number(axis.min)
    if axis.max is not None:
        high = column.to_number(axis.max)
    if not (low < high and math.isfinite(high - low)):
        raise BadInput(f"The axis of {column.name!r} would run from {low:g} to {high:g}. Set `min` below `max`.")
    return np.linspace(low, high, axis.points)


def _default_ends(variable: Variable) -> tuple[float, float]:
    """A little beyond the data, but within what the column can be."""
    low, high = variable.span
    if variable.scale is None:
        return low, high
    margin = MARGIN * (high - low)
    return max(low - margin, variable.scale.lower), min(high + margin, variable.scale.upper)


def _as_values(column: Column, numbers: Floats) -> list[Value]:
    """The model's numbers as an answer shows them: numbers as they are, and levels and dates as text."""
    if column.type in ("continuous", "integer"):
        return list(numbers.tolist())
    return [str(column.from_number(number)) for number in numbers.tolist()]


def _point_masses(model: Model, j: int, given: Floats) -> list[PointMass]:
    """The values that a density leaves out. A column of whole numbers, or of few values, has them in its line."""
    variable = model.posterior.variables[j]
    if not variable.atoms or variable.scale is None or variable.type == "integer":
        return []
    domains = deduce_where_asked(model, given, j)
    if not domains.is_open(j)[0]:
        return []
    values = _as_values(model.modelled[j], variable.atom_values)
    masses = model.posterior.point_masses(j, model.evidence_of(model.book.evidence(domains))).tolist()
    return [PointMass(value=value, probability=mass) for value, mass in zip(values, masses, strict=True)]
