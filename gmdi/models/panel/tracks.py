"""What a fit keeps of a layer: draws of its offset at each series and time, and from those its offset anywhere else."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.index import Index
from gmdi.models.panel.layers import Grouping, Kind, Layer, Layout, Process

SCORE_UNIT = 30.0  # a draw is kept as a whole number of thirtieths of its cell's standard deviation
NEIGHBOURS = 4  # on each side, from which a new time is predicted
NEW_SERIES, NO_TIME, KNOWN = -2, -1, 0  # other grades are distances from the nearest node: odd inside a series
FINEST, GRADES = 2.0**-8, 48  # the least of those distances in usual steps, and how many there are, a factor √2 apart
STRAIGHT = 30.0  # times a series' length: the range of a slow process that stands for a trend
JUDGED_NODES = 20_000
_KINDS: tuple[Kind, ...] = ("trend", "slow", "fast")


class Located(NamedTuple):
    offsets: Floats  # (draws, rows, e)
    grades: Ints  # (rows,)


@dataclass(frozen=True)
class Track:
    """A node is one time of one series. They come series by series, in time."""

    grouping: Floats  # (3,)
    columns: Ints  # (e,) the coordinates that it carries
    groups: Floats  # (series, depth)
    starts: Ints  # (series + 1,) where each one's nodes start
    times: Floats  # (nodes,)
    means: Floats  # (nodes, e)
    sds: Floats
    scores: Ints  # (draws, nodes, e)
    ranges: Floats  # (3,) of the trend, the slow and the fast process
    covariances: Floats  # (3, e, e) likewise

    @classmethod
    def empty(cls, layer: Layer, layout: Layout, keys: Floats, draws: int) -> tuple[Self, Ints]:
        """One to be filled, and the node of each of the layout's rows, or -1."""
        groups, times = layer.grouping.place(keys[layout.order])
        is_node, carried = layout.is_placed & (layout.steps > 0), layer.carried
        is_first, shape = layout.is_first[is_node], (is_node.sum(), carried.sum())
        kinds = {own.kind: own for own in layer.processes}
        trend, slow, fast = (kinds.get(kind, Process(kind, 0 * layer.noise, 1)) for kind in _KINDS)
        moving = [Process("slow", trend.covariance * STRAIGHT**2 / 3, trend.range * STRAIGHT), slow, fast]
        track = cls(
            grouping=np.array(layer.grouping, float),
            columns=np.array(layer.columns)[carried],
            groups=groups[is_node][is_first],
            starts=np.flatnonzero(np.r_[is_first, True]),
            times=times[is_node],
            means=np.zeros(shape, np.float32),
            sds=np.zeros(shape, np.float16),
            scores=np.zeros((draws, *shape), np.int8),
            ranges=np.array([own.range for own in moving]),
            covariances=np.array([own.covariance[carried][:, carried] for own in moving]),
        )
        return track, np.where(layout.is_placed, is_node.cumsum() - 1, -1)

    def keep(self, nodes: Ints, draws: Floats) -> None:
        """Take the draws (draws, rows, e) of rows that lie at these nodes."""
        nodes, rows = np.unique(nodes, return_index=True)
        nodes, draws = nodes[nodes >= 0], draws[:, rows[nodes >= 0]]
        self.means[nodes] = draws.mean(axis=0)
        deviations = draws - self.means[nodes]
        self.sds[nodes] = np.maximum(deviations.std(axis=0), abs(deviations).max(axis=0, initial=0) / 4).clip(1e-4, 1e4)
        self.scores[:, nodes] = np.rint(SCORE_UNIT * deviations / self.sds[nodes]).clip(-127, 127)

    def arrays(self) -> dict[str, Floats | Ints]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def locate(self, keys: Floats, draws: Ints) -> Located:
        """A new series, or an unknown time, gets the mean of what it might be. `spread` has the rest."""
        depth, is_timed, period = self.grouping.tolist()
        groups, times = Grouping(int(depth), bool(is_timed), period).place(keys)
        series = self._series.places(groups)
        grades = np.where(series < 0, NEW_SERIES, np.where(np.isnan(times), NO_TIME, KNOWN))
        offsets = np.repeat(self._centres[series][None], len(draws), axis=0)
        rows = np.flatnonzero(grades == KNOWN)
        after = self._clock.searchsorted(self._tick(series[rows], times[rows]))
        is_node = (after < self.starts[series[rows] + 1]) & (self.times.take(after, mode="clip") == times[rows])
        offsets[:, rows[is_node]] = self._drawn(after[is_node], draws)
        if len(rows := rows[~is_node]):
            offsets[:, rows], grades[rows] = self._between(series[rows], times[rows], after[~is_node], draws)
        return Located(offsets, grades)

    def spread(self, grade: int) -> Floats:
        """(e, e) the covariance of an offset around what `locate` gives."""
        if grade == KNOWN:
            return np.zeros(self.covariances.shape[1:])
        if grade > KNOWN:
            distance = self._step * FINEST * 2 ** ((grade - 1) // 2 / 2)
            side = distance + self._step * np.arange(NEIGHBOURS)
            left = self._krige(np.r_[-side, side][None], np.repeat([[True, bool(grade % 2)]], NEIGHBOURS, axis=1))[1][
                :, 0
            ]
            shape = np.tensordot(1 - self._correlations(np.array(distance)) ** 2, self.covariances, 1)
            scales = np.sqrt(left / (shape.diagonal() + 1e-300))
            return np.asarray(shape * np.outer(scales, scales))
        nodes = np.arange(0, len(self.times), len(self.times) // JUDGED_NODES + 1)
        centres = self._centres[self.starts.searchsorted(nodes, "right") - 1 if grade == NO_TIME else -1]
        values = (self._drawn(nodes, np.arange(min(len(self.scores), 8))) - centres).reshape(-1, len(self.columns))
        return np.asarray(values.T @ values / len(values), float)

    def _drawn(self, nodes: Ints, draws: Ints) -> Floats:
        scores = self.scores[draws.reshape(-1, *[1] * nodes.ndim) % len(self.scores), nodes]
        return np.asarray(self.means[nodes] + scores * (self.sds[nodes].astype(np.float32) / np.float32(SCORE_UNIT)))

    def _between(self, series: Ints, times: Floats, after: Ints, draws: Ints) -> tuple[Floats, Ints]:
        """By kriging each column from the nearest nodes, around its series' mean."""
        nodes = after[:, None] + np.arange(-NEIGHBOURS, NEIGHBOURS)
        is_own = (nodes >= self.starts[series, None]) & (nodes < self.starts[series + 1, None])
        nodes = nodes.clip(0, len(self.times) - 1)
        distances, centres = self.times[nodes] - times[:, None], self._centres[series]
        deviations = self._drawn(nodes, draws) - centres[:, None]
        offsets = centres + np.einsum("jrn,drnj->drj", self._krige(distances, is_own)[0], deviations)
        nearest = np.where(is_own, abs(distances), np.inf).min(axis=1) / (self._step * FINEST)
        is_outside = ~(is_own[:, NEIGHBOURS - 1] & is_own[:, NEIGHBOURS])
        return offsets, 2 * np.rint(2 * np.log2(nearest)).clip(0, GRADES).astype(int) + 1 + is_outside

    def _krige(self, distances: Floats, is_used: Bools) -> tuple[Floats, Floats]:
        """From (rows, nodes): each column's weights (e, rows, nodes), and the variance (e, rows) that they leave."""
        variances = np.diagonal(self.covariances, axis1=1, axis2=2).T
        totals = variances.sum(axis=1, keepdims=True)
        shares, pairs = variances / (totals + 1e-300), is_used[:, None] & is_used[..., None]
        among = np.tensordot(shares, self._correlations(distances[:, None] - distances[..., None]), 1) * pairs
        towards = np.tensordot(shares, self._correlations(distances), 1) * is_used
        weights = np.linalg.solve(among + 1e-12 * np.eye(distances.shape[1]), towards[..., None])[..., 0]
        return weights, totals * np.maximum(1 - (weights * towards).sum(axis=2), 0)

    def _correlations(self, distances: Floats) -> Floats:
        kinds: list[Kind] = ["slow", "slow", "fast"]
        return np.array(
            [Process(*own).correlation(distances) for own in zip(kinds, self.covariances, self.ranges, strict=True)]
        )

    def _tick(self, series: Ints, times: Floats) -> Ints:
        """A number that orders by series and then by time."""
        return np.asarray(series * (len(self._times) + 1) + self._times.searchsorted(times))

    @cached_property
    def _step(self) -> float:
        steps = np.delete(np.diff(self.times), self.starts[1:-1] - 1)
        return float(np.median(steps)) if len(steps) else 1.0

    @cached_property
    def _centres(self) -> Floats:
        """The mean of each series, and last that of all the nodes."""
        sums = np.add.reduceat(self.means, self.starts[:-1], dtype=float)
        return np.vstack([sums / np.diff(self.starts)[:, None], sums.sum(axis=0) / len(self.times)]).astype(np.float32)

    @cached_property
    def _series(self) -> Index:
        return Index(self.groups)

    @cached_property
    def _times(self) -> Floats:
        return np.unique(self.times)

    @cached_property
    def _clock(self) -> Ints:
        return self._tick(np.repeat(np.arange(len(self.groups)), np.diff(self.starts)), self.times)
