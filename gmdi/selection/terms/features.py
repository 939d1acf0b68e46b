"""The features by which a column enters terms. Each has mean 0 and variance 1 over the observed cells."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gmdi.models.adaptive.encoding import Encoding
from gmdi.models.arrays import Floats
from gmdi.models.known import Known
from gmdi.models.terms.structure import Feature, MeanStructure, Term
from gmdi.models.variables import Variable

KNOTS = 33  # at which a feature follows a number's coordinate
MARGIN = 1.0  # in coordinates: how far past the observed values it goes on, so that no product is wild
MOST_LEVELS = 12  # of a factor that has a contrast for each
FEWEST_CURVE_KNOTS = 4
MOST_CURVE_KNOTS = 12
ROWS_PER_KNOT = 50
MOST_TIMES = 6  # that have a contrast each
TIME_KNOTS = 4  # of the broken line that more get


class Effect(NamedTuple):
    """Terms that belong together, such as one for each of a factor's contrasts."""

    outcome: int
    products: list[tuple[Feature, ...]]
    prior_sd: float


def can_be_input(variables: Sequence[Variable], j: int) -> bool:
    """Not a constant, a column that shows another's coordinate or factor, or a factor of many levels."""
    variable = variables[j]
    if variable.source is not None or variable.outcome_of:
        return False
    return variable.has_coordinate or 1 < variable.outcomes <= MOST_LEVELS


def features_of(variables: Sequence[Variable], j: int, cells: Floats) -> list[Feature]:
    """A number's coordinate, the values of a column that has few, or contrasts between a factor's levels."""
    variable = variables[j]
    observed = cells[~np.isnan(cells)]
    if not variable.has_coordinate:
        return _orthonormal(j, variable.atom_values, np.eye(variable.outcomes), observed)
    if variable.scale is None:
        return _orthonormal(j, variable.atom_values, variable.atom_values[:, None], observed)
    if not len(observed):
        return []
    ends = variable.value(variable.coordinate(np.array(variable.span)) + np.array([-MARGIN, MARGIN]))
    quantiles = np.sort(observed)[np.linspace(0, len(observed) - 1, KNOTS).round().astype(int)]
    knots = np.unique(np.r_[quantiles, ends, variable.atoms])
    return _orthonormal(j, knots, Encoding([variable]).encode(Known(knots[:, None])).centres, observed)


def line_of(variables: Sequence[Variable], j: int, cells: Floats) -> list[Feature]:
    """A number in its own units, if its coordinate is a curve of them. Analysts fit that line, logarithm or not."""
    variable = variables[j]
    if variable.scale is None or (variable.scale.shape == "identity" and variable.warp is None):
        return []
    ends = variable.value(variable.coordinate(np.array(variable.span)) + np.array([-MARGIN, MARGIN]))
    return _orthonormal(j, ends, ends[:, None], cells[~np.isnan(cells)])


def curve_of(variables: Sequence[Variable], j: int, cells: Floats) -> list[Feature]:
    """A broken line along a number, which is level beyond nearly all of its values."""
    observed = cells[~np.isnan(cells)]
    if len(observed) < ROWS_PER_KNOT * FEWEST_CURVE_KNOTS:
        return []
    ends = variables[j].coordinate(np.quantile(observed, [0.01, 0.99], method="nearest"))
    count = min(len(observed) // ROWS_PER_KNOT, MOST_CURVE_KNOTS)
    knots = np.unique(variables[j].value(np.linspace(ends[0], ends[1], count)))
    return _orthonormal(j, knots, np.eye(len(knots)), observed)


def features_of_time(variables: Sequence[Variable], j: int, cells: Floats) -> list[Feature]:
    """Any course over a few times, or a broken line over many. It goes on straight for as long again on each side."""
    observed = cells[~np.isnan(cells)]
    if not variables[j].has_coordinate or variables[j].is_category:
        knots = variables[j].atom_values
        return _orthonormal(j, knots, np.eye(len(knots)), observed)
    knots = np.unique(observed)
    if len(knots) > MOST_TIMES:
        knots = np.unique(np.quantile(observed, np.linspace(0, 1, TIME_KNOTS), method="nearest"))
    if len(knots) < 2:
        return []
    hats = np.eye(len(knots))
    span = knots[-1] - knots[0]
    overall_rise = hats[-1] - hats[0]
    heights = np.vstack([hats[0] - overall_rise, hats, hats[-1] + overall_rise])
    return _orthonormal(j, np.r_[knots[0] - span, knots, knots[-1] + span], heights, observed)


def heights_of(products: Sequence[tuple[Feature, ...]], values: Floats) -> Floats:
    """(rows, products) from the rows' values. It is NaN where an input is a gap."""
    features = {id(each): each for product in products for each in product}  # which many products share
    heights = {key: feature.of(values[:, feature.variable]) for key, feature in features.items()}
    columns = [math.prod(heights[id(each)] for each in product) for product in products]
    return np.array(columns).reshape(len(products), len(values)).T


def structure_of(effects: Sequence[Effect], clock: int | None = None) -> MeanStructure:
    features: list[Feature] = []
    terms = []
    for outcome, products, prior_sd in effects:
        for product in products:
            features += [each for place, each in enumerate(product) if each not in [*features, *product[:place]]]
            terms.append(Term(outcome, [features.index(each) for each in product], prior_sd))
    is_timed = any(feature.variable == clock for feature in features)
    return MeanStructure(features, terms, clock if is_timed else None)


def _orthonormal(j: int, knots: Floats, heights: Floats, observed: Floats) -> list[Feature]:
    """Features that span what the columns of `heights` (knots, functions) do, apart from a constant."""
    if not len(observed):
        return []
    heights = heights / (abs(heights).max(axis=0) + 1e-300)
    cells = np.column_stack([np.interp(observed, knots, function) for function in heights.T])
    mean = cells.mean(axis=0)
    variances, axes = np.linalg.eigh((cells - mean).T @ (cells - mean) / len(cells))
    is_kept = variances > 1e-9 * variances.max() + 1e-24
    standard = (heights - mean) @ axes[:, is_kept] / np.sqrt(variances[is_kept])
    return [Feature(j, knots.tolist(), function.tolist()) for function in standard.T]
