"""Finding a table's groups and time: the candidates that best predict held-out cells, whatever their names."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from gmdi.fitting.keys import keys_of, numbers_of_levels
from gmdi.models.arrays import Bools, Floats
from gmdi.models.panel import neighbours
from gmdi.models.panel.keys import Keys
from gmdi.models.panel.layers import Grouping, Layout, layout_of
from gmdi.tables import Column
from gmdi.tables.inference import AXIS

MOST_GAPS = 0.1  # of a key's cells
FEWEST_ROWS, FEWEST_GROUPS = 20, 8  # fewer groups than this are a category, unless each is a series
MOST_TARGETS, MOST_TRIED, FINALISTS = 24, 12, 3
SURE, EVIDENT = 4.5, 3.0  # z scores: of the best column, and of one that counts
LEAST_GAIN = 0.03  # of the log of a column's variance, summed over the columns
MARGIN = 1.1  # by which a candidate must beat a plainer one
KNOTS = 6  # of the curve in a number that the mixture would have learnt without it being a key
YEARS = (1500, 2200)
DIALS = (2, 4, 7, 12, 13, 24, 28, 29, 30, 31, 52, 53, 60, 365, 366)


class _Candidate(NamedTuple):
    gain: float
    group: list[int]
    time: list[int]


def find_keys(
    values: Floats,
    columns: Sequence[Column],
    modelled: int,
    share: float,
    declared: Keys,
    seeks_group: bool,
    seeks_time: bool,
) -> Keys:
    """From a `share` of the table's rows, with the modelled columns and then the identifiers."""
    if len(values) < FEWEST_ROWS:
        return declared
    search, places = _Search(values, columns, modelled, share), {column.name: j for j, column in enumerate(columns)}
    group, time = [places[name] for name in declared.group], [places[hand.column] for hand in declared.clock]
    best = _Candidate(0.0, group, time)
    for own, gain in search.groups(time) if seeks_group else [(group, 0.0)]:
        if search.count(own) >= FEWEST_GROUPS and gain > MARGIN * best.gain:
            best = _Candidate(gain, own, time)
        for clock in search.times(own) if seeks_time else [time] * bool(time):
            more = search.gain_of_time(own, clock)
            if more and gain + more > (MARGIN if best.time or not best.gain else 1) * best.gain:
                best = _Candidate(gain + more, own, clock)
    if seeks_group and seeks_time and search.is_a_calendar(best.group, best.time):
        best = _Candidate(best.gain, [], best.time + best.group)
    names = [columns[j].name for j in best.group]
    return Keys(names, declared.clock, declared.periods) if time else keys_of(names, [columns[j] for j in best.time])


class _Search:
    def __init__(self, values: Floats, columns: Sequence[Column], modelled: int, share: float) -> None:
        self._values, self._columns, self._modelled = values, columns, modelled
        ordered, self._seen = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0)
        self._distinct = (np.diff(ordered, axis=0) > 0).sum(axis=0) + 1
        self._keys = [
            j for j in range(len(columns)) if self._seen[j] >= (1 - MOST_GAPS) * len(values) and self._distinct[j] > 1
        ]
        self._keys.sort(key=lambda j: (-self._seen[j], _PLAINNESS.get(columns[j].type, 0)))
        self._ordered, self._share = ordered, share

    def count(self, group: list[int]) -> int:
        return len(np.unique(self._values[:, group], axis=0)) if group[1:] else int(self._distinct[group].sum())

    def groups(self, time: list[int]) -> Iterator[tuple[list[int], float]]:
        """None; the likeliest few; and the best one with another inside it."""
        yield [], 0.0
        able = [
            j
            for j in self._keys
            if self._distinct[j] <= self._seen[j] / (1.5 if self._share == 1 else 1.15) and j not in time
        ]
        has_clock = bool(time) or any(self._is_clock(j) for j in self._keys)
        able = [j for j in able if self._distinct[j] >= FEWEST_GROUPS or has_clock or self._columns[j].levels]
        gains = {
            j: self._gain_of_group([j])
            for j in sorted(able, key=lambda j: self._distinct[j] < FEWEST_GROUPS)[:MOST_TRIED]
        }
        ranked = sorted(gains, key=lambda j: -gains[j] * (1 - 0.02 * able.index(j) / len(able)))
        finalists = [j for j in ranked if gains[j]][:FINALISTS]
        yield from (([j], gains[j]) for j in finalists)
        yield from (([j], 0.0) for j in ranked if not gains[j] and has_clock and self._makes_a_panel(j, time))
        for outer in finalists[:1]:
            for j in (
                j
                for j in self._keys[:MOST_TRIED]
                if j != outer and j not in time and self._columns[j].type in ("integer", "categorical")
            ):
                if (
                    self._distinct[j] <= self._seen[j] / 3
                    and 1.5 * self._distinct[outer] < self.count([outer, j]) <= self._seen[j] / 3
                ):
                    more = self._gain_of_group([outer, j])
                    yield from [([outer, j], gains[outer] + more)] if more > 0.25 * gains[outer] else []

    def times(self, group: list[int]) -> Iterator[list[int]]:
        """Within many groups any number may be a time. Otherwise it must look like a clock."""
        able = [
            j
            for j in self._keys
            if j not in group and j < self._modelled and numbers_of_levels(self._columns[j]) is not None
        ]
        able.sort(key=lambda j: (-self._seen[j], self._columns[j].type != "datetime", self._distinct[j]))
        clocks, dials = [j for j in able if self._is_clock(j)], [j for j in able if self._is_dial(j)][:4]
        pairs = [[j, dial] for j in clocks[:4] for dial in dials if j != dial]
        pairs += [[*pair, dial] for pair in pairs if not self._runs(group, pair) for dial in dials if dial not in pair]
        single = able if self.count(group) >= FEWEST_GROUPS else clocks
        tried = [
            [j]
            for j in single[:MOST_TRIED]
            if self._runs(group, [j]) or (not group and self._columns[j].type == "datetime")
        ]
        return iter(
            [*(own for own in pairs if self._runs(group, own) and not any(self._runs(group, [j]) for j in own)), *tried]
        )

    def gain_of_time(self, group: list[int], time: list[int]) -> float:
        keys = keys_of([""] * len(group), [self._columns[j] for j in time]).of(self._values[:, group + time])
        layout, targets = layout_of(Grouping(len(group), True), keys), self._targets(group + time)
        is_clock, gain = len(time) > 1 or self._is_clock(time[0]), 0.0
        targets = targets if is_clock and len(targets) < 200 else _without_curve(targets, keys[:, -1])
        counts = _varies(self._scores(group + time), layout_of(Grouping(len(group)), keys))
        if len(time) > 1 or (is_clock and self.count(group) >= FEWEST_GROUPS):  # a cycle, or what the groups share
            at_once = layout_of(Grouping(1), self._values[:, [time[-1], 0]])
            targets = neighbours.left_by_groups(targets, layout)
            gain = _gain(neighbours.of_groups(targets, at_once), counts)
            targets = neighbours.left_by_groups(targets, at_once) if gain or len(time) > 1 else targets
        return gain + _gain(neighbours.of_time(targets, layout), counts)

    def is_a_calendar(self, group: list[int], time: list[int]) -> bool:
        """Months look like twelve groups over the years, unless each keeps a course of its own."""
        if [len(group), len(time)] != [1, 1] or not (self._is_dial(group[0]) and self._is_clock(time[0])):
            return False
        layouts = [layout_of(Grouping(1, True), self._values[:, own]) for own in (group + time, time + group)]
        targets = neighbours.left_by_groups(
            neighbours.left_by_groups(self._targets(group + time), layouts[0]), layouts[1]
        )
        years, months = (_gain(neighbours.of_time(targets, layout), np.True_) for layout in layouts)
        is_usual = self._distinct[group[0]] in (4, 12, 24) and self._runs([], time + group)
        return bool(months > years or (is_usual and not years and self.gain_of_time([], time + group)))

    def _gain_of_group(self, group: list[int]) -> float:
        """What the last adds to those before it. What a modelled column fixes is left to the rules."""
        keys, targets = np.column_stack([self._values[:, group], self._values[:, 0]]), self._targets(group)
        layout, column = layout_of(Grouping(len(group)), keys), self._columns[group[-1]]
        if column.levels is None and self._distinct[group[-1]] >= FEWEST_GROUPS:
            targets = _without_curve(targets, keys[:, -2])
        for outer in (group[:-1], group[-1:]) if group[1:] else ():
            targets = neighbours.left_by_groups(targets, layout_of(Grouping(1), self._values[:, [*outer, 0]]))
        return _gain(
            neighbours.of_groups(targets, layout), _varies(self._scores(group), layout) | (group[-1] >= self._modelled)
        )

    def _runs(self, group: list[int], time: list[int]) -> bool:
        """Whether few rows of a group are at the same time."""
        cells = self._values[:, group + time]
        cells = cells[~np.isnan(cells).any(axis=1)]
        return bool((np.diff(cells[np.lexsort(cells.T)], axis=0) != 0).any(axis=1).sum() >= 0.8 * len(cells) - 1)

    def _makes_a_panel(self, j: int, time: list[int]) -> bool:
        clocks = [time] if time else [[own] for own in self._keys if own != j and self._is_clock(own)][:4]
        return any(self._runs([j], own) and not self._runs([], own) for own in clocks)

    def _is_clock(self, j: int) -> bool:
        """A date, or numbers at even steps. Not those that count the rows, since a file may have been sorted."""
        column = self._columns[j]
        if column.type == "datetime" or numbers_of_levels(column) != [] or j >= self._modelled:
            return column.type == "datetime"
        distinct, counts = np.unique(self._ordered[: self._seen[j], j], return_counts=True)
        step = np.quantile(np.diff(distinct), 0.2, method="lower")
        steps = np.diff(distinct) / step
        is_even = (abs(steps - np.rint(steps)) < 0.05).mean() > 0.9 and steps.sum() * self._share < 1.25 * len(distinct)
        if counts.max() == 1 and step == 1 and not YEARS[0] <= distinct[0] <= distinct[-1] <= YEARS[1]:
            return bool(is_even and AXIS.search(column.name) and column.name.lower()[0] not in "xz")
        return bool(is_even and np.median(counts) >= 0.5 * np.quantile(counts, 0.9))

    def _is_dial(self, j: int) -> bool:
        numbers = numbers_of_levels(self._columns[j]) or self._ordered[[0, self._seen[j] - 1], j].tolist()
        return (
            self._columns[j].type != "datetime" and min(numbers) in (0, 1) and max(numbers) - min(numbers) + 1 in DIALS
        )

    def _scores(self, without: list[int]) -> Floats:
        scores, owners = self._all_scores
        return scores[:, ~np.isin(owners, without)]

    def _targets(self, without: list[int]) -> Floats:
        """What the other columns leave of each, by a ridge regression."""
        return residuals_of(self._scores(without))

    @cached_property
    def _all_scores(self) -> tuple[Floats, list[int]]:
        """Normal scores, and indicators of a category's commonest levels, for the columns that have the most gaps."""
        parts: list[Floats] = []
        owners: list[int] = []
        for j in sorted(range(self._modelled), key=lambda j: self._seen[j])[:MOST_TARGETS]:
            cells, ordered = self._values[:, j], self._ordered[: self._seen[j], j]
            if self._columns[j].type == "categorical" and self._distinct[j] > 2:
                own = cells == np.argsort(-np.bincount(ordered.astype(int)))[: min(self._distinct[j] - 1, 4), None]
            else:
                ranks = (ordered.searchsorted(cells) + ordered.searchsorted(cells, "right") + 1) / 2
                own = special.ndtri(ranks / (len(ordered) + 1))[None]
            parts, owners = [*parts, *np.where(np.isnan(cells), np.nan, own)], owners + [j] * len(own)
        return np.array(parts).T, owners


_PLAINNESS = {"integer": 1, "datetime": 2, "continuous": 3}


def residuals_of(values: Floats) -> Floats:
    """(rows, columns) what a regression on the rest of its row leaves of each cell, in standard units."""
    seen = ~np.isnan(values)
    counts = np.maximum(seen.sum(axis=0), 1)
    z = np.nan_to_num(values - np.nansum(values, axis=0) / counts)
    z /= np.sqrt((z**2).sum(axis=0) / counts + 1e-30)
    for _ in range(3):
        precision = np.linalg.inv(z.T @ z / len(z) + 0.02 * np.eye(z.shape[1]))
        residuals = z @ precision / precision.diagonal()
        z = np.where(seen, z, z - residuals / np.sqrt(np.maximum((~seen).sum(axis=1, keepdims=True), 1)))
    return np.where(seen, residuals, np.nan)


def _varies(scores: Floats, layout: Layout) -> Bools:
    within = neighbours.left_by_groups(scores, layout)
    return np.asarray((abs(within) > 1e-9).sum(axis=0) > 0.05 * (~np.isnan(within)).sum(axis=0))


def _without_curve(targets: Floats, key: Floats) -> Floats:
    ranks = np.sort(key).searchsorted(key) * (KNOTS - 1) / len(key)
    basis = np.maximum(1 - abs(ranks[:, None] - np.arange(KNOTS)), 0)
    seen = ~np.isnan(targets)
    grams = (seen.T[:, None] * basis.T) @ basis + 1e-6 * np.eye(KNOTS)
    return np.asarray(targets - basis @ np.linalg.solve(grams, (np.nan_to_num(targets).T @ basis)[..., None])[..., 0].T)


def _gain(evidence: neighbours.Evidence, counts: Bools | np.bool_) -> float:
    z = evidence.z * counts
    gain = float(-np.log1p(-evidence.share.clip(max=0.99))[z > EVIDENT].sum())
    return gain if z.max(initial=0) > SURE and gain > LEAST_GAIN else 0.0
