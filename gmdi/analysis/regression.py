"""Linear and logistic regression on one completed table, with plain or clustered standard errors."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy  # loads its slow `linalg` only when that is used
from scipy import special

from gmdi.analysis.terms import Coefficients, DesignMatrix, Term
from gmdi.errors import BadInput
from gmdi.models.arrays import Floats, Ints

COLLINEAR = 1e-7  # the share of a term's length that earlier terms must leave unexplained, as in R's lm
NEWTON_STEPS = 32  # each multiplies the odds of separated rows by e, and any more would be lost in rounding
SETTLED = 1e-8


def linear(design: DesignMatrix, clusters: Ints | None) -> Coefficients:
    """Least squares, from the QR factor of the matrix with the outcome beside it."""
    centre = design.values[:, 0].mean()
    factor: Floats = np.empty((0, 2 + len(design.terms)))
    for _, x, y in design.blocks():
        factor = _extend(factor, np.column_stack([x, y - centre]))
    triangle, projection, residual = factor[:-1, :-1], factor[:-1, -1], abs(factor[-1, -1])
    _refuse_collinear(triangle, design.terms)
    if residual <= 1e-12 * np.hypot.reduce(factor[:, -1]):
        raise BadInput("the predictors give the outcome exactly, so it has no error. Drop the one that repeats it.")
    inverse = scipy.linalg.solve_triangular(triangle, np.eye(len(triangle)))
    estimates = inverse @ projection
    estimates[0] += centre
    if clusters is not None:
        return design.in_table_units(estimates, _sandwich(design, inverse, lambda x: x @ estimates, clusters))
    return design.in_table_units(estimates, inverse * residual / np.sqrt(len(design.values) - len(triangle)))


def logistic(design: DesignMatrix, clusters: Ints | None) -> Coefficients:
    estimates, root = _newton(design)
    if clusters is not None:
        root = _sandwich(design, root, lambda x: special.expit(x @ estimates), clusters)
    return design.in_table_units(estimates, root)


def _sandwich(design: DesignMatrix, inverse: Floats, predict: Callable[[Floats], Floats], clusters: Ints) -> Floats:
    """A root of Liang and Zeger's covariance, with the small-sample factor CR1. `inverse` is a root of the bread."""
    (rows, count), terms = (len(clusters), clusters.max() + 1), len(inverse)
    scores = np.zeros((count, terms))
    for own, x, y in design.blocks():
        np.add.at(scores, clusters[own], x * (y - predict(x))[:, None])
    factor = count / (count - 1) * (rows - 1) / (rows - terms)
    return np.asarray(np.sqrt(factor) * inverse @ inverse.T @ _extend(scores[:0], scores).T)


def _newton(design: DesignMatrix) -> tuple[Floats, Floats]:
    """The likeliest log odds, and a root of their covariance. The steps settle unless the outcome is separated."""
    estimates = step = np.zeros(1 + len(design.terms))
    for count in range(NEWTON_STEPS):
        triangle, gradient, moved = _curvature(design, estimates, step)
        if count == 0:
            _refuse_collinear(triangle, design.terms)
        elif not (abs(triangle.diagonal()) > 1e-100).all():
            break
        inverse = scipy.linalg.solve_triangular(triangle, np.eye(len(triangle)))
        if count and moved < SETTLED:
            return estimates, inverse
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
    for _, x, y in design.blocks():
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
        weights = scipy.linalg.solve_triangular(triangle[:j, :j], triangle[:j, j]) * lengths[:j]
        raise BadInput(
            f"{name!r} is collinear with {_leading(terms, weights)}, so their effects cannot be told apart. "
            "Drop one of them."
        )


def _leading(terms: Sequence[Term], weights: Floats) -> str:
    """The terms that weigh most in a combination of the intercept and the terms."""
    sizes = abs(weights[1:])
    names = [repr(terms[j].name) for j in np.argsort(-sizes)[:4] if sizes[j] > sizes.max() / 10]
    return " and ".join(names) or "the intercept"
