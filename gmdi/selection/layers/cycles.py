"""Whether a series repeats itself with some period."""

import numpy as np
from scipy import special

from gmdi.models.arrays import Bools, Floats
from gmdi.models.panel.layers import Layout

HARMONICS = 3
CHANCE = 1e-6


def without_trend(completed: Floats, layout: Layout, period: float) -> Floats:
    """Less the running mean over one period, as in a classical decomposition. All are in the layout's order."""
    stretch = np.isinf(layout.steps).cumsum() - 1
    firsts = np.flatnonzero(np.isinf(layout.steps))
    clock = np.where(np.isinf(layout.steps), 2 * period, layout.steps).cumsum()
    begin, end = clock[firsts][stretch], clock[np.r_[firsts[1:], len(clock)] - 1][stretch]
    low = np.maximum(np.minimum(clock - period / 2, end - period * (1 - 2e-6)), begin) - 1e-6 * period
    a, b = clock.searchsorted(low), clock.searchsorted(low + period)
    sums = np.pad(completed.cumsum(axis=0), [(1, 0), (0, 0)])
    return np.asarray(completed - (sums[b] - sums[a]) / np.maximum(b - a, 1)[:, None])


def cyclic(values: Floats, layout: Layout, times: Floats, period: float, apart: bool) -> Bools:
    """(columns,) by an F test of some harmonics, once each cell has lost what the one before it predicts.

    If `apart`, each series has a cycle of its own.
    """
    result, series = np.zeros(values.shape[1], bool), layout.series * apart
    angles = 2 * np.pi * np.outer(np.nan_to_num(times) / period % 1, np.arange(1, HARMONICS + 1))
    waves = np.column_stack([np.sin(angles), np.cos(angles), np.ones(len(angles))])
    for j, cells in enumerate(values.T):
        rows = np.flatnonzero(~np.isnan(cells[1:] + cells[:-1]) & np.isfinite(layout.steps[1:])) + 1
        explained = left = terms = freedom = 0.0
        for own in np.split(rows, np.flatnonzero(np.diff(series[rows])) + 1):
            if len(own) > 4 * HARMONICS:
                terms_of = np.column_stack([cells[own - 1], waves[own]])
                (few, least), (many, rank) = (_regress(x, cells[own]) for x in (terms_of[:, [0, -1]], terms_of))
                explained, left, terms, freedom = (
                    explained + few - many,
                    left + many,
                    terms + rank - least,
                    freedom + len(own) - rank,
                )
        result[j] = terms > 0 and special.fdtrc(terms, freedom, explained / terms / (left / freedom + 1e-30)) < CHANCE
    return result


def _regress(x: Floats, y: Floats) -> tuple[float, int]:
    slopes, _, rank, _ = np.linalg.lstsq(x, y, rcond=1e-6)
    return float(((y - x @ slopes) ** 2).sum()), int(rank)
