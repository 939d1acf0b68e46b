"""How much better a candidate key predicts held-out cells: the fall in the log of each column's variance, summed."""

from functools import cached_property

import numpy as np
from scipy import special

from gmdi.models.arrays import Bools, Floats
from gmdi.models.panel.layers import Grouping, Layout, layout_of
from gmdi.selection import neighbours
from gmdi.selection.keys.candidates import FEWEST_GROUPS, Candidates
from gmdi.selection.keys.declared import keys_of

MOST_TARGETS = 24  # columns whose cells are predicted, which bounds the cost of a wide table
MOST_INDICATORS = 4  # of one category's levels
SURE = 4.5  # the z score of the best column, which must stand out among all candidates and columns
EVIDENT = 3.0  # that of any other column that counts
LEAST_GAIN = 0.03  # below which a key is not worth its layers
LEAST_GAIN_WITHOUT_A_CLOCK = 0.2  # since any measurement orders the rows, and may predict them a little
LEAST_VARYING = 0.05  # the share of a column's cells that differ from their group's mean, for it to vary within groups

# A mixture learns a smooth curve in a number without its being a key, so a key gets no credit for that curve.
FEWEST_KNOTS = 6
MOST_KNOTS = 20
ROWS_PER_KNOT = 50
SHORT_SERIES = 200  # with fewer rows a clock keeps the credit, since the curve would take up all that it shows


class Gains:
    def __init__(self, table: Candidates) -> None:
        self._table = table

    def of_group(self, group: list[int]) -> float:
        """What the last column adds to those before it."""
        table = self._table
        innermost = group[-1]
        layout = self._grouped_by(group)
        scores = self._scores_without(group)
        targets = neighbours.residuals_of(scores)
        if table.columns[innermost].levels is None and table.count([innermost]) >= FEWEST_GROUPS:
            targets = _without_curve(targets, table.values[:, innermost])
        if len(group) > 1:  # only the combination counts, and not what either column does alone
            for column in group:
                targets = neighbours.left_by_groups(targets, self._grouped_by([column]))
        # What a modelled column fixes is left to the rules.
        is_counted = _varies_within(scores, layout) | (innermost >= table.modelled)
        return _gain(neighbours.of_groups(targets, layout), is_counted)

    def of_time(self, group: list[int], time: list[int]) -> float:
        """What neighbours in time add to the groups; and a cycle, or what the groups share at one time."""
        table = self._table
        clock = keys_of([""] * len(group), [table.columns[j] for j in time])
        keys = clock.of(table.values[:, group + time])
        layout = layout_of(Grouping(len(group), is_timed=True), keys)
        is_calendar = len(time) > 1
        is_clock = is_calendar or time[0] in table.clocks

        scores = self._scores_without(group + time)
        targets = neighbours.residuals_of(scores)
        if not is_clock or len(targets) >= SHORT_SERIES:
            targets = _without_curve(targets, keys[:, -1])
        is_counted = _varies_within(scores, self._grouped_by(group))

        gain = 0.0
        if is_calendar or (is_clock and table.is_dated(time[0]) and table.count(group) >= FEWEST_GROUPS):
            same_time = self._grouped_by(time[-1:])  # of a calendar, the same place in its cycle
            targets = neighbours.left_by_groups(targets, layout)
            is_counted = is_counted & _varies_within(scores, same_time)
            gain = _gain(neighbours.of_groups(targets, same_time), is_counted)
            if gain or is_calendar:
                targets = neighbours.left_by_groups(targets, same_time)
        gain += _gain(neighbours.of_time(targets, layout), is_counted)
        return gain if is_clock or gain > LEAST_GAIN_WITHOUT_A_CLOCK else 0.0

    def both_ways(self, first: int, second: int) -> tuple[float, float]:
        """Of the second column as a time within the first, and the reverse, once the means by both are taken out."""
        grouping = Grouping(1, is_timed=True)
        within_first = layout_of(grouping, self._table.values[:, [first, second]])
        within_second = layout_of(grouping, self._table.values[:, [second, first]])
        targets = neighbours.residuals_of(self._scores_without([first, second]))
        targets = neighbours.left_by_groups(targets, within_first)
        targets = neighbours.left_by_groups(targets, within_second)
        return _gain(neighbours.of_time(targets, within_first)), _gain(neighbours.of_time(targets, within_second))

    def _grouped_by(self, group: list[int]) -> Layout:
        return layout_of(Grouping(len(group)), self._table.values[:, group])

    def _scores_without(self, columns: list[int]) -> Floats:
        scores, sources = self._scores
        return scores[:, ~np.isin(sources, columns)]

    @cached_property
    def _scores(self) -> tuple[Floats, list[int]]:
        """(rows, scores) for the columns that have the most gaps, and the column that each score comes from."""
        table = self._table
        scores: list[Floats] = []
        sources: list[int] = []
        for j in sorted(range(table.modelled), key=lambda j: table.seen[j])[:MOST_TARGETS]:
            cells = table.values[:, j]
            levels = len(table.columns[j].levels or ())
            is_unordered = table.columns[j].type == "categorical" and levels > 2
            column_scores = _indicators(cells, levels) if is_unordered else _normal_scores(cells)[None]
            scores.extend(np.where(np.isnan(cells), np.nan, column_scores))
            sources.extend([j] * len(column_scores))
        return np.array(scores).T, sources


def _indicators(cells: Floats, levels: int) -> Bools:
    """(indicators, rows) of a category's commonest levels."""
    counts = np.bincount(cells[~np.isnan(cells)].astype(int), minlength=levels)
    commonest = np.argsort(-counts)[: min(levels - 1, MOST_INDICATORS)]
    return np.asarray(cells == commonest[:, None])


def _normal_scores(cells: Floats) -> Floats:
    ordered = np.sort(cells[~np.isnan(cells)])
    ranks = (ordered.searchsorted(cells) + ordered.searchsorted(cells, "right") + 1) / 2
    return np.asarray(special.ndtri(ranks / (len(ordered) + 1)))


def _varies_within(scores: Floats, layout: Layout) -> Bools:
    deviations = neighbours.left_by_groups(scores, layout)
    return np.asarray((abs(deviations) > 1e-9).sum(axis=0) > LEAST_VARYING * (~np.isnan(deviations)).sum(axis=0))


def _without_curve(targets: Floats, key: Floats) -> Floats:
    """What is left of each target by a linear spline in the key, with knots at its quantiles."""
    count = int(np.clip(min(len(key) // ROWS_PER_KNOT, len(np.unique(key)) // 3), FEWEST_KNOTS, MOST_KNOTS))
    knots = np.unique(np.nanquantile(key, np.linspace(0, 1, count)))
    places = np.interp(key, knots, np.arange(len(knots)))
    basis = np.nan_to_num(np.maximum(1 - abs(places[:, None] - np.arange(count)), 0))
    seen = ~np.isnan(targets)
    grams = (seen.T[:, None] * basis.T) @ basis + 1e-6 * np.eye(count)  # one for each target, over its own rows
    heights = np.linalg.solve(grams, (np.nan_to_num(targets).T @ basis)[..., None])[..., 0]
    return np.asarray(targets - basis @ heights.T)


def _gain(evidence: neighbours.Evidence, is_counted: Bools | bool = True) -> float:
    z = evidence.z * is_counted
    column_gains = -np.log1p(-evidence.share.clip(max=0.99))
    gain = float(column_gains[z > EVIDENT].sum())
    return gain if z.max(initial=0) > SURE and gain > LEAST_GAIN else 0.0
