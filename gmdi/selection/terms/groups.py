"""The terms that groups and time call for.

A layer's offsets are the same for every kind of group, and are pulled towards zero. So without these terms they would
take up, and shrink, the effect of a group's fixed columns, of those over time, and of a column that switches.
"""

import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from gmdi.models.adaptive.encoding import Encoding
from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.panel.layers import Grouping, layout_of
from gmdi.models.terms.structure import Feature
from gmdi.selection import neighbours
from gmdi.selection.terms.features import (
    MOST_LEVELS,
    MOST_TIMES,
    Effect,
    can_be_input,
    features_of,
    features_of_time,
    heights_of,
)

MOST_GAPS = 0.05  # of a fixed column's cells. With more it is modelled beside the others, and they do not depend on it
SLIPS = 0.005  # of its cells, that may differ from the one before in their group
GROUPS_PER_CONTRAST = 4  # of the fixed columns that one outcome depends on
MOST_TERMS = 48
TERM_CELLS = 500_000  # terms x rows x outcomes, which limits a long table to fewer, but no fewer than a quarter
MOST_DONORS = 2000
NEAREST_DONORS = 7  # of which the commonest value is taken
NEEDED = 0.02  # the p-value below which an effect is kept that an analysis need not be protected in


class GroupTerms(NamedTuple):
    effects: list[Effect]
    fixed: list[int]  # the inputs that are constant within groups


class _Candidate(NamedTuple):
    effect: Effect
    p_value: float
    is_protected: bool  # kept however weak it looks, since dropping what looks weak would bias it


def choose_group_terms(
    values: Floats,
    centred: Floats,
    is_carried: Bools,
    encoding: Encoding,
    keys: Floats,
    key_variables: Collection[int],
    clock: int | None,
    products: Sequence[Effect],
) -> GroupTerms:
    """`centred` are the coordinates, with NaN in the gaps, of which some are carried by a layer.

    `clock` is the variable that gives the time, or its coarsest part. No input of the `products` may be an outcome
    here, nor the other way round.
    """
    variables = encoding.variables
    latents = encoding.latents
    groups = _Groups(keys)
    product_outcomes = {effect.outcome for effect in products}
    product_inputs = {each.variable for effect in products for product in effect.products for each in product}
    usable = [j for j in range(len(variables)) if can_be_input(variables, j) and latents[j] not in product_outcomes]
    ordinary = [j for j in usable if j not in key_variables]

    fixed = [j for j in ordinary if groups.fix(values[:, j])]
    designed = [j for j in ordinary if j not in fixed and _is_designed(values[:, j])]
    occasion = clock if clock in usable else next((j for j in designed if groups.each_have(values[:, j])), None)
    switches = [j for j in designed if j != occasion and clock is not None and len(variables[j].atoms) <= MOST_TIMES]
    fixed = [j for j in fixed if np.isnan(values[:, j]).mean() <= MOST_GAPS]

    inputs = [*fixed, *switches, *product_inputs, *([] if occasion is None else [occasion])]
    outcomes = [j for j in np.flatnonzero(is_carried).tolist() if j not in latents[inputs]]
    features = {j: features_of(variables, j, values[:, j]) for j in fixed + switches}
    course = [] if occasion is None else features_of_time(variables, occasion, values[:, occasion])
    candidates = [
        candidate
        for outcome in outcomes
        for candidate in groups.candidates(outcome, centred[:, outcome], values, features, fixed, course)
    ]
    effects = _affordable(candidates, fixed, groups.count, len(values) * max(len(outcomes), 1))
    used = {each.variable for effect in effects for product in effect.products for each in product}
    return GroupTerms(effects, [j for j in fixed if j in used])


def first_coefficients(design: Floats, outcomes: Ints, centred: Floats, keys: Floats | None) -> Floats:
    """(terms,) by least squares, from the design (rows, terms) and the coordinates, both with NaN where not known.

    Most of each group's mean is taken off, as generalised least squares would, so that its level misleads no slope.
    """
    result = np.zeros(len(outcomes))
    for outcome in np.unique(outcomes):
        cells = np.column_stack([centred[:, outcome], design[:, outcomes == outcome], np.ones(len(design))])
        cells[np.isnan(cells).any(axis=1)] = np.nan
        if keys is not None and keys.shape[1] > 1:
            cells -= 0.8 * _Groups(keys).means(cells)
        y, x = np.hsplit(np.nan_to_num(cells), [1])
        result[outcomes == outcome] = np.linalg.solve(x.T @ x + 0.1 * np.eye(x.shape[1]), x.T @ y)[:-1, 0]
    return result


def donors_of(cells: Floats, features: list[Feature], centred: Floats, keys: Floats) -> Ints:
    """For each gap of a fixed column, a row of a group that is like its own, by predictive mean matching.

    A chain can hardly move such an input, since its group's offsets follow it. So it must start well.
    """
    groups = _Groups(keys)
    is_gap = np.isnan(cells)
    predictors = np.column_stack([groups.means(centred), np.ones(len(cells))])
    heights = np.column_stack([feature.of(cells[~is_gap]) for feature in features])
    predicted = predictors @ np.linalg.lstsq(predictors[~is_gap], heights, rcond=1e-4)[0]
    candidates = np.flatnonzero(~is_gap)[np.unique(groups.of_row[~is_gap], return_index=True)[1]][:MOST_DONORS]
    wanted, places = np.unique(predicted[is_gap], axis=0, return_inverse=True)
    distances = (predicted[candidates] ** 2).sum(axis=1) - 2 * wanted @ predicted[candidates].T
    nearest = candidates[distances.argsort(axis=1)[:, :NEAREST_DONORS]]
    votes = (cells[nearest][:, None] == cells[nearest][..., None]).sum(axis=2)
    return np.asarray(nearest[np.arange(len(nearest)), votes.argmax(axis=1)][places])


class _Groups:
    """The innermost groups, or the whole table as one."""

    def __init__(self, keys: Floats) -> None:
        self._keys = keys
        self._layout = layout_of(Grouping(keys.shape[1] - 1), keys)
        self.of_row = self._layout.series[self._layout.order.argsort()]
        self.count = int((np.bincount(self.of_row) > 1).sum())

    def means(self, cells: Floats) -> Floats:
        """(rows, columns) of each row's group."""
        counts = self._sums(1.0 * ~np.isnan(cells))
        return np.asarray((self._sums(np.nan_to_num(cells)) / np.maximum(counts, 1))[self.of_row])

    def fix(self, cells: Floats) -> bool:
        """Whether a column is constant within them."""
        rows = self._layout.order[~np.isnan(cells[self._layout.order])]
        is_same_group = np.diff(self.of_row[rows]) == 0
        changes = (np.diff(cells[rows]) != 0)[is_same_group]
        return self.count > 1 and len(changes) > 0 and bool(changes.mean() <= SLIPS)

    def each_have(self, cells: Floats) -> bool:
        """Whether a group has each value at most once, as it does a visit's name."""
        return self.count > 1 and len(np.unique(np.column_stack([self.of_row, cells]), axis=0)) >= 0.9 * len(cells)

    def candidates(
        self,
        outcome: int,
        cells: Floats,
        values: Floats,
        features: dict[int, list[Feature]],
        fixed: list[int],
        course: list[Feature],
    ) -> Iterator[_Candidate]:
        has_gaps = bool(np.isnan(cells).any())
        within = cells - self.means(cells[:, None])[:, 0]
        spread_within = float(np.sqrt(np.nanmean(within**2))) + 1e-3

        def candidate(products: list[tuple[Feature, ...]], is_fixed: bool, is_protected: bool) -> _Candidate:
            heights = heights_of(products, values) + 0 * cells[:, None]
            if is_fixed:
                scores = self._sums(np.nan_to_num(heights * cells[:, None]))
            elif is_protected or products[0][1:]:
                scores = self._sums(np.nan_to_num((heights - self.means(heights)) * within[:, None]))
            else:  # a switch is judged by the rows around its changes
                both = np.column_stack([cells, heights])
                changes = np.nan_to_num(both - neighbours.nearby(both, self._keys))
                scores = changes[:, 1:] * changes[:, :1]
            effect = Effect(outcome, products, 1.0 if is_fixed else 2 * spread_within)
            return _Candidate(effect, _score_test(scores), is_protected and has_gaps)

        # A layer has what all groups share in time. But it can miss that over a few times, and a switch can take it.
        if course and has_gaps and features:
            has_few_times = len(np.unique(values[:, course[0].variable])) <= MOST_TIMES
            if has_few_times or len(features) > len(fixed):
                yield candidate([(each,) for each in course], is_fixed=False, is_protected=True)._replace(p_value=0)
        for j, of_input in features.items():
            alone: list[tuple[Feature, ...]] = [(each,) for each in of_input]
            if alone and (j in fixed or has_gaps):
                yield candidate(alone, is_fixed=j in fixed, is_protected=j in fixed)
            if alone and course and j in fixed:
                yield candidate(list(itertools.product(of_input, course)), is_fixed=False, is_protected=True)

    def _sums(self, cells: Floats) -> Floats:
        return np.asarray(np.add.reduceat(cells[self._layout.order], np.flatnonzero(self._layout.is_first)))


def _is_designed(cells: Floats) -> bool:
    """Complete, and with few values: more likely set than measured."""
    return not np.isnan(cells).any() and len(np.unique(cells)) <= MOST_LEVELS


def _score_test(scores: Floats) -> float:
    """The p-value that independent scores (units, terms) have mean zero."""
    total = scores.sum(axis=0)
    spread = scores.T @ scores
    statistic = total @ np.linalg.solve(spread + (1e-9 * spread.trace() + 1e-30) * np.eye(len(total)), total)
    return float(special.chdtrc(len(total), statistic))


def _affordable(candidates: list[_Candidate], fixed: list[int], groups: int, cells: int) -> list[Effect]:
    """The clearest first, for as long as the table has groups to tell them apart and the sampler time for them."""
    budget = int(np.clip(TERM_CELLS // cells, MOST_TERMS // 4, MOST_TERMS))
    contrasts: dict[int, list[Feature]] = {}
    kept = []
    for effect, p_value, is_protected in sorted(candidates, key=lambda each: each.p_value):
        of_outcome = contrasts.get(effect.outcome, [])
        of_groups = [product[0] for product in effect.products if product[0].variable in fixed]
        new = [each for place, each in enumerate(of_groups) if each not in of_outcome + of_groups[:place]]
        has_room = len(effect.products) <= budget and (len(of_outcome) + len(new)) * GROUPS_PER_CONTRAST <= groups
        if (is_protected or p_value < NEEDED) and has_room:
            kept.append(effect)
            contrasts[effect.outcome] = of_outcome + new
            budget -= len(effect.products)
    return kept
