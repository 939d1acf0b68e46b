"""Factors as coordinates. A factor is a series of yes-or-no questions: is it the first level? If not, the second?"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gmdi.models.adaptive.encoding import Encoding
from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Bools, Floats, Ints


class Boxes(NamedTuple):
    """(rows, coordinates) an interval for each. A point has equal ends, and a gap is the whole line."""

    lower: Floats
    upper: Floats

    @property
    def gaps(self) -> Bools:
        return np.asarray((self.lower == -np.inf) & (self.upper == np.inf))

    @property
    def intervals(self) -> Bools:
        return np.asarray((self.lower < self.upper) & ~self.gaps)

    def take(self, rows: Ints) -> "Boxes":
        return Boxes(self.lower[rows], self.upper[rows])


class Dichotomies:
    """They follow the table's own coordinates. The answer is yes where one is positive, and the first yes counts."""

    def __init__(self, encoding: Encoding) -> None:
        self._level_starts = encoding.level_starts
        starts = encoding.dimensions + encoding.level_starts - np.arange(len(encoding.level_starts))
        self.of_factors = [slice(first, last) for first, last in pairwise(starts.tolist())]
        self.dimensions = int(starts[-1])
        counts = np.r_[np.ones(encoding.dimensions, int), np.diff(starts)]
        self.latents: Ints = np.repeat(np.arange(len(counts)), counts)  # of each coordinate, as `Encoding` counts them

    def boxes(self, observed: Observations) -> Boxes:
        """A level that a row cannot have is a no, the last that it can have is a yes, and later ones are not asked."""
        lower = [observed.lower]
        upper = [observed.upper]
        for levels, (first, last) in zip(observed.levels.T, pairwise(self._level_starts), strict=True):
            is_allowed = observed.allowed[-1 - levels.clip(max=-1), first:last]
            is_possible = np.where(levels[:, None] < 0, is_allowed, levels[:, None] == np.arange(first, last))
            final = (last - first - 1 - is_possible[:, ::-1].argmax(axis=1))[:, None]
            questions = np.arange(last - first - 1)
            lower.append(np.where(questions == final, 0.0, -np.inf))
            upper.append(np.where((questions < final) & ~is_possible[:, :-1], 0.0, np.inf))
        return Boxes(np.hstack(lower, dtype=float), np.hstack(upper, dtype=float))

    def levels(self, coordinates: Floats) -> Ints:
        """(rows, factors) numbered across the factors."""
        levels = np.empty((len(coordinates), len(self.of_factors)), int)
        for factor, questions in enumerate(self.of_factors):
            noes = np.logical_and.accumulate(coordinates[:, questions] <= 0, axis=1).sum(axis=1)
            levels[:, factor] = self._level_starts[factor] + noes
        return levels
