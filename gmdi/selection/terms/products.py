"""Interactions and curves: products of two columns, and squares or broken lines of one, that explain another.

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
from gmdi.selection.detail import FINE, fine_share
from gmdi.selection.pilot import Pilot
from gmdi.selection.screening import Screen
from gmdi.selection.terms.features import Effect, can_be_input, curve_of, features_of, heights_of, line_of

SEARCHED_ROWS = 2000
MOST_INPUTS = 12  # among which products are looked for: those that the screen suspects most
MOST_PRODUCTS = 12  # a table that needs more has another shape
MOST_CONTRASTS = 6  # of one product
MOST_GAPPY_INPUTS = 5  # over which a row's answers can be integrated in good time
LEAST_FIRST = 0.04  # of what the other columns leave, that the first product must explain
LEAST_FURTHER = 0.01
LEAST_SIZE = 0.002  # of the outcome's whole variance. A smaller product is the slight bend of a close relation
FINALISTS = 8  # of a quick search, that get the exact test
HOPELESS = 0.6  # of the score that the exact test needs, below which a quick one is no finalist
SPARE_ROWS = 30  # beyond twice the predictors, that a test needs
FIRST_CHANCE = 1e-3  # that a table with no product gets one
FURTHER_CHANCE = 0.5  # and that its outcome then gets a needless further one, which costs far less than a missed one
LOOSEST = 0.03  # the p-value at which any is kept
JUDGED_ROWS = 600  # in which products must leave no pattern. In more, a pattern too faint to matter would show
PATTERN = 1e-5  # the p-value below which they have left one
DECISIVE = 0.3  # products that explain this much of a series stay: its layer would hide their shape from the mixture
BENT = 1e-3  # the p-value at which a coordinate still bends, with the products taken off
MOST_BENT = 0.2  # the share of the coordinates that may
FAR = 6  # in coordinates. A row that far out fits any product
PRIOR_SD = 1.0  # as large as the outcome's whole spread, so that no real effect is shrunk


class _Candidate(NamedTuple):
    inputs: tuple[int, ...]  # variables
    products: list[tuple[Feature, ...]]
    heights: Floats  # (rows, products) of the completed table
    is_seen: Bools  # (rows,)


class _Test(NamedTuple):
    explained: float  # the share of what the other predictors leave, less what each further coefficient must earn
    p_value: float
    size: float = 0.0  # the share of the outcome's whole variance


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
    search = _Search(values, observed, encoding, pilot, keys, key_variables)
    chosen, outcomes = search.stepwise(screen)
    if not chosen or any(search.leaves_pattern(chosen, outcome, screen) for outcome in outcomes):
        return []
    outcomes += search.followers(chosen, outcomes)
    if keys is None and search.rest_bends(outcomes):
        return []
    products = [candidate.products for candidate in chosen] + search.main_effects(chosen)
    return [Effect(outcome, each, PRIOR_SD) for outcome in outcomes for each in products]


def likely_products(
    values: Floats,
    observed: Observations,
    encoding: Encoding,
    pilot: Pilot,
    key_variables: Collection[int],
) -> list[Effect]:
    """Those that explain much, whatever they leave. On a wrong scale even the right ones leave a pattern."""
    chosen, outcomes = _Search(values, observed, encoding, pilot, None, key_variables).stepwise(Screen(observed, pilot))
    return [Effect(outcome, candidate.products, PRIOR_SD) for outcome in outcomes for candidate in chosen]


class _Search:
    def __init__(
        self,
        values: Floats,
        observed: Observations,
        encoding: Encoding,
        pilot: Pilot,
        keys: Floats | None,
        key_variables: Collection[int],
    ) -> None:
        self._observed = observed
        self._pilot = pilot
        self._key_variables = key_variables
        self._encoding = encoding
        self._keys = keys
        self._is_timed = keys is not None and not np.isnan(keys[:, -1]).all()
        self._values = values
        self._rows = np.arange(0, len(values), -(-len(values) // SEARCHED_ROWS))
        self._completed = encoding.decode(values, pilot.start.residuals, pilot.start.levels)
        self._errors = self._innovations(pilot.errors)
        is_ordinary = np.asarray(abs(pilot.start.residuals).max(axis=1, initial=0) < FAR)
        self._is_seen: Bools = np.asarray(~observed.gaps & is_ordinary[:, None])[self._rows]
        self._is_seen[:, [j for j in encoding.latents[list(key_variables)] if 0 <= j < encoding.dimensions]] = False
        self._has_gaps = np.asarray(np.isnan(values).any(axis=0))

    def stepwise(self, screen: Screen) -> tuple[list[_Candidate], list[int]]:
        """Forward selection: the products, and the coordinates that they explain."""
        candidates = self.candidates(screen)
        chosen: list[_Candidate] = []
        outcomes: list[int] = []
        while len(chosen) < MOST_PRODUCTS and (found := self.best(candidates, chosen, outcomes)):
            candidate, outcome = found
            chosen.append(candidate)
            if outcome not in outcomes:
                outcomes.append(outcome)
        return chosen, outcomes

    def candidates(self, screen: Screen) -> list[_Candidate]:
        variables = self._encoding.variables
        usable = [j for j in range(len(variables)) if j not in self._key_variables and can_be_input(variables, j)]
        if self._is_timed:
            usable = [j for j in usable if not self._has_gaps[j]]  # drawn a row at a time, a gap would leave its path
        suspicion = np.append(screen.bends, np.ones(len(self._encoding.factors)))[self._encoding.latents[usable]]
        inputs = sorted(usable[place] for place in suspicion.argsort(kind="stable")[:MOST_INPUTS])
        features = {j: features_of(variables, j, self._values[:, j]) for j in inputs}
        squared = [j for j in inputs if variables[j].scale or len(variables[j].stretches) > 2]
        combinations: list[tuple[int, ...]] = [*itertools.combinations(inputs, 2), *((j, j) for j in squared)]
        products = [list(itertools.product(*(features[j] for j in each))) for each in combinations]
        kept = [place for place, each in enumerate(products) if 0 < len(each) <= MOST_CONTRASTS]
        for j, shape_of in itertools.product([j for j in inputs if variables[j].scale], [line_of, curve_of]):
            if curve := shape_of(variables, j, self._values[:, j]):
                kept.append(len(products))
                combinations.append((j,))
                products.append([(feature,) for feature in curve])
        heights = heights_of([product for place in kept for product in products[place]], self._completed)
        blocks = np.hsplit(self._innovations(heights), np.cumsum([len(products[place]) for place in kept]))
        has_value = ~np.isnan(self._values[self._rows])
        seen = [np.asarray(has_value[:, each].all(axis=1)) for each in combinations]
        return [
            _Candidate(combinations[place], products[place], block, seen[place])
            for place, block in zip(kept, blocks, strict=False)
        ]

    def best(
        self, candidates: list[_Candidate], chosen: list[_Candidate], outcomes: list[int]
    ) -> tuple[_Candidate, int] | None:
        """The further product that explains most of some coordinate, and that coordinate, if it is no chance."""
        latents = self._encoding.latents
        used = {j for each in chosen for j in each.inputs}
        of_outcomes = set(np.flatnonzero(np.isin(latents, outcomes)).tolist())
        gappy = set(np.flatnonzero(self._has_gaps).tolist())
        left = [
            candidate
            for candidate in candidates
            if all(candidate is not each for each in chosen)
            and of_outcomes.isdisjoint(candidate.inputs)
            and len(gappy & used.union(candidate.inputs)) <= MOST_GAPPY_INPUTS
        ]
        if not left or not self._encoding.dimensions:
            return None
        predictors = self._predictors(chosen)
        scores = self._quick_scores(left, predictors)
        for row, candidate in zip(scores, left, strict=True):
            row[[latents[j] for j in (*used, *candidate.inputs) if 0 <= latents[j] < len(row)]] = 0
        chances = np.full(scores.shape[1], FIRST_CHANCE / scores.size)
        chances[outcomes] = min(FURTHER_CHANCE / len(left), LOOSEST)
        scores[scores < HOPELESS * special.chdtri(1, chances)] = 0

        best: tuple[_Candidate, int] | None = None
        most = LEAST_FURTHER if chosen else LEAST_FIRST
        for place in np.argsort(-scores, axis=None)[: min(FINALISTS, np.count_nonzero(scores))]:
            number, outcome = divmod(int(place), scores.shape[1])
            test = self._test(left[number].heights, left[number].is_seen, outcome, np.delete(predictors, outcome, 1))
            if test.p_value < chances[outcome] and test.explained > most and test.size > LEAST_SIZE:
                best = left[number], outcome
                most = test.explained
        return best

    def leaves_pattern(self, chosen: list[_Candidate], outcome: int, screen: Screen) -> bool:
        is_seen = np.logical_and.reduce([self._is_seen[:, outcome], *(each.is_seen for each in chosen)])
        if self._is_timed:
            heights = np.hstack([each.heights for each in chosen])
            if self._test(heights, is_seen, outcome, np.delete(self._errors, outcome, axis=1)).explained > DECISIVE:
                return False
        rows = np.flatnonzero(is_seen)
        predictors = np.delete(self._predictors(chosen), outcome, axis=1)[rows]
        residuals = _residuals(self._errors[rows, outcome], predictors)
        judged = slice(None, None, max(-(-len(rows) // JUDGED_ROWS), 1))
        return len(rows) < SPARE_ROWS or screen.pattern(residuals[judged], self._rows[rows][judged], outcome) < PATTERN

    def followers(self, chosen: list[_Candidate], outcomes: list[int]) -> list[int]:
        """Coordinates that have the products through an outcome, as a later measurement does."""
        d = self._encoding.dimensions
        inputs = {int(self._encoding.latents[j]) for each in chosen for j in each.inputs}
        heights = np.hstack([each.heights for each in chosen])
        is_seen = np.logical_and.reduce([each.is_seen for each in chosen])
        predictors = self._errors[:, sorted(j for j in inputs if j < d)]
        others = [j for j in range(d) if j not in {*inputs, *outcomes}]
        return [j for j in others if self._test(heights, is_seen, j, predictors).p_value < LOOSEST / len(others)]

    def rest_bends(self, outcomes: list[int]) -> bool:
        """Whether the other coordinates need a large mixture among themselves, which is too slow beside terms."""
        rest = np.delete(np.arange(self._encoding.dimensions), outcomes)
        if not len(rest):
            return False
        observed = self._observed._replace(lower=self._observed.lower[:, rest], upper=self._observed.upper[:, rest])
        start = self._pilot.start
        pilot = Pilot([start._replace(residuals=start.residuals[:, rest], effects=start.effects[:, rest])])
        is_bent = (Screen(observed, pilot).bends < BENT).mean() > MOST_BENT
        return bool(is_bent or fine_share(observed, pilot) > FINE)

    def main_effects(self, chosen: list[_Candidate]) -> list[list[tuple[Feature, ...]]]:
        """Of inputs with a few ordered values. The mixture has only their latent coordinates, which blur them."""
        variables = self._encoding.variables
        inputs = sorted(
            {j for each in chosen for j in each.inputs if variables[j].stretches and not variables[j].scale}
        )
        return [[(feature,) for feature in features_of(variables, j, self._values[:, j])] for j in inputs]

    def _predictors(self, chosen: list[_Candidate]) -> Floats:
        return np.hstack([self._errors, *(each.heights for each in chosen)])

    def _quick_scores(self, candidates: list[_Candidate], predictors: Floats) -> Floats:
        """(candidates, d) about the squared z score of each product, in each coordinate's regression on the rest."""
        centred = predictors - predictors.mean(axis=0)
        precision = np.linalg.inv(centred.T @ centred / len(centred) + 1e-6 * np.eye(centred.shape[1]))
        residuals = centred @ precision[:, : self._encoding.dimensions] * self._is_seen
        heights = np.hstack([each.heights for each in candidates])
        sizes = [len(each.products) for each in candidates]
        is_seen = np.repeat(np.column_stack([each.is_seen for each in candidates]), sizes, axis=1)
        heights = (heights - (heights * is_seen).sum(axis=0) / is_seen.sum(axis=0).clip(min=1)) * is_seen
        unexplained = (heights - centred @ (precision @ (centred.T @ heights)) / len(centred)) * is_seen
        variances = (residuals**2).sum(axis=0) / self._is_seen.sum(axis=0).clip(min=1)
        squares = (heights.T @ residuals) ** 2 / ((unexplained**2).T @ self._is_seen * variances + 1e-30)
        return np.asarray(
            np.add.reduceat(squares, np.cumsum(sizes) - sizes) - 2.0 * (np.array(sizes)[:, None] - 1)
        ).clip(min=0)

    def _test(self, heights: Floats, is_seen: Bools, outcome: int, predictors: Floats) -> _Test:
        """On the rows that have all the cells. Both the usual test and one for unequal variances (HC3) must agree."""
        rows = is_seen & self._is_seen[:, outcome]
        if rows.sum() < 2 * predictors.shape[1] + SPARE_ROWS:
            return _Test(0.0, 1.0)
        left = _residuals(np.column_stack([self._errors[rows, outcome], heights[rows]]), predictors[rows])
        before, products = left[:, 0], left[:, 1:]
        influences = np.linalg.pinv(products, rcond=1e-6)  # (products, rows) of each row on each coefficient
        coefficients = influences @ before
        after = before - products @ coefficients
        explained = float(1 - after @ after / (before @ before + 1e-30))
        usual = (len(after) - predictors.shape[1]) * explained / (1 - explained + 1e-12)
        leverages = np.vecdot(products, influences.T).clip(max=0.99)
        scores = influences * after / (1 - leverages)
        robust = coefficients @ np.linalg.pinv(scores @ scores.T) @ coefficients
        p_value = float(special.chdtrc(len(coefficients), max(min(usual, robust), 0)))
        penalty = (len(coefficients) - 1) * np.log(len(after)) / len(after) * (1 - explained)
        return _Test(explained - penalty, p_value, explained * before.var() / self._errors[rows, outcome].var())

    def _innovations(self, completed: Floats) -> Floats:
        """The searched rows, less what the other rows of their series suggest."""
        if self._keys is not None and completed.size:
            completed = completed - np.nan_to_num(neighbours.nearby(completed, self._keys))
        rows: Ints = self._rows
        return completed[rows]


def _residuals(targets: Floats, predictors: Floats) -> Floats:
    """Of a regression with an intercept."""
    predictors = np.column_stack([np.ones(len(targets)), predictors])
    gram = predictors.T @ predictors
    ridge = np.diag(1e-9 * gram.diagonal() + 1e-12)
    return np.asarray(targets - predictors @ np.linalg.solve(gram + ridge, predictors.T @ targets))
