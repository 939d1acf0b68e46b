"""Interactions and curves: products of two columns, and powers of one, that explain a third.

A mixture follows any shape, but flattens it. So where some products account for all that a single normal misses of a
column, they become terms. Where they do not, the shape is another, and is left to the mixture.
"""

import itertools
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy import special

from gmdi.models.adaptive.encoding import Encoding
from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.terms.structure import Feature
from gmdi.selection import neighbours
from gmdi.selection.pilot import Pilot
from gmdi.selection.screening import Screen
from gmdi.selection.terms.features import Effect, can_be_input, features_of, heights_of

SEARCHED_ROWS = 2000
MOST_INPUTS = 12  # among which products are looked for: those that the screen suspects most
MOST_CONTRASTS = 6  # of one product
FINALISTS = 4  # of a quick search, that get the exact test
SPARE_ROWS = 30  # beyond twice the predictors, that a test needs
FIRST_CHANCE = 1e-3  # that a table with no product gets one
FURTHER_CHANCE = 0.1  # and that it then gets a needless further one, which costs little
JUDGED_ROWS = 600  # in which products must leave no pattern. In more, a pattern too faint to matter would show
PATTERN = 1e-5  # the p-value below which they have left one
FAR = 6  # in coordinates. A row that far out fits any product
PRIOR_SD = 1.0  # as large as the outcome's whole spread, so that no real effect is shrunk


class _Candidate(NamedTuple):
    inputs: tuple[int, ...]  # variables
    products: list[tuple[Feature, ...]]
    heights: Floats  # (rows, products) of the completed table
    is_seen: Bools  # (rows,)


class _Test(NamedTuple):
    explained: float  # the share of what the other predictors leave
    p_value: float


def choose_products(
    values: Floats,
    observed: Observations,
    encoding: Encoding,
    pilot: Pilot,
    screen: Screen,
    keys: Floats | None,
    key_variables: Collection[int],
) -> list[Effect]:
    """`keys` are the rows' groups and times, if they have any. What a row shares with its neighbours is set aside."""
    search = _Search(values, observed, encoding, pilot, keys)
    candidates = search.candidates(screen, key_variables)
    chosen: list[_Candidate] = []
    outcomes: list[int] = []
    while found := search.best(candidates, chosen, outcomes):
        chosen.append(found[0])
        outcomes += [found[1]] if found[1] not in outcomes else []
    if not chosen or any(search.leaves_pattern(chosen, outcome, screen) for outcome in outcomes):
        return []
    outcomes += search.followers(chosen, outcomes)
    return [Effect(outcome, candidate.products, PRIOR_SD) for outcome in outcomes for candidate in chosen]


class _Search:
    def __init__(
        self, values: Floats, observed: Observations, encoding: Encoding, pilot: Pilot, keys: Floats | None
    ) -> None:
        self._encoding = encoding
        self._keys = keys
        self._values = values
        self._rows = np.arange(0, len(values), -(-len(values) // SEARCHED_ROWS))
        self._completed = encoding.decode(values, pilot.start.residuals, pilot.start.levels)
        self._errors = self._innovations(pilot.errors)
        is_ordinary = abs(pilot.start.residuals).max(axis=1, initial=0) < FAR
        self._is_seen = (~observed.gaps & is_ordinary[:, None])[self._rows]

    def candidates(self, screen: Screen, excluded: Collection[int]) -> list[_Candidate]:
        variables = self._encoding.variables
        usable = [j for j in range(len(variables)) if j not in excluded and can_be_input(variables, j)]
        suspicion = np.append(screen.bends, np.ones(len(self._encoding.factors)))[self._encoding.latents[usable]]
        inputs = sorted(usable[place] for place in suspicion.argsort(kind="stable")[:MOST_INPUTS])
        features = {j: features_of(variables, j, self._values[:, j]) for j in inputs}
        smooth = [j for j in inputs if variables[j].scale is not None]
        curved = [j for j in inputs if j in smooth or (variables[j].stretches and len(variables[j].atoms) > 2)]
        powers = [*((j, j) for j in curved), *((j, j, j) for j in smooth)]
        combinations = [*itertools.combinations(inputs, 2), *powers]
        products = [list(itertools.product(*(features[j] for j in each))) for each in combinations]
        kept = [place for place, each in enumerate(products) if 0 < len(each) <= MOST_CONTRASTS]
        heights = heights_of([product for place in kept for product in products[place]], self._completed)
        blocks = np.hsplit(self._innovations(heights), np.cumsum([len(products[place]) for place in kept]))
        has_value = ~np.isnan(self._values[self._rows])
        return [
            _Candidate(combinations[place], products[place], block, has_value[:, combinations[place]].all(axis=1))
            for place, block in zip(kept, blocks, strict=False)
        ]

    def best(
        self, candidates: list[_Candidate], chosen: list[_Candidate], outcomes: list[int]
    ) -> tuple[_Candidate, int] | None:
        """The further product that explains most of some coordinate, and that coordinate, if it is no chance."""
        latents = self._encoding.latents
        taken = [each.inputs for each in chosen]
        left = [c for c in candidates if c.inputs not in taken and not np.isin(latents[list(c.inputs)], outcomes).any()]
        if not left or not self._encoding.dimensions:
            return None
        predictors = self._predictors(chosen)
        scores = self._quick_scores(left, predictors)
        used = [j for each in chosen for j in each.inputs]
        for row, candidate in zip(scores, left, strict=True):
            row[np.isin(np.arange(len(row)), latents[[*used, *candidate.inputs]])] = 0
        chance = (FURTHER_CHANCE if chosen else FIRST_CHANCE) / max(np.count_nonzero(scores), 1)

        best: tuple[_Candidate, int] | None = None
        most = 0.0
        for place in np.argsort(-scores, axis=None)[: min(FINALISTS, np.count_nonzero(scores))]:
            number, outcome = divmod(int(place), scores.shape[1])
            test = self._test(left[number].heights, left[number].is_seen, outcome, np.delete(predictors, outcome, 1))
            if test.p_value < chance and test.explained > most:
                best, most = (left[number], outcome), test.explained
        return best

    def leaves_pattern(self, chosen: list[_Candidate], outcome: int, screen: Screen) -> bool:
        is_seen = np.logical_and.reduce([self._is_seen[:, outcome], *(each.is_seen for each in chosen)])
        rows = np.flatnonzero(is_seen)
        predictors = np.delete(self._predictors(chosen), outcome, axis=1)[rows]
        residuals = _residuals(self._errors[rows, outcome], predictors)
        judged = slice(None, None, max(-(-len(rows) // JUDGED_ROWS), 1))
        return len(rows) < SPARE_ROWS or screen.pattern(residuals[judged], self._rows[rows][judged], outcome) < PATTERN

    def followers(self, chosen: list[_Candidate], outcomes: list[int]) -> list[int]:
        """Coordinates that have the products through an outcome, as a later measurement does. They need the terms too."""
        d = self._encoding.dimensions
        inputs = {int(self._encoding.latents[j]) for each in chosen for j in each.inputs}
        heights = np.hstack([each.heights for each in chosen])
        is_seen = np.logical_and.reduce([each.is_seen for each in chosen])
        predictors = self._errors[:, sorted(j for j in inputs if j < d)]
        others = [j for j in range(d) if j not in {*inputs, *outcomes}]
        return [j for j in others if self._test(heights, is_seen, j, predictors).p_value < FURTHER_CHANCE / len(others)]

    def _predictors(self, chosen: list[_Candidate]) -> Floats:
        return np.hstack([self._errors, *(each.heights for each in chosen)])

    def _quick_scores(self, candidates: list[_Candidate], predictors: Floats) -> Floats:
        """(candidates, d) about the squared z score of each product, in each coordinate's regression on the rest."""
        centred = predictors - predictors.mean(axis=0)
        precision = np.linalg.inv(centred.T @ centred / len(centred) + 1e-6 * np.eye(centred.shape[1]))
        residuals = centred @ precision[:, : self._encoding.dimensions] * self._is_seen
        heights = np.hstack([each.heights for each in candidates])
        heights = heights - heights.mean(axis=0) - centred @ (precision @ (centred.T @ heights)) / len(centred)
        sizes = [len(each.products) for each in candidates]
        heights *= np.repeat(np.column_stack([each.is_seen for each in candidates]), sizes, axis=1)
        squares = (heights.T @ residuals) ** 2 / ((heights**2).T @ residuals**2 + 1e-30)
        return np.asarray(np.add.reduceat(squares, np.cumsum(sizes) - sizes) / np.sqrt(sizes)[:, None])

    def _test(self, heights: Floats, is_seen: Bools, outcome: int, predictors: Floats) -> _Test:
        """A score test that allows for unequal variances (Wooldridge 1990), on the rows that have all the cells."""
        rows = is_seen & self._is_seen[:, outcome]
        if rows.sum() < 2 * predictors.shape[1] + SPARE_ROWS:
            return _Test(0.0, 1.0)
        left = _residuals(np.column_stack([self._errors[rows, outcome], heights[rows]]), predictors[rows])
        errors, products = left[:, 0], left[:, 1:]
        scores = products * errors[:, None]
        statistic = len(scores) - (_residuals(np.ones(len(scores)), scores, has_intercept=False) ** 2).sum()
        explained = 1 - (_residuals(errors, products) ** 2).sum() / (errors @ errors + 1e-30)
        return _Test(float(explained), float(special.chdtrc(products.shape[1], max(statistic, 0))))

    def _innovations(self, completed: Floats) -> Floats:
        """The searched rows, less what the other rows of their series suggest."""
        if self._keys is not None and completed.size:
            completed = completed - np.nan_to_num(neighbours.nearby(completed, self._keys))
        rows: Ints = self._rows
        return completed[rows]


def _residuals(targets: Floats, predictors: Floats, has_intercept: bool = True) -> Floats:
    if has_intercept:
        predictors = np.column_stack([np.ones(len(targets)), predictors])
    gram = predictors.T @ predictors
    ridge = np.diag(1e-9 * gram.diagonal() + 1e-12)
    return np.asarray(targets - predictors @ np.linalg.solve(gram + ridge, predictors.T @ targets))
