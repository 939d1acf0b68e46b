"""Columns that are better left whole to the mixture.

An offset takes a column's slow part away from the mixture, which then cannot see another column bend along it. The
first column is called the source, and the one that bends is a target.
"""

import numpy as np

from gmdi.models.arrays import Bools, Floats
from gmdi.models.panel.layers import Layout
from gmdi.selection import neighbours

JUDGED_ROWS = 3000  # these two bound the cost
MOST_SOURCES = 16
KNOTS = 12  # of a curve, which is a linear spline
LEAST_SHARE = 0.2  # of what the neighbours and a straight line leave of a target, that a curve must explain
EVIDENCE = 60.0  # rows x that share, which is about a chi-square with a degree of freedom for each knot
# Rough squared errors of one gap, where a column's variance is 1.
ERROR_IN_A_LONG_GAP = 0.5  # at least, since its neighbours are gaps too
ERROR_WITHOUT_AN_OFFSET = 0.7


def bent_along(y: Floats, is_carried: Bools, layout: Layout, is_timed: bool) -> tuple[Bools, Floats]:
    """(columns,) those whose curves would do more for other columns' gaps than an offset would for their own.

    With them come those curves (rows, columns), which are NaN where it is not known where a row lies on them.
    """
    layout = layout.part(slice(JUDGED_ROWS))
    judged = y[layout.order]
    gaps = np.isnan(judged)
    gap_counts = gaps.sum(axis=0)
    innovations = _innovations(judged, layout, is_timed)
    errors = _errors_with_offsets(innovations, gaps)

    is_source = np.zeros(len(is_carried), bool)
    curves = np.zeros(y.shape)
    fullest_first = np.flatnonzero(is_carried)[np.argsort(gap_counts[is_carried])]
    for source in fullest_first[:MOST_SOURCES]:
        observed = judged[~gaps[:, source], source]
        if len(np.unique(observed)) <= KNOTS:
            continue
        # A term is max(x, knot), so that the first is a straight line.
        knots = np.r_[-np.inf, np.linspace(np.quantile(observed, 0.02), np.quantile(observed, 0.98), KNOTS)]
        terms = _innovations(np.maximum(judged[:, [source]], knots), layout, is_timed)
        is_target = ~is_source & (np.arange(len(is_source)) != source)
        shares, slopes = _curved_shares(terms, np.where(is_target, innovations, np.nan))

        gain = shares @ errors
        loss = ERROR_WITHOUT_AN_OFFSET * gap_counts[source] - errors[source]
        if shares.any() and gain >= loss:
            is_source[source] = True
            for target in np.flatnonzero(shares):
                curve = np.maximum(y[:, [source]], knots) @ slopes[target]
                curves[:, target] += curve - np.nanmean(np.where(np.isnan(y[:, target]), np.nan, curve))
    return is_source, curves


def _innovations(values: Floats, layout: Layout, is_timed: bool) -> Floats:
    """What the rest of its series leaves of each cell."""
    if is_timed:
        return values - neighbours.interpolated(values, layout)
    means, counts = neighbours.others_mean(values, layout)
    return np.where(counts > 0, values - means, np.nan)


def _errors_with_offsets(innovations: Floats, gaps: Bools) -> Floats:
    """(columns,) roughly, the sum of the squared errors of a column's gaps if each is filled from its series."""
    variances = np.nansum(innovations**2, axis=0) / np.maximum((~np.isnan(innovations)).sum(axis=0), 1)
    in_a_long_gap = gaps & np.roll(gaps, 1, axis=0) & np.roll(gaps, -1, axis=0)
    return np.asarray(np.where(in_a_long_gap, np.maximum(variances, ERROR_IN_A_LONG_GAP), variances * gaps).sum(axis=0))


def _curved_shares(terms: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """What the further terms explain of that which the first leaves, or 0; and the slopes (targets, terms)."""
    seen = ~np.isnan(targets) & ~np.isnan(terms[:, :1])
    x = np.nan_to_num(terms)
    y = np.where(seen, targets, 0)
    grams = (seen.T[:, None] * x.T) @ x + 1e-3 * np.eye(x.shape[1])  # one for each target, over its own rows
    products = y.T @ x
    slopes = np.linalg.solve(grams, products[..., None])[..., 0]

    squares = (y**2).sum(axis=0)
    left_by_line = squares - products[:, 0] ** 2 / grams[:, 0, 0]
    left_by_curve = squares - (products * slopes).sum(axis=1)
    shares = 1 - left_by_curve / (left_by_line + 1e-12)
    is_evident = (shares > LEAST_SHARE) & (shares * seen.sum(axis=0) > EVIDENCE) & (left_by_line > 0)
    return np.where(is_evident, shares, 0), slopes
