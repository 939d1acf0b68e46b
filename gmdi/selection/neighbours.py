"""How well a held-out cell is predicted by the other rows of its series, and by those next to it in time."""

from typing import NamedTuple

import numpy as np

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.panel.layers import Grouping, Layout, layout_of
from gmdi.models.rough_completion import rough_completion

JUMP, SIDE = 8.0, 5  # a jump is this many usual steps, and holds between the medians of this many cells on each side
FEWEST_STEPS = 30


class Evidence(NamedTuple):
    """For each column: the share of its variance that is predicted, and that share's z score."""

    share: Floats
    z: Floats


def residuals_of(values: Floats) -> Floats:
    """(rows, columns) what a regression on the rest of its row leaves of each cell, in standard units."""
    seen = ~np.isnan(values)
    counts = np.maximum(seen.sum(axis=0), 1)
    z = np.nan_to_num(values - np.nansum(values, axis=0) / counts)
    z /= np.sqrt((z**2).sum(axis=0) / counts + 1e-30)
    z = rough_completion(np.where(seen, z, np.nan))
    precision = np.linalg.inv(z.T @ z / len(z) + 0.02 * np.eye(z.shape[1]))
    residuals = z @ precision / precision.diagonal()
    return np.where(seen, residuals, np.nan)


def beside(seen: Bools, layout: Layout) -> tuple[Ints, Ints]:
    """(rows, columns) the nearest earlier and later row of the series in which the column is seen, or else -1."""
    rows, stretch = np.arange(len(seen))[:, None], np.append(np.isinf(layout.steps).cumsum(), -1)
    earlier, later = np.full((2, *seen.shape), -1)
    earlier[1:] = np.maximum.accumulate(np.where(seen, rows, -1))[:-1]
    later[:-1] = np.minimum.accumulate(np.where(seen, rows, len(seen))[::-1])[::-1][1:]
    earlier, later = (np.where(stretch[own] == stretch[rows], own, -1) for own in (earlier, later))
    return earlier, later


def interpolated(values: Floats, layout: Layout) -> Floats:
    """Each cell's place on the line between its neighbours, or NaN. All are in the layout's order."""
    times, padded = np.where(np.isinf(layout.steps), 0, layout.steps).cumsum(), np.pad(values, [(0, 1), (0, 0)])
    total, weights = np.zeros((2, *values.shape))
    for own in beside(~np.isnan(values), layout):
        weight = (own >= 0) / (abs(times[own] - times[:, None]) + 1e-9 * (times[-1] or 1) / len(times))
        total, weights = total + weight * np.take_along_axis(padded, own, 0), weights + weight
    return np.asarray(np.divide(total, weights, out=np.full(values.shape, np.nan), where=weights > 0))


def others_mean(values: Floats, layout: Layout) -> tuple[Floats, Floats]:
    """The mean of the column in the other rows of the series, and how many those are."""
    seen, cells, starts, series = (
        ~np.isnan(values),
        np.nan_to_num(values),
        np.flatnonzero(layout.is_first),
        layout.series,
    )
    counts = np.add.reduceat(seen, starts, dtype=float)[series] - seen
    return (np.add.reduceat(cells, starts)[series] - cells) / np.maximum(counts, 1), counts


@np.errstate(all="ignore")
def nearby(values: Floats, keys: Floats) -> Floats:
    """What the other rows of its series suggest for each cell, or NaN. All are in the rows' own order."""
    is_timed = not np.isnan(keys[:, -1]).all()
    layout = layout_of(Grouping(keys.shape[1] - 1, is_timed), keys)
    means, counts = others_mean(values[layout.order], layout)
    result = interpolated(values[layout.order], layout) if is_timed else np.where(counts > 0, means, np.nan)
    return np.asarray(result[layout.order.argsort()])


def of_groups(values: Floats, layout: Layout) -> Evidence:
    """From centred columns, in the rows' own order."""
    values = values[layout.order]
    means, counts = others_mean(values, layout)
    share, z = _predicted(values, means * counts / (counts + 1))
    pairs = (counts * ~np.isnan(values)).sum(axis=0)  # few long groups have far more of these than they have rows
    within = (np.nan_to_num(values) * means * counts).sum(axis=0) / (_mean_square(values) * np.sqrt(2 * pairs + 1))
    return Evidence(share, np.minimum(z, within))


def of_time(values: Floats, layout: Layout) -> Evidence:
    """What neighbours in time add to the series' mean, as a share of what that leaves."""
    values = values[layout.order]
    means = others_mean(values, layout._replace(is_first=np.isinf(layout.steps)))[0]
    nearby = np.nan_to_num(interpolated(values, layout) - means)
    return _predicted(values - means, nearby)


def left_by_groups(values: Floats, layout: Layout) -> Floats:
    """Each cell less the mean of its series, at the size that it would have if that mean were the true one."""
    result, (means, counts) = np.empty(values.shape), others_mean(values[layout.order], layout)
    result[layout.order] = np.where(counts > 0, (values[layout.order] - means) * np.sqrt(counts / (counts + 1)), np.nan)
    return result


@np.errstate(all="ignore")
def are_straight(values: Floats, layout: Layout) -> Bools:
    """(columns,) whether a line through the rest of its series predicts a cell better than neighbours or a mean do.

    All are in the layout's order.
    """
    seen, t, y = ~np.isnan(values), layout.centred[:, None], np.nan_to_num(values)
    starts, stretches = np.flatnonzero(np.isinf(layout.steps)), np.isinf(layout.steps).cumsum() - 1
    n, st, stt, sy, sty = (
        np.add.reduceat(x, starts)[stretches] - x for x in (1.0 * seen, seen * t, seen * t * t, y, y * t)
    )
    line = sy / n + (t - st / n) * (sty - st * sy / n) / (stt - st * st / n)
    guesses = np.array([line, interpolated(values, layout), sy / n])
    is_judged = seen & (n >= 3) & np.isfinite(guesses).all(axis=0)
    errors = np.where(is_judged, abs(guesses - values), 0).sum(axis=1)
    return np.asarray(errors[0] < 0.95 * errors[1:].min(axis=0))


def jumps(values: Floats, layout: Layout) -> Bools:
    """(rows,) where a column moves far in one step, and stays. All are in the layout's order."""
    result, times = np.zeros(len(values), bool), np.where(np.isinf(layout.steps), 0, layout.steps).cumsum()
    stretches = np.isinf(layout.steps).cumsum()
    for cells in values.T:
        rows = np.flatnonzero(~np.isnan(cells))
        x, spans = cells[rows], np.diff(times[rows])
        is_step = (np.diff(stretches[rows]) == 0) & (spans > 0)
        if is_step.sum() < FEWEST_STEPS:
            continue
        steps = abs(np.diff(x)) / np.sqrt(np.maximum(spans / np.median(spans[is_step]), 1))
        least = JUMP * np.quantile(steps[is_step], 0.9) / 1.64
        for at in np.flatnonzero(is_step & (steps > least))[: len(x) // FEWEST_STEPS] + 1:
            is_own = stretches[rows[max(at - SIDE, 0) : at + SIDE]] == stretches[rows[at]]
            before, after = np.split(x[max(at - SIDE, 0) : at + SIDE], [min(at, SIDE)])
            if (
                is_own.all()
                and len(is_own) == 2 * SIDE
                and abs(np.median(after) - np.median(before)) > 0.7 * abs(x[at] - x[at - 1])
            ):
                result[(rows[at - 1] + rows[at] + 1) // 2] = True
    return result & (layout.steps > 0)


def _mean_square(values: Floats) -> Floats:
    return np.asarray(np.nansum(values**2, axis=0) / np.maximum((~np.isnan(values)).sum(axis=0), 1) + 1e-12)


def _predicted(values: Floats, predictors: Floats) -> Evidence:
    """Far cells are pulled in for the z score, in which every pair of rows counts twice."""
    seen = ~np.isnan(values)
    y, x = np.nan_to_num(values), predictors * seen
    share = np.maximum((y * x).sum(axis=0), 0) ** 2 / ((y**2).sum(axis=0) * (x**2).sum(axis=0) + 1e-12)
    products = np.prod(
        [np.tanh(own / (abs(own).sum(axis=0) / seen.sum(axis=0).clip(min=1) + 1e-12)) for own in (y, x)], axis=0
    )
    z = products.sum(axis=0) / np.sqrt(2 * (products**2).sum(axis=0) + 1e-12)
    return Evidence(share, np.minimum(z, np.sqrt(share * seen.sum(axis=0) / 2)))
