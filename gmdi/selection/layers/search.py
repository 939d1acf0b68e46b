"""Which layers a table needs, and where their covariances, ranges and paths start."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gmdi.models.arrays import Bools, Floats
from gmdi.models.kernels.lanes import WIDTH
from gmdi.models.panel.layers import Grouping, Kind, Layer, Layout, Process, layout_of
from gmdi.selection import neighbours
from gmdi.selection.layers import crossing, cycles
from gmdi.selection.layers.likelihood import fitted, smoothed

EVIDENT = 2.5  # the z score at which a column joins a process
SURE = 3.5  # and that which some column must have, for there to be the process
MOST_COLUMNS = WIDTH  # that are drawn together: as many as a vector holds
SHARING = 8  # the fewest series that can show what they share at one time
SHORT_SERIES = 8  # rows, on average. In so few a smooth process cannot be told from a rough one
OWN_CYCLES = 200  # the rows of a series that can show a cycle of its own
FIRST_ROUNDS = 6  # of likelihood, for a rough fit
CROSSED_ROUNDS = 8
LAST_ROUNDS = 16
MOST_RANGE = 3.0  # times the length of a series


class FittedLayer(NamedTuple):
    layer: Layer
    layout: Layout
    offsets: Floats  # (rows, e) a draw of them


class Layers(NamedTuple):
    fitted: list[FittedLayer]  # that of the innermost series comes last
    completed: Floats  # (rows, d), which is NaN in the columns that no layer draws


class Dependence(NamedTuple):
    """How each column of a row depends on the other rows of its innermost series."""

    grouping: Grouping
    has_level: Bools  # (d,) it differs between series
    moves: Bools  # (d,) it keeps a course in time
    fans_out: bool  # whether short series spread apart as they go, as a trial's patients do

    @property
    def is_carried(self) -> Bools:
        return self.has_level | self.moves


class _Crossed(NamedTuple):
    """A layer that crosses the innermost series, before it is fitted."""

    grouping: Grouping
    kinds: list[Kind]
    is_carried: Bools
    target: Floats  # (rows, e) the cells that show it


def find_layers(centred: Floats, keys: Floats, periods: Sequence[float], is_apart: Bools, rng: Generator) -> Layers:
    """From centred coordinates with NaN in the gaps. Columns that are apart share no layer with the others."""
    dependence = dependence_of(centred, keys)
    layout = layout_of(dependence.grouping, keys)

    result = Layers([], np.full(centred.shape, np.nan))
    for is_included in (is_apart, ~is_apart):
        for columns in _blocks(np.where(is_included, centred, np.nan), dependence.is_carried & is_included):
            block = _Block(columns, centred[:, columns], keys, dependence.grouping, layout, rng)
            has_level = dependence.is_carried[columns] & (keys.shape[1] > 1)
            layers, completed = block.fit(has_level, dependence.moves[columns], dependence.fans_out, periods)
            result.fitted.extend(layers)
            result.completed[:, columns] = completed
    return result


def dependence_of(centred: Floats, keys: Floats) -> Dependence:
    """Judged both by the cells themselves, and by what the rest of each row leaves of them."""
    residuals = neighbours.residuals_of(centred)
    depth = keys.shape[1] - 1
    is_timed = not np.isnan(keys[:, -1]).all()
    layout = layout_of(Grouping(depth, is_timed), keys)
    has_level = _evident([neighbours.of_groups(cells, layout) for cells in (centred, residuals)]) & (depth > 0)
    in_time = [neighbours.of_time(cells, layout) for cells in (centred, residuals)]
    if layout.is_first.sum() >= SHARING:
        in_time.append(_of_shared(neighbours.left_by_groups(residuals, layout), layout_of(Grouping(0, True), keys)))
    is_short_panel = is_timed and SHARING <= layout.is_first.sum() >= len(keys) / SHORT_SERIES
    spreads = _evident([_of_spreading(centred[layout.order], layout)]) & has_level & is_short_panel
    moves = (_evident(in_time) & is_timed) | spreads
    return Dependence(Grouping(depth, bool(moves.any())), has_level, moves, bool(spreads.any()))


def _of_spreading(cells: Floats, layout: Layout) -> neighbours.Evidence:
    """Whether cells lie further from the rest, the later they are in their series. They are in the layout's order."""
    seen = ~np.isnan(cells)
    counts = seen.sum(axis=0).clip(min=1)
    times = layout.centred[:, None] * seen
    times = (times - times.sum(axis=0) / counts) * seen
    lengths = (times**2).sum(axis=0) + 1e-12
    values = np.nan_to_num(cells - np.nansum(cells, axis=0) / counts)
    sizes = abs(values - times * (times * values).sum(axis=0) / lengths)
    products = times * (sizes - sizes.sum(axis=0) / counts)
    of_series = np.add.reduceat(products, np.flatnonzero(layout.is_first))
    z = of_series.sum(axis=0) / np.sqrt((of_series**2).sum(axis=0) + 1e-12)
    return neighbours.Evidence(z**2 / counts, z)


def with_jumps(layout: Layout, cells: Floats) -> Layout:
    return layout._replace(restarts=layout.is_first | neighbours.jumps(cells[layout.order], layout))


def _evident(views: Sequence[neighbours.Evidence]) -> Bools:
    z = np.max([view.z for view in views], axis=0)
    return np.asarray((z > EVIDENT) & (z.max(initial=0) > SURE))


def _blocks(centred: Floats, is_carried: Bools) -> list[list[int]]:
    """Related columns go together. One that has no offset still informs those that do, if there is room for it."""
    usable = np.flatnonzero((~np.isnan(centred)).any(axis=0))
    left = (usable if len(usable) <= MOST_COLUMNS and is_carried.any() else np.flatnonzero(is_carried)).tolist()
    cells = np.nan_to_num(centred)
    blocks = []
    for blocks_left in range(-(-len(left) // MOST_COLUMNS), 0, -1):
        likeness = abs(cells[:, left].T @ cells[:, left])
        most_central = likeness.sum(axis=0).argmax()
        chosen = np.argsort(-likeness[most_central])[: -(-len(left) // blocks_left)]
        blocks.append(sorted(left[place] for place in chosen))
        left = [j for j in left if j not in blocks[-1]]
    return blocks


class _Block:
    """The layers of some columns. Those that cross the innermost series are fitted first, on a rough completion."""

    def __init__(
        self, columns: list[int], cells: Floats, keys: Floats, innermost: Grouping, layout: Layout, rng: Generator
    ) -> None:
        self._columns = columns
        self._cells = cells
        self._keys = keys
        self._innermost = innermost
        self._layout = layout
        self._rng = rng

    def fit(
        self, has_level: Bools, moves: Bools, fans_out: bool, periods: Sequence[float]
    ) -> tuple[list[FittedLayer], Floats]:
        """The layers, and the cells with their gaps drawn."""
        cells = self._cells
        layout = with_jumps(self._layout, np.where(moves, cells, np.nan))
        back = layout.order.argsort()
        series = layout.is_first.sum()
        has_jumps = (layout.restarts != layout.is_first).any()
        carried: dict[Kind, Bools] = {
            "level": has_level | (moves & has_jumps),
            "walk": moves & fans_out,
            "slow": moves & (not fans_out and len(cells) > 3 * series),
            "fast": moves,
        }
        layer, ranges = self._first_guess(self._innermost, layout, cells, carried)
        layer = fitted(layer, layout, cells, ranges, FIRST_ROUNDS, self._rng)
        rough = np.sum(smoothed(layer, layout, cells[layout.order]), axis=0)[0, back]

        crossed = []
        solutions: Floats = np.empty((0, 2, *cells.shape))  # each crossed layer's offsets, and their weights
        for grouping, kinds, is_carried, target in self._crossed(rough, has_level, moves, periods):
            its_layout = layout_of(grouping, self._keys)
            guess, its_ranges = self._first_guess(grouping, its_layout, target, dict.fromkeys(kinds, is_carried))
            crossed.append((fitted(guess, its_layout, target, its_ranges, CROSSED_ROUNDS, self._rng), its_layout))
            solutions = np.concatenate([solutions, [crossing.first_weights(*crossed[-1], target)]])
            rough -= solutions[-1, 0]

        left = cells - solutions[:, 0].sum(axis=0)
        if series >= SHARING and moves.any():
            carried["trend"] = moves & neighbours.are_straight(left[layout.order], layout)
        if crossed or np.any(carried.get("trend", False)):
            layer, ranges = self._first_guess(self._innermost, layout, left, carried)
        for _ in range(2 if crossed else 0):
            layer = fitted(layer, layout, left, ranges, FIRST_ROUNDS, self._rng)
            solutions = crossing.refined(cells, (layer, layout), crossed, solutions)
            left = cells - solutions[:, 0].sum(axis=0)
        layer = fitted(layer, layout, left, ranges, LAST_ROUNDS if moves.any() else FIRST_ROUNDS, self._rng)

        offsets, noise = np.sum(smoothed(layer, layout, left[layout.order], 1, self._rng), axis=1)[:, back]
        layers = [FittedLayer(*pair, solution) for pair, solution in zip(crossed, solutions[:, 0], strict=True)]
        return [*layers, FittedLayer(layer, layout, offsets)], solutions[:, 0].sum(axis=0) + offsets + noise

    def _crossed(self, rough: Floats, has_level: Bools, moves: Bools, periods: Sequence[float]) -> Iterator[_Crossed]:
        """Outer groups, cycles and what all series share. The caller takes each off `rough` before it asks for more."""
        layout = self._layout
        order = layout.order
        is_gap = np.isnan(self._cells)
        depth = self._innermost.depth
        series = len(np.unique(layout.series[layout.is_placed]))
        for outer in range(1, depth if has_level.any() else 0):
            yield _Crossed(Grouping(outer), ["level"], has_level, np.where(is_gap, np.nan, rough))
        if not moves.any():
            return

        step, length = _spacing(layout)
        is_short_panel = series >= SHARING and length < 60 * step  # what its series share takes in any cycle
        is_each_apart = 1 < series <= len(rough) / OWN_CYCLES
        for period in periods:
            if is_short_panel or not 3.5 * step < period < (length + 2 * step) / 1.9:  # it must be seen twice
                continue
            seen = np.where(is_gap, np.nan, rough)[order]
            is_cyclic = moves & cycles.cyclic(seen, layout, self._keys[order, -1], period, is_each_apart)
            if is_cyclic.any():
                target = np.where(is_gap[order], np.nan, cycles.without_trend(rough[order], layout, period))
                kind: Kind = "slow" if period > 200 * step else "fast"
                grouping = Grouping(depth if is_each_apart else 0, True, period)
                yield _Crossed(grouping, [kind], is_cyclic, target[order.argsort()])

        if series >= SHARING:
            target = neighbours.left_by_groups(rough, layout)
            by_time = layout_of(Grouping(0, True), self._keys)
            is_dense = (by_time.steps == 0).mean() > 1 - 2 / SHARING
            is_shared = moves & _evident([_of_shared(target, by_time)])
            if is_shared.any():
                yield _Crossed(Grouping(0, True), ["slow", "fast"] if is_dense else ["slow"], is_shared, target)

    def _first_guess(
        self, grouping: Grouping, layout: Layout, cells: Floats, carried: dict[Kind, Bools]
    ) -> tuple[Layer, Floats]:
        """A layer whose sizes follow from how far cells lie from their neighbours, and the limits of its ranges."""
        cells = cells[layout.order]
        step, length = _spacing(layout)
        total = _covariance(cells)
        within = _covariance(cells - neighbours.others_mean(cells, layout)[0])
        local = _covariance(cells - neighbours.interpolated(cells, layout)) / 1.5 if grouping.is_timed else within
        guesses = {  # a covariance, and the least, the greatest and the first range
            "level": (total / 2, np.inf, np.inf, np.inf),
            "trend": (4 * within, length, length, length),
            "walk": (2 * within, length, length, length),
            "slow": (within / 2, 3 * step, MOST_RANGE * length, 3 * (step * length) ** 0.5),
            "fast": (local + within / 20, step / 2, MOST_RANGE * length, 3 * step),
        }
        if grouping.period:
            guesses["slow"] = (within / 2, length / 8, length, length / 4)

        processes, ranges = [], []
        for kind, is_carried in carried.items():
            covariance, least, greatest, first = guesses[kind]
            if is_carried.any():
                first = float(np.clip(first, least, greatest))
                processes.append(Process(kind, covariance * np.outer(is_carried, is_carried), first))
                ranges.append([least, greatest])
        is_free = ~np.any(list(carried.values()), axis=0)
        noise = local / 2 + total * np.outer(is_free, is_free) / 2
        return Layer(grouping, self._columns, processes, noise), np.array(ranges)


def _of_shared(cells: Floats, by_time: Layout) -> neighbours.Evidence:
    """Whether rows at one time agree, or rows in one tenth of the times."""
    starts_a_tenth = np.diff(np.arange(len(cells)) * 10 // len(cells), prepend=-1) > 0
    starts_a_time = by_time.steps > 0
    views = [neighbours.of_groups(cells, by_time._replace(is_first=each)) for each in (starts_a_time, starts_a_tenth)]
    return neighbours.Evidence(*np.max(views, axis=0))


def _spacing(layout: Layout) -> tuple[float, float]:
    """The usual step between times, and the length of a long series."""
    steps = np.where(layout.starts_run, 0, layout.steps)
    if not steps.any():
        return 1, 1
    lengths = np.add.reduceat(steps, np.flatnonzero(layout.is_first))
    return float(np.median(steps[steps > 0])), float(np.quantile(lengths[lengths > 0], 0.8))


def _covariance(values: Floats) -> Floats:
    """Roughly, and never singular."""
    counts = np.maximum((~np.isnan(values)).sum(axis=0), 1)
    cells = np.nan_to_num(values)
    result = cells.T @ cells / np.sqrt(np.outer(counts, counts))
    return np.asarray(0.9 * result + np.diag(0.1 * result.diagonal() + 1e-5))
