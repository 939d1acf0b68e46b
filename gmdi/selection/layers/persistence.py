"""How much likelier an unordered level is for having been seen in the same series, or lately.

A level has no coordinate for an offset to move. Its odds are multiplied instead by those of a Dirichlet-multinomial
whose counts fade with time. The fading and the concentration are the ones that predict held-out cells best.
"""

import numpy as np

from gmdi.models.arrays import Floats, Ints
from gmdi.models.panel import kalman
from gmdi.models.panel.layers import Grouping, Layer, Layout, Process, layout_of
from gmdi.models.panel.tracks import Track

MOST_LEVELS, MOST_NUMBERS, JUDGED_ROWS = 64, 8_000_000, 20_000
CONCENTRATIONS = np.geomspace(0.003, 300, 11)
RANGES = (0.4, 1.0, 3.0, 10.0, 40.0)  # in usual steps
EVIDENCE = 8.0  # in the log likelihood of the held-out cells


def odds_of(levels: Ints, first: int, count: int, keys: Floats) -> Track | None:
    """The log odds of a factor's levels, if they matter. Its levels count from `first`, and a gap is negative."""
    if count > MOST_LEVELS:
        return None
    grouping = Grouping(keys.shape[1] - 1, not np.isnan(keys[:, -1]).all() and len(keys) * count <= MOST_NUMBERS)
    layout = layout_of(grouping, keys)
    seen = (levels[layout.order, None] == first + np.arange(count)) & layout.is_placed[:, None]
    shares, steps = (seen.sum(axis=0) + 0.5) / (seen.sum() + count / 2), layout.steps[np.isfinite(layout.steps)]
    ranges = [np.inf, *(np.median(steps[steps > 0]) * np.array(RANGES) if steps.any() else ())]
    judged, own = layout.part(slice(JUDGED_ROWS)), seen[:JUDGED_ROWS]
    gains = np.array([_gains(_counts(own, judged, range) - own, own, shares) for range in ranges])
    at, best = np.unravel_index(gains.argmax(), gains.shape)
    if gains[at, best] < EVIDENCE:
        return None
    processes = [Process("fast", np.eye(count), min(ranges[at], 1e30))]
    track, nodes = Track.empty(
        Layer(grouping, list(range(first, first + count)), processes, np.eye(count)), layout, keys, 1
    )
    track.keep(nodes, np.log1p(_counts(seen, layout, ranges[at]) / (CONCENTRATIONS[best] * shares))[None])
    return track


def _counts(seen: Floats, layout: Layout, range: float) -> Floats:
    """(rows, levels) in each row's series, fading with their distance from it."""
    fading = np.where(np.isinf(layout.steps), 0, np.exp(-np.minimum(layout.steps, 1e300) / range))[:, None, None]
    cells, ones = np.ascontiguousarray(seen, float)[None], np.ones(fading.shape)
    earlier, later = kalman.accumulate(fading, ones, cells[:, :, None]), kalman.accumulate_back(fading, ones, cells)
    return np.asarray(earlier[0] + later[0, :, 0] - cells[0])


def _gains(others: Floats, seen: Floats, shares: Floats) -> Floats:
    """For each concentration, the log likelihood less that of the shares alone."""
    rows, levels = np.nonzero(seen)
    c, own, totals = CONCENTRATIONS[:, None], others[rows, levels].clip(min=0), others[rows].sum(axis=1).clip(min=0)
    return np.asarray(np.log((c + own / shares[levels]) / (c + totals)).sum(axis=1))
