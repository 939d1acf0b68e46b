"""How much better a candidate predicts held-out cells: the fall in the log of each column's variance, summed."""

from functools import cached_property

import numpy as np
from scipy import special

from gmdi.models.arrays import Bools, Floats
from gmdi.models.panel.layers import Grouping, Layout, layout_of
from gmdi.selection import neighbours
from gmdi.selection.keys.candidates import FEWEST_GROUPS, Candidates
from gmdi.selection.keys.declared import keys_of
from gmdi.selection.neighbours import residuals_of

MOST_TARGETS = 24
SURE, EVIDENT = 4.5, 3.0  # z scores: of the best column, and of one that counts
LEAST_GAIN, WITHOUT_A_CLOCK = 0.03, 0.2
KNOTS = (6, 20)  # of the curve in a number that the mixture would have learnt without it being a key


class Gains:
    def __init__(self, table: Candidates) -> None:
        self._table = table

    def of_group(self, group: list[int]) -> float:
        """What the last adds to those before it. What a modelled column fixes is left to the rules."""
        table, last, layout = self._table, group[-1], self._by(group)
        scores = self._scores(group)
        targets = residuals_of(scores)
        if table.columns[last].levels is None and table.count([last]) >= FEWEST_GROUPS:
            targets = _without_curve(targets, table.values[:, last])
        for alone in group if group[1:] else ():
            targets = neighbours.left_by_groups(targets, self._by([alone]))
        return _gain(neighbours.of_groups(targets, layout), _varies(scores, layout) | (last >= table.modelled))

    def of_time(self, group: list[int], time: list[int]) -> float:
        """What neighbours add to the groups; and a cycle, or what the groups share at one time."""
        table, scores, gain = self._table, self._scores(group + time), 0.0
        keys = keys_of([""] * len(group), [table.columns[j] for j in time]).of(table.values[:, group + time])
        layout, at_once = layout_of(Grouping(len(group), True), keys), self._by(time[-1:])
        is_clock, targets = len(time) > 1 or time[0] in table.clocks, residuals_of(scores)
        targets = targets if is_clock and len(targets) < 200 else _without_curve(targets, keys[:, -1])
        counts = _varies(scores, self._by(group))
        if len(time) > 1 or (is_clock and table.is_dated(time[0]) and table.count(group) >= FEWEST_GROUPS):
            targets, counts = neighbours.left_by_groups(targets, layout), counts & _varies(scores, at_once)
            gain = _gain(neighbours.of_groups(targets, at_once), counts)
            targets = neighbours.left_by_groups(targets, at_once) if gain or len(time) > 1 else targets
        gain += _gain(neighbours.of_time(targets, layout), counts)
        return gain if is_clock or gain > WITHOUT_A_CLOCK else 0.0

    def both_ways(self, a: int, b: int) -> tuple[float, float]:
        """Of b as a time within a, and of a within b, once both have lost their means."""
        layouts = [layout_of(Grouping(1, True), self._table.values[:, own]) for own in ([a, b], [b, a])]
        targets = residuals_of(self._scores([a, b]))
        for layout in layouts:
            targets = neighbours.left_by_groups(targets, layout)
        first, second = (_gain(neighbours.of_time(targets, layout), np.True_) for layout in layouts)
        return first, second

    def _by(self, group: list[int]) -> Layout:
        return layout_of(Grouping(len(group)), self._table.values[:, group])

    def _scores(self, without: list[int]) -> Floats:
        scores, owners = self._all_scores
        return scores[:, ~np.isin(owners, without)]

    @cached_property
    def _all_scores(self) -> tuple[Floats, list[int]]:
        """Normal scores, and indicators of a category's commonest levels, for the columns that have the most gaps."""
        table, parts, owners = self._table, list[Floats](), list[int]()
        for j in sorted(range(table.modelled), key=lambda j: table.seen[j])[:MOST_TARGETS]:
            cells, levels = table.values[:, j], len(table.columns[j].levels or ())
            ordered = np.sort(cells)[: table.seen[j]]
            if table.columns[j].type == "categorical" and levels > 2:
                own = (
                    cells == np.argsort(-np.bincount(ordered.astype(int), minlength=levels))[: min(levels - 1, 4), None]
                )
            else:
                ranks = (ordered.searchsorted(cells) + ordered.searchsorted(cells, "right") + 1) / 2
                own = special.ndtri(ranks / (len(ordered) + 1))[None]
            parts, owners = [*parts, *np.where(np.isnan(cells), np.nan, own)], owners + [j] * len(own)
        return np.array(parts).T, owners


def _varies(scores: Floats, layout: Layout) -> Bools:
    within = neighbours.left_by_groups(scores, layout)
    return np.asarray((abs(within) > 1e-9).sum(axis=0) > 0.05 * (~np.isnan(within)).sum(axis=0))


def _without_curve(targets: Floats, key: Floats) -> Floats:
    knots = int(np.clip(min(len(key) // 50, len(np.unique(key)) // 3), *KNOTS))
    ends = np.unique(np.nanquantile(key, np.linspace(0, 1, knots)))
    basis = np.nan_to_num(
        np.maximum(1 - abs(np.interp(key, ends, np.arange(len(ends)))[:, None] - np.arange(knots)), 0)
    )
    seen = ~np.isnan(targets)
    grams = (seen.T[:, None] * basis.T) @ basis + 1e-6 * np.eye(knots)
    return np.asarray(targets - basis @ np.linalg.solve(grams, (np.nan_to_num(targets).T @ basis)[..., None])[..., 0].T)


def _gain(evidence: neighbours.Evidence, counts: Bools | np.bool_) -> float:
    z = evidence.z * counts
    gain = float(-np.log1p(-evidence.share.clip(max=0.99))[z > EVIDENT].sum())
    return gain if z.max(initial=0) > SURE and gain > LEAST_GAIN else 0.0
