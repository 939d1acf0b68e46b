"""The columns that could be a group or a time, by how their own values lie."""

import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gmdi.models import dependence
from gmdi.models.arrays import Floats
from gmdi.selection.keys.declared import numbers_of_levels
from gmdi.tables import Column
from gmdi.tables.inference import AXIS

MOST_GAPS = 0.1  # of a key's cells
FEWEST_GROUPS = 8  # fewer are a category, unless each is a series
MOST_TRIED = 12
LONGEST = 60  # rows of a group, on average, in which a number that is no clock may give the time
THIN = 0.4  # how common a measurement's outer values are at most, beside its middle ones
YEARS = (1500, 2200)
IN_A_YEAR, IN_A_MONTH = (4, 12, 52, 53, 365, 366), (28, 29, 30, 31)
FOLLOWING: dict[float, tuple[int, ...]] = {12: IN_A_MONTH, 52: (7,), 53: (7,), 24: (60,), 4: ()}
FOLLOWING |= dict.fromkeys((7, *IN_A_MONTH, 365, 366), (24,))
DIALS = (*IN_A_YEAR, *IN_A_MONTH, 7, 24, 60)  # how many values a column has that goes round


class Candidates:
    """A `share` of a table's rows, with its `modelled` columns and then its identifiers."""

    def __init__(self, values: Floats, columns: Sequence[Column], modelled: int, share: float) -> None:
        self.values, self.columns, self.modelled, self._share = values, columns, modelled, share
        self.seen = (~np.isnan(values)).sum(axis=0)
        able = np.flatnonzero(self.seen >= (1 - MOST_GAPS) * len(values)).tolist()
        tallies = {j: np.unique(values[~np.isnan(values[:, j]), j], return_counts=True) for j in able}
        order = sorted(able, key=lambda j: (-self.seen[j], columns[j].type != "datetime", columns[j].levels is None))
        self._tallies = {j: tallies[j] for j in order if len(tallies[j][0]) > 1}

    def count(self, columns: list[int]) -> int:
        """Of their distinct combinations."""
        if len(columns) == 1 and columns[0] in self._tallies:
            return len(self._tallies[columns[0]][0])
        cells = self.values[:, columns]
        cells = cells[~np.isnan(cells).any(axis=1)]
        return int(np.diff(cells[np.lexsort(cells.T)], axis=0).any(axis=1).sum() + 1) if columns else 0

    def groups(self, time: list[int]) -> list[int]:
        rows = 1.5 if self._share == 1 else 1.15  # for each label
        able = [j for j in self._labels if rows * self.count([j]) <= self.seen[j] and j not in time]
        labels = [j for j in able if self.columns[j].levels]
        able = [j for j in able if j in labels or not any(self._stands_for(j, label) for label in labels)]
        many = [j for j in able if self.count([j]) >= FEWEST_GROUPS]
        return [*many, *(j for j in able if j not in many and self.makes_a_panel(j, time))][:MOST_TRIED]

    def inside(self, outer: int, time: list[int]) -> list[int]:
        able = [j for j in self._labels if j not in (outer, *time) and self.count([j]) > 2][:MOST_TRIED]
        return [j for j in able if 1.5 * self.count([outer]) < self.count([outer, j]) <= self.seen[j] / 3]

    def makes_a_panel(self, j: int, time: list[int]) -> bool:
        clocks = [time] if time else [*([own] for own in self.clocks), *self._dials_of(self.clocks)]
        return any(j not in own and self._runs([j], own) and not self._runs([], own) for own in clocks[:MOST_TRIED])

    def times(self, group: list[int]) -> list[list[int]]:
        """Within many short groups any number may be a time. Otherwise it must look like a clock."""
        able = self.clocks
        if self.count(group) >= max(FEWEST_GROUPS, len(self.values) / LONGEST):
            able = able + sorted(
                {j for j in self._numbers if self._tallies[j][0][0] >= 0} - set(able),
                key=lambda j: (-self.seen[j], self.count([j]), j),
            )
        is_date = [not group and self.columns[j].type == "datetime" for j in able]
        single = [[j] for j, own in zip(able[:MOST_TRIED], is_date, strict=False) if own or self._runs(group, [j])]
        return [own for own in [*self.calendars(group), *single] if not set(own) & set(group)]

    def calendars(self, group: list[int]) -> list[list[int]]:
        """A year, a date or a month, with as many columns that go round as tell a group's rows apart."""
        coarse = [j for j in self.clocks if self.is_dated(j) or self._is_dial(j) or self.count([j]) <= 12]
        pairs = self._dials_of([j for j in coarse if not self._runs(group, [j])])
        longer = self._dials_of([pair for pair in pairs if not self._runs(group, pair)])
        return [own for own in pairs + longer if self._runs(group, own)]

    def is_dated(self, j: int) -> bool:
        """Whether its type, its values or its name say that it is a time."""
        column = self.columns[j]
        is_a_year = YEARS[0] <= (column.min or 0) <= (column.max or 0) <= YEARS[1]
        return (
            column.type == "datetime"
            or is_a_year
            or bool(AXIS.search(column.name) and not re.fullmatch(r"(?i)[xyz]\d?", column.name))
        )

    @cached_property
    def clocks(self) -> list[int]:
        return sorted((j for j in self._numbers if self._is_clock(j)), key=lambda j: not self.is_dated(j))

    @cached_property
    def _numbers(self) -> list[int]:
        return [j for j in self._tallies if j < self.modelled and numbers_of_levels(self.columns[j]) is not None]

    @cached_property
    def _labels(self) -> list[int]:
        """Levels, and whole numbers that do not thin out towards an end as a measurement's do."""

        def is_even(counts: np.ndarray) -> bool:
            parts = [own.mean() for own in np.array_split(counts, min(len(counts), 5))]
            return bool(min(parts[0], parts[-1]) > THIN * max(parts))

        return [
            j
            for j, (_, counts) in self._tallies.items()
            if self.columns[j].levels or (self.columns[j].type == "integer" and is_even(counts))
        ]

    def _dials_of(self, firsts: Sequence[int] | Sequence[list[int]]) -> list[list[int]]:
        """Each with a further column that goes round, in most of the combinations that they could have."""
        dials, starts = (
            [j for j in self._numbers if self._is_dial(j)][:4],
            [np.ravel(own).tolist() for own in firsts[:4]],
        )
        longer = [(own, j) for own in starts for j in dials if j not in own and self._may_follow(own[-1], j)]
        most = [min(self.count(own) * self.count([j]), len(self.values)) for own, j in longer]
        return [[*own, j] for (own, j), count in zip(longer, most, strict=True) if self.count([*own, j]) > 0.6 * count]

    def _stands_for(self, number: int, label: int) -> bool:
        if self.count([label]) > 2 * self.count([number]):
            return False
        return dependence.by_lookup(self.values[:, label], self.values[:, number]).exceptions == 0

    def _runs(self, group: list[int], time: list[int]) -> bool:
        """Whether few rows of a group are at the same time."""
        return bool(self.count(group + time) >= 0.8 * self.seen[group + time].min())

    def _is_clock(self, j: int) -> bool:
        """A date, or numbers at even steps. Not those that count the rows, since a file may have been sorted."""
        column, (distinct, counts) = self.columns[j], self._tallies[j]
        if column.type == "datetime" or column.levels:
            return column.type == "datetime"
        step = np.quantile(np.diff(distinct), 0.2, method="lower")
        steps = np.diff(distinct) / step
        is_even = (abs(steps - np.rint(steps)) < 0.05).mean() > 0.9 and steps.sum() * self._share < 1.25 * len(distinct)
        if counts.max() == 1 and step == 1:
            return bool(is_even and self.is_dated(j))
        return bool(is_even and np.median(counts) >= 0.5 * np.quantile(counts, 0.9))

    def _may_follow(self, first: int, second: int) -> bool:
        column, size = self.columns[first], self._size(first) if self._is_dial(first) else None
        if column.type == "datetime":
            return self._size(second) == 24
        is_a_year = YEARS[0] <= (column.min or 0) <= YEARS[1]
        return self._size(second) in (IN_A_YEAR if is_a_year else FOLLOWING.get(size or 0, DIALS))

    def _is_dial(self, j: int) -> bool:
        return self.columns[j].type != "datetime" and self._size(j) in DIALS

    def _size(self, j: int) -> float:
        """Of a column that counts from 0 or 1."""
        numbers = numbers_of_levels(self.columns[j]) or self._tallies[j][0][[0, -1]].tolist()
        return float(max(numbers) - min(numbers) + 1 if min(numbers) in (0, 1) else 0)
