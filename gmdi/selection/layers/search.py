"""Which layers a table needs, and where their covariances, ranges and paths start."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gmdi.models.arrays import Bools, Floats
from gmdi.models.kernels.lanes import WIDTH
from gmdi.models.panel.layers import Grouping, Kind, Layer, Layout, Process, layout_of
from gmdi.selection import neighbours
from gmdi.selection.layers import crossing, curves, cycles
from gmdi.selection.layers.likelihood import fitted, smoothed

EVIDENT, SURE = 2.5, 3.5  # z scores: for a column to join a process, and for some column to justify it
MOST_COLUMNS = WIDTH  # that are drawn together: as many as a vector holds
SHARING = 8  # the fewest series that can show what they share at one time
OWN_CYCLES = 200  # the rows of a series that can show a cycle of its own
FIRST_ROUNDS, ROUNDS, CROSSED_ROUNDS = 6, 16, 8
MOST_RANGE = 3.0  # times the length of a series


class Pilot(NamedTuple):
    layers: list[Layer]  # those of the innermost series come last
    layouts: list[Layout]
    offsets: list[Floats]  # (rows, e) of each
    completed: Floats  # (rows, d), which is NaN in the columns that no layer draws


def find_layers(y: Floats, keys: Floats, periods: Sequence[float], rng: Generator) -> Pilot:
    """From centred coordinates with NaN in the gaps."""
    residuals = neighbours.residuals_of(y)
    depth, is_timed = keys.shape[1] - 1, not np.isnan(keys[:, -1]).all()
    own, has_level, moves = _carried(y, residuals, keys, is_timed)
    is_bent, bends = curves.bent_along(y, has_level | moves, layout_of(own, keys), own.is_timed)
    if is_bent.any():
        y = y - bends
        views = np.where(is_bent, np.nan, [y, np.where(bends, y, residuals)])
        own, has_level, moves = _carried(views[0], views[1], keys, is_timed)
    layout = layout_of(own, keys)
    pilot = Pilot([], [], [], np.full(y.shape, np.nan))
    for columns in _blocks(y, has_level | moves):
        block = _Block(columns, y[:, columns], keys, own, layout, rng)
        for part in block.layers((has_level | moves)[columns] & (depth > 0), moves[columns], periods):
            for parts, each in zip(pilot[:3], part, strict=True):
                parts.append(each)  # type: ignore[attr-defined]
        pilot.completed[:, columns] = block.completed + bends[:, columns]
    return pilot


def with_jumps(layout: Layout, y: Floats) -> Layout:
    return layout._replace(restarts=layout.is_first | neighbours.jumps(y[layout.order], layout))


def _carried(y: Floats, residuals: Floats, keys: Floats, is_timed: bool) -> tuple[Grouping, Bools, Bools]:
    """The innermost series, and the columns that differ between them and that move in time."""
    depth, views = keys.shape[1] - 1, (y, residuals)
    layout, shared = layout_of(Grouping(depth, is_timed), keys), layout_of(Grouping(0, True), keys)
    has_level = _evident([neighbours.of_groups(x, layout) for x in views]) & (depth > 0)
    in_time = [neighbours.of_time(x, layout) for x in views]
    if layout.is_first.sum() >= SHARING:
        in_time += [_of_shared(neighbours.left_by_groups(residuals, layout), shared)]
    moves = _evident(in_time) & is_timed
    return Grouping(depth, bool(moves.any())), has_level, moves


def _evident(views: Sequence[neighbours.Evidence]) -> Bools:
    z = np.max([own.z for own in views], axis=0)
    return np.asarray((z > EVIDENT) & (z.max(initial=0) > SURE))


def _blocks(y: Floats, is_carried: Bools) -> list[list[int]]:
    """Related columns go together. One that has no offset still informs those that do, if there is room for it."""
    usable = np.flatnonzero((~np.isnan(y)).any(axis=0))
    left = (usable if len(usable) <= MOST_COLUMNS and is_carried.any() else np.flatnonzero(is_carried)).tolist()
    z, blocks = np.nan_to_num(y), []
    for count in range(-(-len(left) // MOST_COLUMNS), 0, -1):
        likeness = abs(z[:, left].T @ z[:, left])
        chosen = np.argsort(-likeness[likeness.sum(axis=0).argmax()])[: -(-len(left) // count)]
        blocks.append(sorted(left[at] for at in chosen))
        left = [j for j in left if j not in blocks[-1]]
    return blocks


class _Block:
    """The layers of some columns. Those that cross the innermost series are fitted first, on a rough completion."""

    def __init__(
        self, columns: list[int], y: Floats, keys: Floats, own: Grouping, layout: Layout, rng: Generator
    ) -> None:
        self._columns, self._y, self._keys, self._own, self._rng = columns, y, keys, own, rng
        self._layout, self.completed = layout, y

    def layers(
        self, has_level: Bools, moves: Bools, periods: Sequence[float]
    ) -> Iterator[tuple[Layer, Layout, Floats]]:
        y, crossed = self._y, []
        weights: Floats = np.empty((0, 2, *y.shape))
        layout = with_jumps(self._layout, np.where(moves, y, np.nan))
        parts: dict[Kind, Bools] = {"level": has_level | (moves & (layout.restarts != layout.is_first).any())}
        parts |= {"slow": moves & (len(y) > 3 * layout.is_first.sum()), "fast": moves}
        layer, ranges = self._started(self._own, layout, y, parts)
        layer, back = fitted(layer, layout, y, ranges, FIRST_ROUNDS, self._rng), layout.order.argsort()
        rough = np.sum(smoothed(layer, layout, y[layout.order]), axis=0)[0, back]
        for grouping, kinds, carried, target in self._crossed(rough, has_level, moves, periods):
            theirs = layout_of(grouping, self._keys)
            other, limits = self._started(grouping, theirs, target, dict.fromkeys(kinds, carried))
            crossed.append((fitted(other, theirs, target, limits, CROSSED_ROUNDS, self._rng), theirs))
            weights = np.concatenate([weights, [crossing.first_weights(*crossed[-1], target)]])
            rough -= weights[-1, 0]
        if layout.is_first.sum() >= SHARING and moves.any():
            parts["trend"] = moves & neighbours.are_straight((y - weights[:, 0].sum(axis=0))[layout.order], layout)
        if crossed or np.any(parts.get("trend", False)):
            layer, ranges = self._started(self._own, layout, y - weights[:, 0].sum(axis=0), parts)
        for _ in range(2 * bool(crossed)):
            layer = fitted(layer, layout, y - weights[:, 0].sum(axis=0), ranges, FIRST_ROUNDS, self._rng)
            weights = crossing.refined(y, (layer, layout), crossed, weights)
        yield from ((*pair, own) for pair, own in zip(crossed, weights[:, 0], strict=True))
        y = y - weights[:, 0].sum(axis=0)
        layer = fitted(layer, layout, y, ranges, ROUNDS if moves.any() else FIRST_ROUNDS, self._rng)
        offsets, noise = np.sum(smoothed(layer, layout, y[layout.order], 1, self._rng), axis=1)[:, back]
        self.completed = weights[:, 0].sum(axis=0) + offsets + noise
        yield layer, layout, offsets

    def _crossed(
        self, rough: Floats, has_level: Bools, moves: Bools, periods: Sequence[float]
    ) -> Iterator[tuple[Grouping, list[Kind], Bools, Floats]]:
        """Outer groups, cycles and what all series share, with the cells that show each. `rough` loses each in turn."""
        layout, keys, is_gap, depth = self._layout, self._keys, np.isnan(self._y), self._own.depth
        order, back, count = layout.order, layout.order.argsort(), len(np.unique(layout.series[layout.is_placed]))
        for outer in range(1, depth if has_level.any() else 0):
            yield Grouping(outer), ["level"], has_level, np.where(is_gap, np.nan, rough)
        if not moves.any():
            return
        step, length = _spacing(layout)
        is_shared = count >= SHARING and length < 60 * step  # then so is any cycle
        for period in (own for own in periods if 3.5 * step < own < (length + 2 * step) / 1.9 and not is_shared):
            target = np.where(is_gap[order], np.nan, cycles.without_trend(rough[order], layout, period))
            apart = 1 < count <= len(target) / OWN_CYCLES
            if (
                carried := moves
                & cycles.cyclic(np.where(is_gap, np.nan, rough)[order], layout, keys[order, -1], period, apart)
            ).any():
                kind: Kind = "slow" if period > 200 * step else "fast"
                yield Grouping(depth * apart, True, period), [kind], carried, target[back]
        if count >= SHARING:
            target, shared = neighbours.left_by_groups(rough, layout), layout_of(Grouping(0, True), keys)
            is_dense = (shared.steps == 0).mean() > 1 - 2 / SHARING
            if (carried := moves & _evident([_of_shared(target, shared)])).any():
                yield Grouping(0, True), ["slow", "fast"] if is_dense else ["slow"], carried, target

    def _started(self, grouping: Grouping, layout: Layout, y: Floats, parts: dict[Kind, Bools]) -> tuple[Layer, Floats]:
        """A layer whose sizes follow from how far cells lie from their neighbours, and the limits of its ranges."""
        y, (step, length) = y[layout.order], _spacing(layout)
        total, within = _covariance(y), _covariance(y - neighbours.others_mean(y, layout)[0])
        local = _covariance(y - neighbours.interpolated(y, layout)) / 1.5 if grouping.is_timed else within
        middle = 3 * (step * length) ** 0.5
        starts = {
            "level": (total / 2, np.inf, np.inf, np.inf),
            "trend": (4 * within, length, length, length),
            "slow": (within / 2, length / 8, length, length / 4)
            if grouping.period
            else (within / 2, 3 * step, MOST_RANGE * length, middle),
            "fast": (local + within / 20, step / 2, MOST_RANGE * length, 3 * step),
        }
        kinds = [kind for kind, carried in parts.items() if carried.any()]
        processes = [
            Process(k, starts[k][0] * np.outer(parts[k], parts[k]), float(np.clip(starts[k][3], *starts[k][1:3])))
            for k in kinds
        ]
        is_free = ~np.any(list(parts.values()), axis=0)
        noise = local / 2 + total * np.outer(is_free, is_free) / 2
        return Layer(grouping, self._columns, processes, noise), np.array([starts[kind][1:3] for kind in kinds])


def _of_shared(target: Floats, layout: Layout) -> neighbours.Evidence:
    """Whether rows at one time agree, or rows in one tenth of the times."""
    tenths = np.diff(np.arange(len(target)) * 10 // len(target), prepend=-1) > 0
    views = [neighbours.of_groups(target, layout._replace(is_first=own)) for own in (layout.steps > 0, tenths)]
    return neighbours.Evidence(*np.max(views, axis=0))


def _spacing(layout: Layout) -> tuple[float, float]:
    """The usual step between times, and the length of a long series."""
    steps = np.where(np.isinf(layout.steps), 0, layout.steps)
    lengths = np.add.reduceat(steps, np.flatnonzero(layout.is_first))
    return (
        (float(np.median(steps[steps > 0])), float(np.quantile(lengths[lengths > 0], 0.8))) if steps.any() else (1, 1)
    )


def _covariance(values: Floats) -> Floats:
    """Roughly, and never singular."""
    counts, cells = np.maximum((~np.isnan(values)).sum(axis=0), 1), np.nan_to_num(values)
    result = cells.T @ cells / np.sqrt(np.outer(counts, counts))
    return np.asarray(0.9 * result + np.diag(0.1 * result.diagonal() + 1e-5))
