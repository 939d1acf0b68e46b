"""The inverse-Wishart prior of a single normal's covariance, and so of the idle coordinates' regressions.

With many columns for its rows, a table's regressions are mostly noise. A ridge around no correlation removes that,
but shrinks the real slopes as much. So it is put around a structure, if one makes the table likelier: a few factors,
and the few pairs that clearly have more in common (Fan, Liao and Mincheva 2013).
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from gmdi.models.arrays import Floats
from gmdi.models.spec import Ridge

RIDGE_ROWS = 2  # for each predictor. With more a plain ridge fades, or it would shrink the slopes that users fit
WIDE_ROWS = 12  # for each coordinate. With more, a regression has too little noise to need a structure
FEWEST_COORDINATES = 12  # that can show one
MOST_COORDINATES = 300  # for which it is worth the wait
CLEAR = 3.0  # the z score of a pair that is kept
MULTIPLES = np.geomspace(1e-4, 1e4, 41)  # of its target, and
EXTRA_FREEDOMS = np.geomspace(1, 256, 9)  # beyond the coordinates, from which a prior is chosen


class RidgeChoice(NamedTuple):
    ridge: Ridge
    is_structured: bool


def likeliest_ridge(scatter: Floats, rows: int, units: Floats) -> RidgeChoice:
    """The prior that makes a scatter matrix likeliest. A structure pays for each number that it takes from it."""
    d = len(scatter)
    plain, plain_evidence = _around(np.diag(units**2), scatter, rows)
    if not FEWEST_COORDINATES <= d <= MOST_COORDINATES or not 0 < rows < WIDE_ROWS * d:
        return RidgeChoice(plain, False)
    target, parameters = _structure(scatter / rows, rows)
    structured, evidence = _around(target, scatter, rows)
    is_better = evidence - parameters > plain_evidence
    return RidgeChoice(structured if is_better else plain, is_better)


def structured_ridge(errors: Floats, freedom: float, rng: Generator) -> Ridge:
    """Around the structure of a completed table (rows, d), whose sizes are drawn by the Bayesian bootstrap."""
    rows, d = errors.shape
    weights = rng.dirichlet(np.ones(rows))
    target, _ = _structure(errors.T @ errors / rows, rows, (errors.T * weights) @ errors)
    return Ridge((freedom - d + 1) * target, freedom)


def faded(ridge: Ridge, rows: int) -> Ridge:
    d = len(ridge.scale)
    fade = min(RIDGE_ROWS * (d + 1) / rows, 1.0)
    return Ridge(fade * ridge.scale, d + max(fade * (ridge.freedom - d), 1.0))


def _around(target: Floats, scatter: Floats, rows: int) -> tuple[Ridge, float]:
    """The likeliest prior whose scale is a multiple of the target, and its log evidence."""
    d = len(scatter)
    root = np.linalg.cholesky(target)
    whitened = np.linalg.solve(root, np.linalg.solve(root, scatter).T)
    eigenvalues = np.maximum(np.linalg.eigvalsh(whitened), 0)
    multiples = MULTIPLES[:, None]
    freedoms = d + EXTRA_FREEDOMS
    halves = np.arange(d)[:, None] / 2
    log_dets = np.log(multiples + eigenvalues).sum(axis=1, keepdims=True)
    evidence = freedoms * d / 2 * np.log(multiples) - (freedoms + rows) / 2 * log_dets
    evidence += (special.gammaln((freedoms + rows) / 2 - halves) - special.gammaln(freedoms / 2 - halves)).sum(axis=0)
    evidence -= rows * np.log(root.diagonal()).sum()
    i, j = np.unravel_index(evidence.argmax(), evidence.shape)
    return Ridge(multiples[i, 0] * target, float(freedoms[j])), float(evidence[i, j])


def _structure(covariance: Floats, rows: int, sizes_from: Floats | None = None) -> tuple[Floats, int]:
    """Factors plus clear pairs, and how many numbers those have. Their sizes may come from another covariance."""
    d = len(covariance)
    correlation, _ = _standardised(covariance)
    noise_edge = (1 + np.sqrt(d / rows)) ** 2  # the largest eigenvalue of unrelated columns (Marchenko and Pastur)
    rank = int((np.linalg.eigvalsh(correlation) > noise_edge).sum())
    is_clear = abs(_standardised(correlation - _common_part(correlation, rank))[0]) > CLEAR / np.sqrt(rows)

    correlation, sds = _standardised(covariance if sizes_from is None else sizes_from)
    common = _common_part(correlation, rank)
    rest, rest_sds = _standardised((correlation - common) * is_clear)
    eigenvalues, axes = np.linalg.eigh(rest)
    rest = (axes * np.maximum(eigenvalues, 0.01)) @ axes.T * np.outer(rest_sds, rest_sds)
    return (common + rest) * np.outer(sds, sds), rank * d + int(np.tril(is_clear).sum())


def _common_part(correlation: Floats, rank: int) -> Floats:
    """What some factors explain, by principal axes."""
    common = np.zeros(correlation.shape)
    reduced = correlation.copy()
    for _ in range(2 if rank else 0):
        eigenvalues, axes = np.linalg.eigh(reduced)
        common = (axes[:, -rank:] * eigenvalues[-rank:]) @ axes[:, -rank:].T
        np.fill_diagonal(reduced, common.diagonal())
    return common


def _standardised(covariance: Floats) -> tuple[Floats, Floats]:
    """The correlations, and the standard deviations."""
    sds = np.sqrt(np.maximum(covariance.diagonal(), 1e-8))
    correlation = covariance / np.outer(sds, sds)
    np.fill_diagonal(correlation, 1)
    return correlation, sds
