"""Coordinates for a category's levels, which let it take part in the components' covariances."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from gmdi.models.arrays import Floats, Ints
from gmdi.models.variables import Variable

LEVEL_FLOOR = 0.05
WIDEST = 12
ALL_CATEGORIES = 72  # coordinates, shared among them


def with_codes(values: Floats, variables: Sequence[Variable]) -> list[Variable]:
    """The variables, with codes for the categories among them."""
    needs = [len(variable.atoms) - 1 for variable in variables if variable.type == "categorical"]
    budget = min(ALL_CATEGORIES, max(len(values) // 4, 2 * len(needs)))
    widest = max(width for width in range(1, WIDEST + 1) if width == 1 or np.minimum(needs, width).sum() <= budget)
    features = list(map(_features, variables, values.T)) if max(needs, default=0) > widest else []
    result = list(variables)
    for j, variable in enumerate(variables):
        if not variable.is_category:
            continue
        seen = ~np.isnan(values[:, j])
        levels = values[seen, j].astype(int)
        counts = np.bincount(levels, minlength=len(variable.atoms)) + 0.5
        shares = counts / counts.sum()
        if variable.type == "ordinal" and len(shares) > 1:
            codes = special.ndtri(np.cumsum(shares) - shares / 2)[:, None]
        elif len(shares) - 1 <= widest:
            codes = _contrasts(shares)
        else:
            others = np.hstack([np.zeros((len(values), 1)), *features[:j], *features[j + 1 :]])
            codes = _profiles(levels, len(shares), others[seen], widest)
        result[j] = replace(variable, codes=(codes - shares @ codes).tolist(), floor=LEVEL_FLOOR)
    return result


def _contrasts(shares: Floats) -> Floats:
    """L - 1 coordinates in which L levels are evenly apart."""
    return np.asarray(np.linalg.eigh(np.diag(shares) - np.outer(shares, shares))[1][:, 1:])


def _features(variable: Variable, column: Floats) -> Floats:
    """A column as standardised features (rows, few), with zero in its gaps."""
    seen = ~np.isnan(column)
    distinct, index, counts = np.unique(column[seen], return_inverse=True, return_counts=True)
    if variable.type == "categorical":
        observed = (index[:, None] == np.argsort(-counts, kind="stable")[:WIDEST]).astype(float)
    else:
        observed = special.ndtri((np.cumsum(counts) - counts / 2) / counts.sum())[index, None]
    features = np.zeros((len(column), observed.shape[1]))
    if len(distinct) > 1:
        features[seen] = observed - observed.mean(axis=0)
    return np.asarray(features / np.maximum(features.std(axis=0), 1e-9))


def _profiles(levels: Ints, count: int, features: Floats, widest: int) -> Floats:
    """A few coordinates for many levels: the directions in which their rows differ by clearly more than chance."""
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(features.T, bias=True)))
    whitened = (features - features.mean(axis=0)) @ (axes / np.sqrt(variances + 0.05))
    sizes = np.bincount(levels, minlength=count)[:, None]
    sums = np.zeros((count, whitened.shape[1]))
    np.add.at(sums, levels, whitened)
    between, directions = np.linalg.eigh((sums / np.maximum(sizes, 1)).T @ sums / len(levels))
    chance = min((np.sqrt(count) + np.sqrt(features.shape[1])) ** 2 / len(levels), 0.9)
    clear = np.flatnonzero(between > 2 * chance / (1 + chance))[::-1][:widest]
    noise = np.maximum(1 - between[clear], 0.01) / between[clear]
    return np.asarray(sums @ directions[:, clear] / (sizes + noise) / np.sqrt(between[clear]))
