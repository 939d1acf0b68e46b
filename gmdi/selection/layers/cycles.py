"""Whether a series repeats itself with some period. Rows are in the layout's order."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.panel.layers import Layout

HARMONICS = 3  # enough to notice a cycle of any usual shape
FEWEST_ROWS = 4 * HARMONICS  # a series needs more than two rows for each wave
CHANCE = 1e-6  # the test's level, which is strict since every column is tried at every period


def without_trend(completed: Floats, layout: Layout, period: float) -> Floats:
    """Less the running mean over one period, as in a classical decomposition."""
    # Runs are laid end to end, two periods apart, so that no window takes in two of them.
    times = np.where(layout.starts_run, 2 * period, layout.steps).cumsum()
    first_rows = np.flatnonzero(layout.starts_run)
    last_rows = np.r_[first_rows[1:], len(times)] - 1
    run_begins = times[first_rows][layout.runs]
    run_ends = times[last_rows][layout.runs]

    # A window is centred on its row, unless it would overhang the run. The millionths keep its ends off any row.
    latest_begins = run_ends - period * (1 - 2e-6)
    window_begins = np.maximum(np.minimum(times - period / 2, latest_begins), run_begins) - 1e-6 * period
    starts = times.searchsorted(window_begins)
    stops = times.searchsorted(window_begins + period)
    sums = np.pad(completed.cumsum(axis=0), [(1, 0), (0, 0)])
    return np.asarray(completed - (sums[stops] - sums[starts]) / np.maximum(stops - starts, 1)[:, None])


def cyclic(values: Floats, layout: Layout, times: Floats, period: float, apart: bool) -> Bools:
    """(columns,) by an F test of some harmonics, once each cell has lost what the one before it predicts.

    If `apart`, each series has a cycle of its own.
    """
    phases = np.nan_to_num(times) / period % 1
    angles = 2 * np.pi * np.outer(phases, np.arange(1, HARMONICS + 1))
    waves = np.column_stack([np.sin(angles), np.cos(angles)])
    series = layout.series if apart else np.zeros(len(values), int)
    is_cyclic = np.zeros(values.shape[1], bool)
    for j, cells in enumerate(values.T):
        rows = np.flatnonzero(~np.isnan(cells[1:] + cells[:-1]) & ~layout.starts_run[1:]) + 1
        rows_by_series = np.split(rows, np.flatnonzero(np.diff(series[rows])) + 1)
        is_cyclic[j] = _p_value(cells, waves, rows_by_series) < CHANCE
    return is_cyclic


def _p_value(cells: Floats, waves: Floats, rows_by_series: Sequence[Ints]) -> float:
    """Of the waves, in a regression for each series. Each of the rows is observed, and so is the one before it."""
    explained = unexplained = 0.0
    wave_freedom = error_freedom = 0
    for rows in rows_by_series:
        if len(rows) <= FEWEST_ROWS:
            continue
        design = np.column_stack([cells[rows - 1], waves[rows], np.ones(len(rows))])
        squares_without, rank_without = _regress(design[:, [0, -1]], cells[rows])
        squares_with, rank_with = _regress(design, cells[rows])
        explained += squares_without - squares_with
        unexplained += squares_with
        wave_freedom += rank_with - rank_without
        error_freedom += len(rows) - rank_with
    if wave_freedom <= 0:
        return 1.0
    statistic = explained / wave_freedom / (unexplained / error_freedom + 1e-30)
    return float(special.fdtrc(wave_freedom, error_freedom, statistic))


def _regress(design: Floats, y: Floats) -> tuple[float, int]:
    """The residual sum of squares, and the design's rank."""
    slopes, _, rank, _ = np.linalg.lstsq(design, y, rcond=1e-6)
    return float(((y - design @ slopes) ** 2).sum()), int(rank)
