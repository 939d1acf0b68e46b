"""How much likelier an unordered level is for having been seen in the same series, or lately.

A level has no coordinate for an offset to move. Its odds are multiplied instead by those of a Dirichlet-multinomial
whose counts fade with time. The fading and the concentration are the ones that predict held-out cells best.
"""

import numpy as np

from gmdi.models.arrays import Floats, Ints
from gmdi.models.panel import kalman
from gmdi.models.panel.layers import Grouping, Layer, Layout, Process, layout_of
from gmdi.models.panel.tracks import Track

# These bound the cost, and the size of the fit. With more rows x levels than that, time is ignored.
MOST_LEVELS = 64
MOST_NUMBERS = 8_000_000
JUDGED_ROWS = 20_000

CONCENTRATIONS = np.geomspace(0.003, 300, 11)  # from a level that never changes to one that hardly persists
RANGES = np.array([0.4, 1.0, 3.0, 10.0, 40.0])  # over which counts fade, in usual steps
EVIDENCE = 8.0  # in the log likelihood of the held-out cells


def odds_of(levels: Ints, first: int, count: int, keys: Floats) -> Track | None:
    """The log odds of a factor's levels, if they matter. Its levels count from `first`, and a gap is negative."""
    if count > MOST_LEVELS:
        return None
    is_timed = not np.isnan(keys[:, -1]).all() and len(keys) * count <= MOST_NUMBERS
    grouping = Grouping(keys.shape[1] - 1, is_timed)
    layout = layout_of(grouping, keys)
    indicators = (levels[layout.order, None] == first + np.arange(count)) & layout.is_placed[:, None]
    shares = (indicators.sum(axis=0) + 0.5) / (indicators.sum() + count / 2)

    gain, fading_range, concentration = _best_fit(indicators, layout, shares)
    if gain < EVIDENCE:
        return None
    process = Process("fast", np.eye(count), min(fading_range, 1e30))
    layer = Layer(grouping, list(range(first, first + count)), [process], np.eye(count))
    log_odds = np.log1p(_faded_counts(indicators, layout, fading_range) / (concentration * shares))
    track, nodes = Track.empty(layer, layout, keys, draws=1)
    track.keep(nodes, log_odds[None])
    return track


def _best_fit(indicators: Floats, layout: Layout, shares: Floats) -> tuple[float, float, float]:
    """The greatest gain in held-out cells, with the range and the concentration that give it."""
    ranges = [np.inf]
    steps = layout.steps[~layout.starts_run]
    if steps.any():
        ranges.extend(np.median(steps[steps > 0]) * RANGES)

    judged = indicators[:JUDGED_ROWS]
    judged_layout = layout.part(slice(JUDGED_ROWS))
    gains = np.array([_gains(_faded_counts(judged, judged_layout, tried) - judged, judged, shares) for tried in ranges])
    best_range, best_concentration = np.unravel_index(gains.argmax(), gains.shape)
    return gains.max(), ranges[best_range], CONCENTRATIONS[best_concentration]


def _faded_counts(indicators: Floats, layout: Layout, fading_range: float) -> Floats:
    """(rows, levels) in each row's series, itself included, fading with their distance from it."""
    fading = np.exp(-np.minimum(layout.steps, 1e300) / fading_range)
    transitions = np.where(layout.starts_run, 0, fading)[:, None, None]
    ones = np.ones(transitions.shape)
    cells = np.ascontiguousarray(indicators, float)
    up_to_the_row = kalman.accumulate(transitions, ones, cells[None, :, None])[0]
    from_the_row = kalman.accumulate_back(transitions, ones, cells[None])[0, :, 0]
    return np.asarray(up_to_the_row + from_the_row - cells)


def _gains(other_rows: Floats, indicators: Floats, shares: Floats) -> Floats:
    """For each concentration, the log likelihood given the other rows' counts, less that of the shares alone."""
    rows, levels = np.nonzero(indicators)
    same_level = other_rows[rows, levels].clip(min=0)
    any_level = other_rows[rows].sum(axis=1).clip(min=0)
    concentrations = CONCENTRATIONS[:, None]
    ratios = (concentrations + same_level / shares[levels]) / (concentrations + any_level)
    return np.asarray(np.log(ratios).sum(axis=1))
