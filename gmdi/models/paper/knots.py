"""Where the knots lie: on rows of the data (the paper's section 2.3)."""

import numpy as np

from gmdi.models.arrays import Bools, Floats
from gmdi.models.paper.priors import observed_counts

PILOT_ROUNDS = 6


def is_complete(data: Floats) -> Bools:
    return np.asarray(~np.isnan(data).any(axis=1))


def place_knots(rows: Floats, count: int) -> Floats:
    """`count` of the complete `rows`, or all if there are fewer, at evenly spaced ranks of the first column."""
    ranks = np.linspace(0, len(rows) - 1, min(count, len(rows))).round().astype(int)
    return np.asarray(rows[np.argsort(rows[:, 0], kind="stable")[ranks]])


def needs_pilot(data: Floats, knots: int) -> bool:
    """Whether the complete rows are too few for `knots`, or to stand for the table."""
    enough = max(knots, 10, min(len(data) // 10, 100))
    return bool(is_complete(data).sum() < min(enough, len(data)))


def knot_rows(data: Floats, *, pilot: bool) -> Floats:
    """The rows that may become knots."""
    return complete_by_pilot(data) if pilot else data[is_complete(data)]


def complete_by_pilot(data: Floats) -> Floats:
    """Standardised `data` (n, p), with each gap predicted from the rest of its row by chained ridge regressions."""
    (n, p), gaps = data.shape, np.isnan(data)
    means = np.nansum(data, axis=0) / np.maximum(observed_counts(data), 1)
    centred = np.where(gaps, 0, data - means)
    for _ in range(PILOT_ROUNDS):
        precision = np.linalg.inv(centred.T @ centred / n + (0.05 + p / n) * np.eye(p))
        for j in range(p):
            centred[gaps[:, j], j] -= centred[gaps[:, j]] @ precision[j] / precision[j, j]
    return np.where(gaps, centred + means, data)
