"""Columns that are better left whole to the mixture.

An offset takes a column's slow part away from the mixture, which then cannot see another column bend along it.
"""

import numpy as np

from gmdi.models.arrays import Bools, Floats
from gmdi.models.panel.layers import Layout
from gmdi.selection import neighbours

KNOTS, JUDGED_ROWS, MOST_SOURCES = 12, 3000, 16
LEAST_SHARE = 0.2  # of what the neighbours and a straight line leave of a column, that a curve must explain
EVIDENCE = 60.0  # rows x that share


def bent_along(y: Floats, is_carried: Bools, layout: Layout, is_timed: bool) -> tuple[Bools, Floats]:
    """(columns,) those whose curves would do more for other columns' gaps than an offset would for their own.

    With them come those curves (rows, columns), which are NaN where it is not known where a row lies on them.
    """
    layout, result = layout.part(slice(JUDGED_ROWS)), np.zeros(len(is_carried), bool)
    every_row, y, bends = y, y[layout.order], np.zeros(y.shape)

    def news(values: Floats) -> Floats:
        if is_timed:
            return values - neighbours.interpolated(values, layout)
        means, counts = neighbours.others_mean(values, layout)
        return np.where(counts > 0, values - means, np.nan)

    gaps, left = np.isnan(y), news(y)
    sizes = np.nansum(left**2, axis=0) / np.maximum((~np.isnan(left)).sum(axis=0), 1)
    is_long = gaps & np.roll(gaps, 1, axis=0) & np.roll(gaps, -1, axis=0)
    errors = np.where(is_long, np.maximum(sizes, 0.5), sizes * gaps).sum(axis=0)  # roughly, of all its gaps
    for j in np.flatnonzero(is_carried)[np.argsort(gaps.sum(axis=0)[is_carried])][:MOST_SOURCES]:
        seen = y[~gaps[:, j], j]
        if len(np.unique(seen)) > KNOTS:
            knots = np.r_[-np.inf, np.linspace(np.quantile(seen, 0.02), np.quantile(seen, 0.98), KNOTS)]
            targets = np.where(result | (np.arange(len(result)) == j), np.nan, left)
            shares, slopes = _curved_shares(news(np.maximum(y[:, [j]], knots)), targets)
            result[j] = shares.any() and shares @ errors >= 0.7 * gaps[:, j].sum() - errors[j]
            for target in np.flatnonzero(shares * result[j]):
                curve = np.maximum(every_row[:, [j]], knots) @ slopes[target]
                bends[:, target] += curve - np.nanmean(every_row[:, target] * 0 + curve)
    return result, bends


def _curved_shares(terms: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """What the further terms explain of that which the first leaves; and the slopes (targets, terms)."""
    seen = ~np.isnan(targets) & ~np.isnan(terms[:, :1])
    x, y = np.nan_to_num(terms), np.where(seen, targets, 0)
    grams, pulls = (seen.T[:, None] * x.T) @ x + 1e-3 * np.eye(x.shape[1]), y.T @ x
    straight = (y**2).sum(axis=0) - pulls[:, 0] ** 2 / grams[:, 0, 0]
    slopes = np.linalg.solve(grams, pulls[..., None])[..., 0]
    curved = (y**2).sum(axis=0) - (pulls * slopes).sum(axis=1)
    shares = 1 - curved / (straight + 1e-12)
    return np.where((shares > LEAST_SHARE) & (shares * seen.sum(axis=0) > EVIDENCE) & (straight > 0), shares, 0), slopes
