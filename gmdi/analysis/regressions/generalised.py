"""Linear, logistic and Poisson regression on one completed table, with plain or clustered standard errors."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from gmdi.analysis.regressions.design import (
    ROUGHLY,
    DesignMatrix,
    inverse_of,
    sandwich,
    small_sample_factor,
    triangle_of,
)
from gmdi.analysis.regressions.parameters import Parameters, Regression, drawn_variance, mean_and_slope, normal_noise
from gmdi.analysis.regressions.specification import OFFSET, OUTCOME, Family, Specification
from gmdi.errors import BadInput
from gmdi.models.arrays import Floats, Ints

NEWTON_STEPS = 32  # each multiplies the odds of separated rows by e, and any more would be lost in rounding
SETTLED = 1e-8


class Solution(NamedTuple):
    """In the units of the design matrix."""

    estimates: Floats
    root: Floats  # of the inverse information, were the noise's variance 1
    variance: float = 1.0


def generalised(specification: Specification, rows: Floats, clusters: Ints | None, start: Floats | None) -> Regression:
    family = specification.family
    design = DesignMatrix(rows, specification.terms)
    estimates, root, variance = least_squares(design) if family == "gaussian" else _newton(design, family, start)
    residual_df = len(rows) - len(estimates)
    per_unit_variance = design.in_table_units(estimates, root)

    def parameters(rng: Generator | None) -> Parameters:
        drawn = drawn_variance(variance, residual_df, rng) if family == "gaussian" else variance
        error = np.sqrt(drawn) * per_unit_variance.root @ normal_noise(len(estimates), rng)
        return Parameters(specification, per_unit_variance.estimates + error, drawn)

    if clusters is None:
        root = root * np.sqrt(variance)
    else:
        scores = _scores(design, family, estimates)
        root = sandwich(root, scores, clusters) * small_sample_factor(clusters, len(estimates))
    return Regression(
        design.in_table_units(estimates, root), np.full(len(estimates), residual_df), parameters, start=estimates
    )


def least_squares(design: DesignMatrix) -> Solution:
    """From the QR factor of the matrix with the outcome beside it."""
    outcome = design.rows[:, OUTCOME] - design.rows[:, OFFSET]
    centre = outcome.mean() if design.has_intercept else 0.0
    factor = triangle_of(np.column_stack([x, outcome[run] - centre]) for run, x in design.blocks())
    triangle = factor[:-1, :-1]
    residual = abs(factor[-1, -1])
    design.refuse_collinear(triangle)
    if residual <= 1e-12 * np.hypot.reduce(factor[:, -1]):
        raise BadInput("the predictors give the outcome exactly, so it has no error. Drop the one that repeats it.")
    inverse = inverse_of(triangle)
    estimates = inverse @ factor[:-1, -1]
    estimates[0] += centre
    return Solution(estimates, inverse, residual**2 / (len(outcome) - len(estimates)))


def _scores(design: DesignMatrix, family: Family, estimates: Floats) -> Iterator[tuple[slice, Floats]]:
    for run, x in design.blocks():
        means, _ = mean_and_slope(family, x @ estimates + design.rows[run, OFFSET])
        yield run, x * (design.rows[run, OUTCOME] - means)[:, None]


def _newton(design: DesignMatrix, family: Family, start: Floats | None) -> Solution:
    """The steps settle unless the outcome is separated."""
    step = estimates = _first_estimates(design, family) if start is None else start
    for count in range(NEWTON_STEPS):
        triangle, gradient, moved = _curvature(design, family, estimates, step)
        if not (abs(triangle.diagonal()) > 1e-100).all():
            break
        inverse = inverse_of(triangle)
        if count and moved < (SETTLED if start is None else ROUGHLY):
            return Solution(estimates, inverse)
        step = inverse @ (gradient @ inverse)
        estimates = estimates + step
    ratio = "odds ratio is infinite" if family == "binomial" else "rate ratio is zero or infinite"
    raise BadInput(
        f"the outcome is separated by {design.leading(step)}: some rows are predicted without fail, so the {ratio}. "
        "Drop that predictor, or merge its rare levels."
    )


def _first_estimates(design: DesignMatrix, family: Family) -> Floats:
    """By weighted least squares, from means that lie near the outcomes themselves."""
    outcome = design.rows[:, OUTCOME]
    predictor = special.logit((outcome + 0.5) / 2) if family == "binomial" else np.log(outcome + 0.5)
    _, weights = mean_and_slope(family, predictor)
    target = predictor - design.rows[:, OFFSET]
    factor = triangle_of(np.column_stack([x, target[run]]) * np.sqrt(weights[run, None]) for run, x in design.blocks())
    design.refuse_collinear(factor[:-1, :-1])
    return inverse_of(factor[:-1, :-1]) @ factor[:-1, -1]


def _curvature(design: DesignMatrix, family: Family, estimates: Floats, step: Floats) -> tuple[Floats, Floats, float]:
    """The information's triangular factor, the gradient, and the most that the last step moved a row's predictor."""
    triangle: Floats = np.empty((0, len(estimates)))
    gradient = np.zeros(len(estimates))
    moved = 0.0
    for run, x in design.blocks():
        outcome = design.rows[run, OUTCOME]
        predictor = x @ estimates + design.rows[run, OFFSET]
        means, weights = mean_and_slope(family, predictor)
        residuals = outcome - means
        if family == "binomial":  # one less a mean near one would be lost in rounding
            residuals = np.where(outcome == 1, special.expit(-predictor), residuals)
        triangle = triangle_of([np.concatenate([triangle, x * np.sqrt(weights)[:, None]])])
        gradient += residuals @ x
        moved = max(moved, (abs(x @ step) / (1 + abs(predictor))).max())
    return triangle, gradient, moved
