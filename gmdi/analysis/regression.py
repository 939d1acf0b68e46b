"""Linear and logistic regression on one completed table, whose design matrix is made a block of rows at a time."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from gmdi.errors import BadInput
from gmdi.models.arrays import Floats
from gmdi.tables import Column

BLOCK_CELLS = 50_000
COLLINEAR = 1e-7  # the share of a term's length that earlier terms must leave unexplained, as in R's lm
NEWTON_STEPS = 32  # each multiplies the odds of separated rows by e, and any more would be lost in rounding
SETTLED = 1e-8


class Term(NamedTuple):
    """A column of the design matrix: a number, or whether a category has one level."""

    name: str
    position: int  # among the outcome and the predictors
    level: int | None = None


class Coefficients(NamedTuple):
    estimates: Floats  # (1 + terms,) with the intercept first
    variances: Floats


def terms_of(predictors: Sequence[Column]) -> list[Term]:
    """Treatment coding, with R's names: each level after the first is set against the first."""
    terms = []
    for position, column in enumerate(predictors, 1):
        if column.levels:
            terms += [Term(column.name + level, position, code) for code, level in enumerate(column.levels) if code]
        else:
            terms.append(Term(column.name, position))
    return terms


class DesignMatrix:
    """An intercept, then the terms. Numbers are centred and scaled, so that their units cost no precision."""

    def __init__(self, values: Floats, terms: Sequence[Term]) -> None:
        """`values` is (rows, 1 + predictors), with the outcome first."""
        self.values, self.terms = values, terms
        self._positions = np.array([term.position for term in terms], int)
        self._levels = np.array([np.nan if term.level is None else term.level for term in terms])
        self._is_number = np.isnan(self._levels)
        low, high = values.min(axis=0)[self._positions], values.max(axis=0)[self._positions]
        self._centres = np.where(self._is_number, values.mean(axis=0)[self._positions].clip(low, high), 0)
        self._scales = np.where(self._is_number & (low < high), high - low, 1)

    def blocks(self) -> Iterator[tuple[Floats, Floats]]:
        """Runs of rows: the matrix (rows, 1 + terms), and the outcome (rows,)."""
        size = max(BLOCK_CELLS // (1 + len(self.terms)), 8 * len(self.terms))
        for first in range(0, len(self.values), size):
            values = self.values[first : first + size]
            cells = values[:, self._positions]
            coded = np.where(self._is_number, (cells - self._centres) / self._scales, cells == self._levels)
            yield np.column_stack([np.ones(len(values)), coded]), values[:, 0]

    def in_table_units(self, estimates: Floats, root: Floats) -> Coefficients:
        """Coefficients of this matrix, whose covariance is `root @ root.T`, as those of the columns as they came."""
        change = np.diag(np.r_[1, 1 / self._scales])
        change[0, 1:] = -self._centres / self._scales
        return Coefficients(change @ estimates, ((change @ root) ** 2).sum(axis=1))


def linear(design: DesignMatrix) -> Coefficients:
    """Least squares, from the QR factor of the matrix with the outcome beside it."""
    centre = design.values[:, 0].mean()
    factor: Floats = np.empty((0, 2 + len(design.terms)))
    for x, y in design.blocks():
        factor = _extend(factor, np.column_stack([x, y - centre]))
    triangle, projection, residual = factor[:-1, :-1], factor[:-1, -1], abs(factor[-1, -1])
    _refuse_collinear(triangle, design.terms)
    if residual <= 1e-12 * np.hypot.reduce(factor[:, -1]):
        raise BadInput("the predictors give the outcome exactly, so it has no error. Drop the one that repeats it.")
    inverse = linalg.solve_triangular(triangle, np.eye(len(triangle)))
    estimates = inverse @ projection
    estimates[0] += centre
    return design.in_table_units(estimates, inverse * residual / np.sqrt(len(design.values) - len(triangle)))


def logistic(design: DesignMatrix) -> Coefficients:
    """Maximum likelihood by Newton's method, which settles unless the outcome is separated."""
    estimates = step = np.zeros(1 + len(design.terms))
    for count in range(NEWTON_STEPS):
        triangle, gradient, moved = _curvature(design, estimates, step)
        if count == 0:
            _refuse_collinear(triangle, design.terms)
        elif not (abs(triangle.diagonal()) > 1e-100).all():
            break
        inverse = linalg.solve_triangular(triangle, np.eye(len(triangle)))
        if count and moved < SETTLED:
            return design.in_table_units(estimates, inverse)
        step = inverse @ (gradient @ inverse)
        estimates = estimates + step
    raise BadInput(
        f"the outcome is separated by {_leading(design.terms, step)}: some rows are predicted without fail, so the "
        "odds ratio is infinite. Drop that predictor, or merge its rare levels."
    )


def _curvature(design: DesignMatrix, estimates: Floats, step: Floats) -> tuple[Floats, Floats, float]:
    """The information's triangular factor, the gradient, and the most that the last step moved a row's log odds."""
    triangle: Floats = np.empty((0, len(estimates)))
    gradient, moved = np.zeros(len(estimates)), 0.0
    for x, y in design.blocks():
        log_odds = x @ estimates
        yes, no = special.expit(log_odds), special.expit(-log_odds)
        triangle = _extend(triangle, x * np.sqrt(yes * no)[:, None])
        gradient += np.where(y == 1, no, -yes) @ x
        moved = max(moved, (abs(x @ step) / (1 + abs(log_odds))).max())
    return triangle, gradient, moved


def _extend(triangle: Floats, rows: Floats) -> Floats:
    """R of a matrix's QR decomposition, once it has these rows too."""
    return np.asarray(np.linalg.qr(np.concatenate([triangle, rows]), mode="r"))


def _refuse_collinear(triangle: Floats, terms: Sequence[Term]) -> None:
    lengths = np.linalg.norm(triangle, axis=0)
    for j in np.flatnonzero(abs(triangle.diagonal()) <= COLLINEAR * lengths).tolist():
        name = terms[j - 1].name
        if lengths[j] == 0:
            raise BadInput(f"{name!r} is the same in every row, so it has no effect to estimate. Drop it.")
        weights = linalg.solve_triangular(triangle[:j, :j], triangle[:j, j]) * lengths[:j]
        raise BadInput(
            f"{name!r} is collinear with {_leading(terms, weights)}, so their effects cannot be told apart. "
            "Drop one of them."
        )


def _leading(terms: Sequence[Term], weights: Floats) -> str:
    """The terms that weigh most in a combination of the intercept and the terms."""
    sizes = abs(weights[1:])
    names = [repr(terms[j].name) for j in np.argsort(-sizes)[:4] if sizes[j] > sizes.max() / 10]
    return " and ".join(names) or "the intercept"
