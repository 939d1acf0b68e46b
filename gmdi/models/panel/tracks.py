"""What a fit keeps of a layer: draws of its offset at each series and time, and from those its offset anywhere else."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.index import Index
from gmdi.models.panel.layers import Grouping, Kind, Layer, Layout, Process

SCORE_UNIT = 30.0  # a draw is kept in a byte, as a whole number of thirtieths of its cell's standard deviation
NEIGHBOURS = 4  # on each side, from which a new time is predicted
TREND_RANGE = 30.0  # times a series' length: the range of a slow process that stands for a trend
JUDGED_NODES = 20_000  # with so many draws of each, enough to show how offsets vary
JUDGED_DRAWS = 8

# A row's uncertainty class says how well its offset is known. Rows of one class share a covariance. The positive
# classes are for new times, by their distance from the nearest node: odd between two nodes, and even beyond them all.
NEW_SERIES, NO_TIME, KNOWN = -2, -1, 0
LEAST_DISTANCE = 2.0**-8  # in usual steps
DISTANCES = 48  # further ones, each √2 times the one before


class Located(NamedTuple):
    offsets: Floats  # (draws, rows, e)
    uncertainties: Ints  # (rows,) their classes


@dataclass(frozen=True)
class Track:
    """A node is one time of one series. They come series by series, in time."""

    grouping: Floats  # (3,) the fields of a `Grouping`
    columns: Ints  # (e,) the coordinates that have an offset
    groups: Floats  # (series, depth)
    starts: Ints  # (series + 1,) where each one's nodes start
    times: Floats  # (nodes,)
    means: Floats  # (nodes, e) of the draws
    sds: Floats
    scores: Ints  # (draws, nodes, e)
    ranges: Floats  # (3,) of the trend, the slow and the fast process
    covariances: Floats  # (3, e, e) likewise

    @classmethod
    def empty(cls, layer: Layer, layout: Layout, keys: Floats, draws: int) -> tuple[Self, Ints]:
        """One to be filled by `keep`, and the node of each of the layout's rows, or -1."""
        groups, times = layer.grouping.place(keys[layout.order])
        is_node = layout.is_placed & (layout.steps > 0)
        starts_series = layout.is_first[is_node]
        carried = layer.carried
        shape = (is_node.sum(), carried.sum())
        processes = _processes_in_time(layer)
        track = cls(
            grouping=np.array(layer.grouping, float),
            columns=np.array(layer.columns)[carried],
            groups=groups[is_node][starts_series],
            starts=np.flatnonzero(np.r_[starts_series, True]),
            times=times[is_node],
            means=np.zeros(shape, np.float32),
            sds=np.zeros(shape, np.float16),
            scores=np.zeros((draws, *shape), np.int8),
            ranges=np.array([process.range for process in processes]),
            covariances=np.array([process.covariance[carried][:, carried] for process in processes]),
        )
        return track, np.where(layout.is_placed, is_node.cumsum() - 1, -1)

    def keep(self, nodes: Ints, draws: Floats) -> None:
        """Take the draws (draws, rows, e) of rows that lie at these nodes."""
        nodes, first_rows = np.unique(nodes, return_index=True)
        draws = draws[:, first_rows[nodes >= 0]]
        nodes = nodes[nodes >= 0]
        self.means[nodes] = draws.mean(axis=0)
        deviations = draws - self.means[nodes]
        # A byte holds four standard deviations, so a draw that lies further out widens the unit.
        sds = np.maximum(deviations.std(axis=0), abs(deviations).max(axis=0, initial=0) / 4)
        self.sds[nodes] = sds.clip(1e-4, 1e4)  # within half precision
        self.scores[:, nodes] = np.rint(SCORE_UNIT * deviations / self.sds[nodes]).clip(-127, 127)

    def arrays(self) -> dict[str, Floats | Ints]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def locate(self, keys: Floats, draws: Ints) -> Located:
        """A new series, or an unknown time, gets the mean of what it might be. `spread` has the rest."""
        depth, is_timed, period = self.grouping.tolist()
        groups, times = Grouping(int(depth), bool(is_timed), period).place(keys)
        series = self._series.places(groups)
        uncertainties = np.where(series < 0, NEW_SERIES, np.where(np.isnan(times), NO_TIME, KNOWN))
        offsets = np.repeat(self._centres[series][None], len(draws), axis=0)

        placed = np.flatnonzero(uncertainties == KNOWN)
        next_nodes = self._node_ranks.searchsorted(self._rank(series[placed], times[placed]))
        is_in_series = next_nodes < self.starts[series[placed] + 1]
        is_node = is_in_series & (self.times.take(next_nodes, mode="clip") == times[placed])
        offsets[:, placed[is_node]] = self._drawn(next_nodes[is_node], draws)
        if len(new := placed[~is_node]):
            offsets[:, new], uncertainties[new] = self._at_new_times(
                series[new], times[new], next_nodes[~is_node], draws
            )
        return Located(offsets, uncertainties)

    @cached_property
    def movement(self) -> Floats:
        """(e,) the root mean square of the offsets around their series' means."""
        return np.asarray((self.means - np.repeat(self._centres[:-1], np.diff(self.starts), axis=0)).std(axis=0))

    def spread(self, uncertainty: int) -> Floats:
        """(e, e) the covariance of an offset around what `locate` gives, for a row of this uncertainty class."""
        if uncertainty == KNOWN:
            return np.zeros(self.covariances.shape[1:])
        if uncertainty > KNOWN:
            return self._spread_at_a_new_time(uncertainty)
        nodes = np.arange(0, len(self.times), len(self.times) // JUDGED_NODES + 1)
        series = self.starts.searchsorted(nodes, "right") - 1
        centres = self._centres[series] if uncertainty == NO_TIME else self._centres[-1]
        draws = np.arange(min(len(self.scores), JUDGED_DRAWS))
        deviations = (self._drawn(nodes, draws) - centres).reshape(-1, len(self.columns))
        return np.asarray(deviations.T @ deviations / len(deviations), float)

    def _spread_at_a_new_time(self, uncertainty: int) -> Floats:
        """The variances are those of kriging from nodes at the usual step. The correlations are given just one node."""
        half_doublings, is_beyond = divmod(uncertainty - 1, 2)
        distance = self._usual_step * LEAST_DISTANCE * 2 ** (half_doublings / 2)
        one_side = distance + self._usual_step * np.arange(NEIGHBOURS)
        is_used = np.repeat([[True, not is_beyond]], NEIGHBOURS, axis=1)
        _, variances = self._krige(np.r_[-one_side, one_side][None], is_used)
        given_one_node = np.tensordot(1 - self._correlations(np.array(distance)) ** 2, self.covariances, 1)
        scales = np.sqrt(variances[:, 0] / (given_one_node.diagonal() + 1e-300))
        return np.asarray(given_one_node * np.outer(scales, scales))

    def _drawn(self, nodes: Ints, draws: Ints) -> Floats:
        """(draws, ..., e) the offsets at an array of nodes. If fewer draws were kept, they are used in turn."""
        kept = np.expand_dims(draws, tuple(range(1, 1 + nodes.ndim))) % len(self.scores)
        units = self.sds[nodes].astype(np.float32) / np.float32(SCORE_UNIT)
        return np.asarray(self.means[nodes] + self.scores[kept, nodes] * units)

    def _at_new_times(self, series: Ints, times: Floats, next_nodes: Ints, draws: Ints) -> Located:
        """By kriging each column from the nearest nodes, around its series' mean."""
        nodes = next_nodes[:, None] + np.arange(-NEIGHBOURS, NEIGHBOURS)
        is_in_series = (nodes >= self.starts[series, None]) & (nodes < self.starts[series + 1, None])
        nodes = nodes.clip(0, len(self.times) - 1)
        distances = self.times[nodes] - times[:, None]
        weights, _ = self._krige(distances, is_in_series)
        centres = self._centres[series]
        deviations = self._drawn(nodes, draws) - centres[:, None]
        offsets = centres + np.einsum("jrn,drnj->drj", weights, deviations)

        nearest = np.where(is_in_series, abs(distances), np.inf).min(axis=1) / (self._usual_step * LEAST_DISTANCE)
        half_doublings = np.rint(2 * np.log2(nearest)).clip(0, DISTANCES).astype(int)
        is_beyond = ~(is_in_series[:, NEIGHBOURS - 1] & is_in_series[:, NEIGHBOURS])
        return Located(offsets, 1 + 2 * half_doublings + is_beyond)

    def _krige(self, distances: Floats, is_used: Bools) -> tuple[Floats, Floats]:
        """From (rows, nodes): each column's weights (e, rows, nodes), and the variance (e, rows) that they leave."""
        variances = np.diagonal(self.covariances, axis1=1, axis2=2).T  # (e, processes)
        totals = variances.sum(axis=1, keepdims=True)
        shares = variances / (totals + 1e-300)
        are_both_used = is_used[:, None] & is_used[..., None]
        node_distances = distances[:, None] - distances[..., None]
        among_nodes = np.tensordot(shares, self._correlations(node_distances), 1) * are_both_used
        with_the_row = np.tensordot(shares, self._correlations(distances), 1) * is_used
        weights = np.linalg.solve(among_nodes + 1e-12 * np.eye(distances.shape[1]), with_the_row[..., None])[..., 0]
        return weights, totals * np.maximum(1 - (weights * with_the_row).sum(axis=2), 0)

    def _correlations(self, distances: Floats) -> Floats:
        """(3, ...) under each process."""
        kinds: list[Kind] = ["slow", "slow", "fast"]
        processes = map(Process, kinds, self.covariances, self.ranges)
        return np.array([process.correlation(distances) for process in processes])

    def _rank(self, series: Ints, times: Floats) -> Ints:
        """A number that orders by series and then by time."""
        return np.asarray(series * (len(self._distinct_times) + 1) + self._distinct_times.searchsorted(times))

    @cached_property
    def _node_ranks(self) -> Ints:
        return self._rank(np.repeat(np.arange(len(self.groups)), np.diff(self.starts)), self.times)

    @cached_property
    def _distinct_times(self) -> Floats:
        return np.unique(self.times)

    @cached_property
    def _usual_step(self) -> float:
        steps = np.delete(np.diff(self.times), self.starts[1:-1] - 1)
        return float(np.median(steps)) if len(steps) else 1.0

    @cached_property
    def _centres(self) -> Floats:
        """(series + 1, e) the mean of each series, and last that of all the nodes, which is a new series' centre."""
        sums = np.add.reduceat(self.means, self.starts[:-1], dtype=float)
        return np.vstack([sums / np.diff(self.starts)[:, None], sums.sum(axis=0) / len(self.times)]).astype(np.float32)

    @cached_property
    def _series(self) -> Index:
        return Index(self.groups)


def _processes_in_time(layer: Layer) -> list[Process]:
    """Its trend, as a very slow process with the same slopes; its slow process, or its walk as one; and its fast one.

    Any may be zero.
    """
    by_kind = {process.kind: process for process in layer.processes}
    kinds: list[Kind] = ["trend", "slow", "fast"]
    trend, slow, fast = (by_kind.get(kind, Process(kind, 0 * layer.noise, 1)) for kind in kinds)
    slow = by_kind.get("walk", slow)
    return [Process("slow", trend.covariance * TREND_RANGE**2 / 3, trend.range * TREND_RANGE), slow, fast]
