"""How well a held-out cell is predicted by the other rows of its series, and by those next to it in time.

Values are shaped (rows, columns), with NaN in the gaps. Each function says whether its rows are in the table's order
or in the layout's. A run is the rows of a series that have a time, or one row that has none.
"""

from typing import NamedTuple

import numpy as np

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.panel.layers import Grouping, Layout, layout_of
from gmdi.models.rough_completion import rough_completion

RIDGE = 0.02  # keeps a row's regression from fitting noise, where columns are many or collinear
STRAIGHTER = 0.95  # a line's errors must be at most this share of its rivals', since a tie needs no trend

JUMP = 8.0  # a jump is this many standard deviations of a step
JUMP_SIDE = 5  # cells on each side of a jump, whose medians show whether it lasts
JUMP_LASTS = 0.7  # the share of it that must remain between those medians
STEPS_PER_JUMP = 30  # the fewest, for the usual step to be known and a jump to be the exception


class Evidence(NamedTuple):
    """For each column: the share of its variance that is predicted, and that share's z score."""

    share: Floats
    z: Floats


def residuals_of(values: Floats) -> Floats:
    """What a regression on the rest of its row leaves of each cell, in standard units."""
    seen = ~np.isnan(values)
    counts = np.maximum(seen.sum(axis=0), 1)
    standardised = np.nan_to_num(values - np.nansum(values, axis=0) / counts)
    standardised /= np.sqrt((standardised**2).sum(axis=0) / counts + 1e-30)
    completed = rough_completion(np.where(seen, standardised, np.nan), least_ridge=RIDGE)
    rows, columns = completed.shape
    precision = np.linalg.inv(completed.T @ completed / rows + RIDGE * np.eye(columns))
    return np.where(seen, completed @ precision / precision.diagonal(), np.nan)


def interpolated(values: Floats, layout: Layout) -> Floats:
    """Each cell's place on the line between its neighbours in time, or NaN. In the layout's order."""
    times = layout.elapsed
    least_distance = 1e-9 * (times[-1] or 1) / len(times)  # of a neighbour at the same time
    padded = np.pad(values, [(0, 1), (0, 0)])  # so that row -1 holds zeros
    weighted_sum = np.zeros(values.shape)
    total_weight = np.zeros(values.shape)
    for neighbour in _nearest_seen(~np.isnan(values), layout):
        weight = (neighbour >= 0) / (abs(times[neighbour] - times[:, None]) + least_distance)
        weighted_sum += weight * np.take_along_axis(padded, neighbour, 0)
        total_weight += weight
    return np.asarray(np.divide(weighted_sum, total_weight, out=np.full(values.shape, np.nan), where=total_weight > 0))


def others_mean(values: Floats, layout: Layout) -> tuple[Floats, Floats]:
    """The mean of the column in the other rows of the series, and how many those are. In the layout's order."""
    seen = ~np.isnan(values)
    cells = np.nan_to_num(values)
    starts = np.flatnonzero(layout.is_first)
    series = layout.series
    counts = np.add.reduceat(seen, starts, dtype=float)[series] - seen
    sums = np.add.reduceat(cells, starts)[series] - cells
    return sums / np.maximum(counts, 1), counts


@np.errstate(all="ignore")
def nearby(values: Floats, keys: Floats) -> Floats:
    """What the other rows of its series suggest for each cell, or NaN. In the table's order."""
    is_timed = not np.isnan(keys[:, -1]).all()
    layout = layout_of(Grouping(keys.shape[1] - 1, is_timed), keys)
    if is_timed:
        suggested = interpolated(values[layout.order], layout)
    else:
        means, counts = others_mean(values[layout.order], layout)
        suggested = np.where(counts > 0, means, np.nan)
    return np.asarray(suggested[layout.order.argsort()])


def of_groups(values: Floats, layout: Layout) -> Evidence:
    """How well the rest of its series predicts a cell. From centred columns, in the table's order."""
    values = values[layout.order]
    means, counts = others_mean(values, layout)
    share, z_of_rows = _evidence(values, means * counts / (counts + 1))
    # A few long groups have far more pairs than rows, so the products of pairs within groups get a z score too.
    pairs = (counts * ~np.isnan(values)).sum(axis=0)
    products = (np.nan_to_num(values) * means * counts).sum(axis=0)
    z_of_pairs = products / (_mean_square(values) * np.sqrt(2 * pairs + 1))
    return Evidence(share, np.minimum(z_of_rows, z_of_pairs))


def of_time(values: Floats, layout: Layout) -> Evidence:
    """What neighbours in time add to the run's mean, as a share of what that leaves. In the table's order."""
    values = values[layout.order]
    means, _ = others_mean(values, layout._replace(is_first=layout.starts_run))
    return _evidence(values - means, np.nan_to_num(interpolated(values, layout) - means))


def left_by_groups(values: Floats, layout: Layout) -> Floats:
    """Each cell less its series' mean, at the size it would have if that mean were true. In the table's order."""
    ordered = values[layout.order]
    means, counts = others_mean(ordered, layout)
    deviations = np.empty(values.shape)
    deviations[layout.order] = np.where(counts > 0, (ordered - means) * np.sqrt(counts / (counts + 1)), np.nan)
    return deviations


@np.errstate(all="ignore")
def are_straight(values: Floats, layout: Layout) -> Bools:
    """(columns,) whether a line through the rest of its run predicts a cell better than neighbours or a mean do.

    In the layout's order.
    """
    starts = np.flatnonzero(layout.starts_run)
    runs = layout.runs

    def sum_of_others(terms: Floats) -> Floats:
        return np.asarray(np.add.reduceat(terms, starts)[runs] - terms)

    seen = ~np.isnan(values)
    t = layout.centred[:, None]
    y = np.nan_to_num(values)
    count = sum_of_others(1.0 * seen)
    sum_t = sum_of_others(seen * t)
    sum_y = sum_of_others(y)
    products = sum_of_others(y * t) - sum_t * sum_y / count
    squares = sum_of_others(seen * t * t) - sum_t * sum_t / count
    mean = sum_y / count
    line = mean + (t - sum_t / count) * products / squares

    predictions = np.array([line, interpolated(values, layout), mean])
    is_judged = seen & (count >= 3) & np.isfinite(predictions).all(axis=0)
    errors = np.where(is_judged, abs(predictions - values), 0).sum(axis=1)
    return np.asarray(errors[0] < STRAIGHTER * errors[1:].min(axis=0))


def jumps(values: Floats, layout: Layout) -> Bools:
    """(rows,) where some column moves far in one step, and stays. In the layout's order."""
    is_jump = np.zeros(len(values), bool)
    times = layout.elapsed
    runs = layout.runs
    for cells in values.T:
        rows = np.flatnonzero(~np.isnan(cells))
        for after in _jumps_in_column(cells[rows], times[rows], runs[rows]):
            is_jump[(rows[after - 1] + rows[after] + 1) // 2] = True  # in the middle of any gap
    return is_jump & (layout.steps > 0)


def _jumps_in_column(cells: Floats, times: Floats, runs: Ints) -> list[int]:
    """The position of the first cell after each jump, among cells that are all observed."""
    spans = np.diff(times)
    is_step = (np.diff(runs) == 0) & (spans > 0)
    if is_step.sum() < STEPS_PER_JUMP:
        return []
    # A step over a long span is shrunk as a random walk's would be.
    sizes = abs(np.diff(cells)) / np.sqrt(np.maximum(spans / np.median(spans[is_step]), 1))
    least = JUMP * np.quantile(sizes[is_step], 0.9) / 1.64  # a normal's size is within 1.64 sds nine times in ten
    large = np.flatnonzero(is_step & (sizes > least))[: len(cells) // STEPS_PER_JUMP] + 1

    lasting = []
    for at in large.tolist():
        first, last = at - JUMP_SIDE, at + JUMP_SIDE
        if first < 0 or last > len(cells) or (runs[first:last] != runs[at]).any():
            continue
        shift = np.median(cells[at:last]) - np.median(cells[first:at])
        if abs(shift) > JUMP_LASTS * abs(cells[at] - cells[at - 1]):
            lasting.append(at)
    return lasting


def _nearest_seen(seen: Bools, layout: Layout) -> tuple[Ints, Ints]:
    """(rows, columns) the nearest earlier and later row of the run in which the column is seen, or else -1."""
    rows = np.arange(len(seen))[:, None]
    earlier = np.full(seen.shape, -1)
    earlier[1:] = np.maximum.accumulate(np.where(seen, rows, -1))[:-1]
    later = np.full(seen.shape, -1)
    later[:-1] = np.minimum.accumulate(np.where(seen, rows, len(seen))[::-1])[::-1][1:]
    runs = np.append(layout.runs, -1)  # a row past either end is in no run
    return np.where(runs[earlier] == runs[rows], earlier, -1), np.where(runs[later] == runs[rows], later, -1)


def _mean_square(values: Floats) -> Floats:
    counts = np.maximum((~np.isnan(values)).sum(axis=0), 1)
    return np.asarray(np.nansum(values**2, axis=0) / counts + 1e-12)


def _evidence(values: Floats, predictors: Floats) -> Evidence:
    """Of a positive slope through zero. Each row also helps to predict another, so a pair of rows counts twice."""
    seen = ~np.isnan(values)
    counts = seen.sum(axis=0)
    y = np.nan_to_num(values)
    x = predictors * seen
    share = np.maximum((y * x).sum(axis=0), 0) ** 2 / ((y**2).sum(axis=0) * (x**2).sum(axis=0) + 1e-12)
    products = _pulled_in(y, counts) * _pulled_in(x, counts)
    robust_z = products.sum(axis=0) / np.sqrt(2 * (products**2).sum(axis=0) + 1e-12)
    return Evidence(share, np.minimum(robust_z, np.sqrt(share * counts / 2)))


def _pulled_in(cells: Floats, counts: Ints) -> Floats:
    """Between -1 and 1, so that a few far cells cannot make a z score."""
    mean_size = abs(cells).sum(axis=0) / counts.clip(min=1)
    return np.asarray(np.tanh(cells / (mean_size + 1e-12)))
