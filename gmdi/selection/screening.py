"""Where a single normal fails: in which coordinates, and whether one product of two of them accounts for it."""

from typing import NamedTuple

import numpy as np
from scipy import special

from gmdi.models.adaptive.chain import Start
from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Bools, Floats, Ints

BINS, FEWEST_ROWS = 8, 30
MOST_WORK = 4e8  # rows x coordinates squared
PLAIN, SUSPECT, CERTAIN = 0.05, 0.01, 1e-6  # p-values, after allowing for the number of tests
SPARSE = 0.25  # the greatest share of the coordinates that is worth giving a mixture of its own
CANDIDATES = 10  # coordinates among which a product is looked for
LEAST_EXPLAINED = 0.1  # of the outcome's residual variance


class Interaction(NamedTuple):
    """The slope of `outcome` on `moderated` changes with `moderator`."""

    outcome: int
    moderator: int
    moderated: int


class Plan(NamedTuple):
    """The coordinates' roles."""

    order: list[int]  # the active ones, in which the components differ, and then the idle ones
    active: int
    moderated: int | None = None  # a place in that order. If there is one, the first idle coordinate is its moderator
    is_plain: bool = False  # a table of points in which nothing speaks against a single normal


class Screen:
    """Tests of each coordinate's residual, given all the others."""

    def __init__(self, observed: Observations, start: Start) -> None:
        own, self._d = slice(int(MOST_WORK / max(len(start.steps), 1) ** 2)), len(start.steps)
        self.seen = ~observed.gaps[own]
        has_only_points = not observed.levels.size and bool((observed.lower == observed.upper)[own][self.seen].all())
        self._can_tell = has_only_points and len(self.seen) >= FEWEST_ROWS  # the tests are weak otherwise
        self.shown = np.where(self.seen, observed.centres[own], start.values[own])
        x = start.unshifted[own]
        self._x, bins = x - x.mean(axis=0), min(max(len(x) // 25, 3), BINS)
        self._precision = np.linalg.inv(start.covariance)
        self._residuals = self._x @ self._precision
        ranks = start.values[own].argsort(axis=0).argsort(axis=0)
        levels = np.where(observed.levels[own] < 0, -1, (observed.levels[own] - observed.level_starts[:-1]) % 64)
        self._groups = np.hstack([np.where(self.seen, ranks * bins // len(x), -1), levels]).T
        self._tests = 2 * (self._d + len(self._groups))
        self._least = self._least_p(self._residuals)

    def plan(self) -> Plan:
        """Every coordinate is active, unless only a few show a bend or an odd shape, or a product accounts for one."""
        if (found := self.product()) and self._leaves_nothing(found):
            suspects = [j for j in self._suspects_without(found.outcome) if j not in found]
            if len(suspects) <= SPARSE * (self._d - 3):
                others = [j for j in range(self._d) if j not in (*suspects, *found)]
                return Plan([found.moderated, *suspects, found.moderator, *others, found.outcome], 1 + len(suspects), 0)
        shapes = self._shapes(self._residuals)
        is_active = np.minimum(self._least, shapes * self._tests) < SUSPECT
        if self._least.min(initial=1) < CERTAIN and is_active.sum() <= SPARSE * self._d:
            return Plan(np.argsort(~is_active, kind="stable").tolist(), int(is_active.sum()))
        least = min(self._least.min(initial=1), shapes.min(initial=1) * self._d)
        return Plan(list(range(self._d)), self._d, is_plain=self._can_tell and bool(least > PLAIN))

    def product(self) -> Interaction | None:
        """The product of two coordinates that explains most of a third, if it explains much."""
        likeliest, best = self._least.argsort(kind="stable")[:CANDIDATES].tolist(), LEAST_EXPLAINED
        found: Interaction | None = None
        for a, b in ((a, b) for a in likeliest for b in likeliest if a < b and self._least[likeliest[0]] < 1):
            rows = self.seen[:, a] & self.seen[:, b] & (abs(self.shown).max(axis=1) < 6)  # a far row fits any product
            if rows.sum() < 2 * self._d + 30:
                continue
            terms = np.column_stack([self._x[rows], self.shown[rows, a] * self.shown[rows, b]])
            precision = np.linalg.inv(np.cov(terms.T) + 1e-6 * np.eye(self._d + 1))
            explained = precision[-1, :-1] ** 2 / (precision.diagonal()[:-1] * precision[-1, -1])
            explained[[a, b]] = 0
            y = int(explained.argmax())
            chance = special.chdtrc(1, explained[y] * (rows & self.seen[:, y]).sum()) * self._d**3
            if explained[y] > best and chance < 100 * CERTAIN:
                is_fewer = len(np.unique(self.shown[rows, a])) <= len(np.unique(self.shown[rows, b]))
                best, found = explained[y], Interaction(y, a, b) if is_fewer else Interaction(y, b, a)
        return found

    def _leaves_nothing(self, found: Interaction) -> bool:
        """Whether the product leaves nothing of its outcome for a mixture to explain."""
        rows, (y, a, b) = np.asarray(self.seen[:, found].all(axis=1)), found
        terms = np.column_stack(
            [np.delete(self._x, y, axis=1), self.shown[:, a] * self.shown[:, b], np.ones(len(rows))]
        )
        residuals = (self._x[:, y] - terms @ np.linalg.lstsq(terms[rows], self._x[rows, y])[0])[:, None]
        bends = np.delete(self._test(residuals, rows[:, None]), y)
        shape = _normality(_standardised(residuals, rows[:, None]), rows[:, None])
        return bool(min(bends.min(), shape[0]) * self._tests > 10 * CERTAIN)

    def _suspects_without(self, y: int) -> list[int]:
        """The coordinates that are suspect without `y`, whose bend shows in the residuals of all its predictors."""
        residuals = self._residuals - np.outer(self._residuals[:, y], self._precision[y] / self._precision[y, y])
        least = np.minimum(self._least_p(residuals, y), self._shapes(residuals) * self._tests)
        return np.flatnonzero(least < SUSPECT).tolist()

    def _least_p(self, residuals: Floats, without: int | None = None) -> Floats:
        """Each coordinate's least p-value, as a residual or as a group, times the number of its tests."""
        p = self._test(residuals, self.seen)  # (groups, d)
        p[np.arange(self._d), np.arange(self._d)] = 1
        if without is not None:
            p[without] = p[:, without] = 1
        return np.asarray(np.minimum(p.min(axis=0, initial=1), p[: self._d].min(axis=1, initial=1)) * self._tests)

    def _shapes(self, residuals: Floats) -> Floats:
        """Each coordinate's lesser p-value for a normal shape, of its residual or of itself."""
        return np.asarray(
            np.minimum(*(_normality(_standardised(own, self.seen), self.seen) for own in (residuals, self._x)))
        )

    def _test(self, residuals: Floats, seen: Bools) -> Floats:
        """(groups, residuals) whether a residual keeps its mean and its size across a coordinate's bins or a factor."""
        standard = _standardised(residuals, seen).clip(-3, 3)
        features, both = np.hstack([_standardised(f, seen) for f in (standard, abs(standard))]), np.tile(1.0 * seen, 2)
        p = np.array([_analysis_of_variance(features, both, group) for group in self._groups])
        return np.asarray(p.reshape(len(self._groups), 2, seen.shape[1]).min(axis=1))


def _standardised(values: Floats, seen: Bools) -> Floats:
    counts = np.maximum(seen.sum(axis=0), 1)
    centred = (values - (values * seen).sum(axis=0) / counts) * seen
    return np.asarray(centred / np.sqrt((centred**2).sum(axis=0) / counts + 1e-30))


def _analysis_of_variance(features: Floats, seen: Floats, group: Ints) -> Floats:
    members = (np.arange(group.max() + 1)[:, None] == group).astype(float)
    sums, counts = members @ features, members @ seen
    between = (sums**2 / np.maximum(counts, 1)).sum(axis=0) - sums.sum(axis=0) ** 2 / np.maximum(counts.sum(axis=0), 1)
    return np.asarray(special.chdtrc(np.maximum((counts > 0).sum(axis=0) - 1, 1), np.maximum(between, 0)))


def _normality(values: Floats, seen: Bools) -> Floats:
    """Jarque and Bera's test."""
    counts, squares = np.maximum(seen.sum(axis=0), 1), values * values
    skewness, kurtosis = (squares * values).sum(axis=0) / counts, (squares * squares).sum(axis=0) / counts
    return np.asarray(special.chdtrc(2, counts * (skewness**2 / 6 + (kurtosis - 3) ** 2 / 24)))
