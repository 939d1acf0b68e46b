"""Joint, marginal and conditional densities on a grid."""

import math
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field

from gmdi.answers.conditions import LEVEL, WARNINGS, Given, Query, Value, condition_values, doubts
from gmdi.answers.lines import applying, lines, refuse_blanks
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
    """How many points the answer will have."""
    variables = [model.posterior.variables[model.position(name)] for name in query.grid]
    return math.prod(
        len(axis) if isinstance(axis, list) else len(variable.atoms) if _lists_atoms(variable, axis) else axis.points
        for variable, axis in zip(variables, query.grid.values(), strict=True)
    )


def density(model: Model, query: DensityQuery) -> DensityAnswer:
    values, positions = condition_values(model, [query.given]), [model.position(name) for name in query.grid]
    columns, given = [model.modelled[j] for j in positions], values[0]
    for j, column in zip(positions, columns, strict=True):
        if not np.isnan(given[j]):
            raise BadInput(f"Column {column.name!r} is in both `grid` and `given`. Leave it out of one.")
    if query.cumulative and (len(columns) > 1 or columns[0].type == "categorical"):
        raise BadInput("`cumulative` needs exactly one axis, of a column whose values have an order.")
    axes = [(j, _points(model, j, axis)) for j, axis in zip(positions, query.grid.values(), strict=True)]
    tails = np.array([1 - query.level, 1 + query.level]) / 2
    refuse_blanks(model, values, np.isin(np.arange(len(given)), positions))
    grid = model.posterior.grid(axes, given, query.cumulative, partial(lines, model))
    bands = np.concatenate([np.vstack([line.mean(axis=0), np.quantile(line, tails, axis=0)]).T for line in grid])
    mean, lower, upper = np.nan_to_num(bands).T.reshape(3, *(len(points) for _, points in axes)).tolist()
    return DensityAnswer(
        axes={column.name: _shown(column, points) for column, (_, points) in zip(columns, axes, strict=True)},
        density=mean,
        lower=lower,
        upper=upper,
        point_masses=[] if len(axes) > 1 or query.cumulative else _point_masses(model, positions[0], values),
        warnings=doubts(model, Known(values)),
    )


def _lists_atoms(variable: Variable, axis: Range) -> bool:
    return variable.scale is None and axis.min is None and axis.max is None


def _points(model: Model, j: int, axis: list[Value] | Range) -> Floats:
    column, variable = model.modelled[j], model.posterior.variables[j]
    if isinstance(axis, list):
        return np.array([column.to_number(value) for value in axis])
    if _lists_atoms(variable, axis):
        return variable.atom_values
    if variable.is_category:
        raise BadInput(f"Column {column.name!r} has levels, not a range. List some, or give {{}} for all of them.")
    low, high = variable.span
    if scale := variable.scale:
        low, high = max(low - MARGIN * (high - low), scale.lower), min(high + MARGIN * (high - low), scale.upper)
    low = low if axis.min is None else column.to_number(axis.min)
    high = high if axis.max is None else column.to_number(axis.max)
    if not (low < high and math.isfinite(high - low)):
        raise BadInput(f"The axis of {column.name!r} would run from {low:g} to {high:g}. Set `min` below `max`.")
    return np.linspace(low, high, axis.points)


def _shown(column: Column, numbers: Floats) -> list[Value]:
    if column.type in ("continuous", "integer"):
        return list(numbers.tolist())
    return [str(column.from_number(number)) for number in numbers.tolist()]


def _point_masses(model: Model, j: int, values: Floats) -> list[PointMass]:
    variable = model.posterior.variables[j]
    domains = applying(model, values, j)
    if not variable.atoms or variable.scale is None or variable.type == "integer" or not domains.open[0, j]:
        return []
    masses = model.posterior.point_masses(j, model.evidence_of(model.book.evidence(domains)))
    pairs = zip(_shown(model.modelled[j], variable.atom_values), masses.tolist(), strict=True)
    return [PointMass(value=value, probability=probability) for value, probability in pairs]
