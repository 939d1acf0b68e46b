"""The columns that could be a group or a time, by how their own values lie. Columns are given by their positions.

A clock is a date, or numbers at even steps. A cyclic column goes round, as a month or an hour does. A calendar is a
clock with one or two cyclic columns after it.
"""

import itertools
import re
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gmdi.models import dependence
from gmdi.models.arrays import Floats, Ints
from gmdi.selection.keys.declared import YEARS, numbers_of_levels
from gmdi.tables import Column
from gmdi.tables.inference import AXIS

MOST_GAPS = 0.1  # of a key's cells
FEWEST_GROUPS = 8  # fewer are a category, unless each is a series
MOST_TRIED = 12  # candidates of one kind, which bounds the cost of a wide table
MOST_COMBINED = 4  # clocks, and cyclic columns, of which calendars are tried
GROUP_ROWS = 1.5  # for each label on average. With fewer, most rows are alone in their groups
SAMPLED_GROUP_ROWS = 1.15  # the same in a sample of a table, which breaks groups up
INNER_GROUPS = 1.5  # for each outer group on average, or else the inner column hardly divides them
INNER_GROUP_ROWS = 3
SHORT_GROUP_ROWS = 60  # the most, on average, in which a number that is no clock may give the time
THIN_ENDS = 0.4  # how common a measurement's outer values are at most, beside its commonest ones
DISTINCT_TIMES = 0.8  # the least share of a series' rows that have a time to themselves
FULL_CALENDAR = 0.6  # the least share of its columns' possible combinations that a calendar has

# How many values a cyclic column has: in a year, in a month, and after a cyclic column that has so many itself.
_IN_A_YEAR = (4, 12, 52, 53, 365, 366)
_IN_A_MONTH = (28, 29, 30, 31)
_FOLLOWING: dict[float, tuple[int, ...]] = {
    4: (),
    12: _IN_A_MONTH,
    24: (60,),
    **dict.fromkeys((52, 53), (7,)),
    **dict.fromkeys((7, *_IN_A_MONTH, 365, 366), (24,)),
}
_CYCLE_SIZES = (*_IN_A_YEAR, *_IN_A_MONTH, 7, 24, 60)


class _Tally(NamedTuple):
    distinct: Floats
    counts: Ints


class Candidates:
    """A `share` of a table's rows, with its `modelled` columns and then its identifiers."""

    def __init__(self, values: Floats, columns: Sequence[Column], modelled: int, share: float) -> None:
        self.values = values
        self.columns = columns
        self.modelled = modelled
        self.seen = (~np.isnan(values)).sum(axis=0)
        self._share = share

        # Of the columns that could be keys, in order of preference: the fullest, and then dates and labels.
        nearly_full = np.flatnonzero(self.seen >= (1 - MOST_GAPS) * len(values)).tolist()
        nearly_full.sort(key=lambda j: (-self.seen[j], columns[j].type != "datetime", columns[j].levels is None))
        self._tallies: dict[int, _Tally] = {}
        for j in nearly_full:
            tally = _Tally(*np.unique(values[~np.isnan(values[:, j]), j], return_counts=True))
            if len(tally.distinct) > 1:
                self._tallies[j] = tally

    def count(self, columns: list[int]) -> int:
        """How many distinct combinations these columns have."""
        if not columns:
            return 0
        if len(columns) == 1 and columns[0] in self._tallies:
            return len(self._tallies[columns[0]].distinct)
        cells = self.values[:, columns]
        complete = cells[~np.isnan(cells).any(axis=1)]
        ordered = complete[np.lexsort(complete.T)]
        return int(np.diff(ordered, axis=0).any(axis=1).sum() + 1)

    def groups(self, time: list[int]) -> list[int]:
        """Columns whose labels repeat: those that have many, and then those whose few groups are each a series."""
        fewest_rows = GROUP_ROWS if self._share == 1 else SAMPLED_GROUP_ROWS
        repeating = [j for j in self._labels if fewest_rows * self.count([j]) <= self.seen[j] and j not in time]
        categories = [j for j in repeating if self.columns[j].levels]
        many = (j for j in repeating if self.count([j]) >= FEWEST_GROUPS)
        few = (j for j in repeating if self.count([j]) < FEWEST_GROUPS and self.makes_a_panel(j, time))
        possible = (
            j
            for j in itertools.chain(many, few)
            if j in categories or not any(self._stands_for(j, category) for category in categories)
        )
        return list(itertools.islice(possible, MOST_TRIED))

    def inner_groups(self, outer: int, time: list[int]) -> list[int]:
        """Columns that divide the outer groups, into groups that still have several rows."""
        possible = [j for j in self._labels if j not in (outer, *time) and self.count([j]) > 2]
        return [
            j
            for j in possible[:MOST_TRIED]
            if INNER_GROUPS * self.count([outer]) < self.count([outer, j]) <= self.seen[j] / INNER_GROUP_ROWS
        ]

    def makes_a_panel(self, group: int, time: list[int]) -> bool:
        """Whether some time repeats in the table, but not within this column's groups."""
        clocks = [[j] for j in self.clocks]
        times = [time] if time else [*clocks, *self._with_a_cyclic_column(clocks)]
        return any(
            group not in tried and self._is_series([group], tried) and not self._is_series([], tried)
            for tried in times[:MOST_TRIED]
        )

    def times(self, group: list[int]) -> list[list[int]]:
        """Within many short groups any number may be a time. Otherwise it must look like a clock."""
        possible = list(self.clocks)
        if self.count(group) >= max(FEWEST_GROUPS, len(self.values) / SHORT_GROUP_ROWS):
            others = [j for j in self._numbers if self._tallies[j].distinct[0] >= 0 and j not in self.clocks]
            possible += sorted(others, key=lambda j: (-self.seen[j], self.count([j]), j))
        # A date may be the whole table's time even if many rows share it.
        single_columns = [
            [j]
            for j in possible[:MOST_TRIED]
            if (not group and self.columns[j].type == "datetime") or self._is_series(group, [j])
        ]
        return [time for time in [*self.calendars(group), *single_columns] if not set(time) & set(group)]

    def schedule(self, group: list[int]) -> list[int]:
        """A time at which the groups were all to be seen, such as a trial's weeks, if there is one.

        A few visits can hardly show that neighbours are alike, but their effects and spreads follow it all the same.
        """
        for j in self._numbers:
            is_shared = self.count([j]) * FEWEST_GROUPS <= self.seen[j]
            if j not in group and is_shared and self.is_dated(j) and self._is_series(group, [j]):
                return [j]
        return []

    def calendars(self, group: list[int]) -> list[list[int]]:
        """A year, a date or a month, with as many cyclic columns as tell a group's rows apart."""
        coarse = [[j] for j in self.clocks if self.is_dated(j) or self._is_cyclic(j) or self.count([j]) <= 12]
        pairs = self._with_a_cyclic_column([time for time in coarse if not self._is_series(group, time)])
        triples = self._with_a_cyclic_column([time for time in pairs if not self._is_series(group, time)])
        return [time for time in pairs + triples if self._is_series(group, time)]

    def is_dated(self, j: int) -> bool:
        """Whether its type, its values or its name say that it is a time."""
        column = self.columns[j]
        is_a_year = YEARS[0] <= (column.min or 0) <= (column.max or 0) <= YEARS[1]
        is_named_so = AXIS.search(column.name) and not re.fullmatch(r"(?i)[xyz]\d?", column.name)
        return column.type == "datetime" or is_a_year or bool(is_named_so)

    @cached_property
    def clocks(self) -> list[int]:
        """Those that are dated come first."""
        return sorted((j for j in self._numbers if self._is_clock(j)), key=lambda j: not self.is_dated(j))

    @cached_property
    def _numbers(self) -> list[int]:
        """The modelled columns that have an order."""
        return [j for j in self._tallies if j < self.modelled and numbers_of_levels(self.columns[j]) is not None]

    @cached_property
    def _labels(self) -> list[int]:
        """Categories, and whole numbers that are no measurements."""
        return [
            j
            for j, tally in self._tallies.items()
            if self.columns[j].levels or (self.columns[j].type == "integer" and not _thins_out(tally.counts))
        ]

    def _with_a_cyclic_column(self, times: list[list[int]]) -> list[list[int]]:
        """Each time with each cyclic column that may follow it, and that goes round within it."""
        cyclic = [j for j in self._numbers if self._is_cyclic(j)]
        longer = []
        for time in times[:MOST_COMBINED]:
            for j in cyclic[:MOST_COMBINED]:
                if j in time or not self._may_follow(time[-1], j):
                    continue
                combinations = min(self.count(time) * self.count([j]), len(self.values))
                if self.count([*time, j]) > FULL_CALENDAR * combinations:
                    longer.append([*time, j])
        return longer

    def _stands_for(self, number: int, category: int) -> bool:
        """Whether a number makes much the same groups as a category that fixes it, as a school's size does."""
        if self.count([category]) > 2 * self.count([number]):
            return False
        return dependence.by_lookup(self.values[:, category], self.values[:, number]).exceptions == 0

    def _is_series(self, group: list[int], time: list[int]) -> bool:
        """Whether few rows of a group are at the same time."""
        return bool(self.count(group + time) >= DISTINCT_TIMES * self.seen[group + time].min())

    def _is_clock(self, j: int) -> bool:
        column = self.columns[j]
        if column.type == "datetime":
            return True
        if column.levels:
            return False
        distinct, counts = self._tallies[j]
        usual_step = np.quantile(np.diff(distinct), 0.2, method="lower")
        steps = np.diff(distinct) / usual_step
        is_on_a_grid = (abs(steps - np.rint(steps)) < 0.05).mean() > 0.9
        fills_the_grid = steps.sum() * self._share < 1.25 * len(distinct)
        if not (is_on_a_grid and fills_the_grid):
            return False
        if counts.max() == 1 and usual_step == 1:  # it may only count the rows, of a file that was sorted
            return self.is_dated(j)
        return bool(np.median(counts) >= 0.5 * np.quantile(counts, 0.9))  # times are about equally common

    def _may_follow(self, coarser: int, finer: int) -> bool:
        column = self.columns[coarser]
        size = self._cycle_size(finer)
        if column.type == "datetime":
            return size == 24
        if YEARS[0] <= (column.min or 0) <= YEARS[1]:
            return size in _IN_A_YEAR
        return size in _FOLLOWING.get(self._cycle_size(coarser), _CYCLE_SIZES)

    def _is_cyclic(self, j: int) -> bool:
        return self.columns[j].type != "datetime" and self._cycle_size(j) in _CYCLE_SIZES

    def _cycle_size(self, j: int) -> float:
        """How many values a column counts through, if it starts from 0 or 1; or else 0."""
        numbers = numbers_of_levels(self.columns[j]) or self._tallies[j].distinct[[0, -1]].tolist()
        return float(max(numbers) - min(numbers) + 1) if min(numbers) in (0, 1) else 0.0


def _thins_out(counts: Ints) -> bool:
    """Whether the lowest or the highest fifth of the distinct values is rare, as a measurement's is."""
    fifths = [part.mean() for part in np.array_split(counts, min(len(counts), 5))]
    return bool(min(fifths[0], fifths[-1]) <= THIN_ENDS * max(fifths))
