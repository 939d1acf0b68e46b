"""What is known of each row: an interval on each coordinate, and a set of levels for each factor."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from gmdi.models.arrays import Bools, Floats, Ints

FARTHEST_SCORE = 8  # past it, the normal CDF rounds to 1 and has no inverse


class Observations(NamedTuple):
    """An exact number is a point, with `lower == upper`. A gap is the whole line."""

    lower: Floats  # (rows, d)
    upper: Floats  # (rows, d)
    levels: Ints  # (rows, factors) the level if it is known, or else -1 - (its row of `allowed`)
    allowed: Bools  # (sets, levels) the first set is all of them. In answers they may be weights
    level_starts: Ints  # (factors + 1,) levels are numbered across the factors

    @property
    def gaps(self) -> Bools:
        return np.asarray((self.lower == -np.inf) & (self.upper == np.inf))

    @property
    def centres(self) -> Floats:
        """(rows, d) each interval's median under a standard normal. That of a point is itself, and of a gap 0."""
        gaps = self.gaps
        centres = np.where(gaps, 0, self.lower).astype(float)
        is_interval = (self.lower < self.upper) & ~gaps
        lower = self.lower[is_interval].astype(float)
        upper = self.upper[is_interval].astype(float)
        medians = special.ndtri((special.ndtr(lower) + special.ndtr(upper)) / 2)
        centres[is_interval] = medians.clip(-FARTHEST_SCORE, FARTHEST_SCORE).clip(lower, upper)
        return centres

    def dequantised(self, steps: Floats, rng: Generator) -> "Observations":
        """With a rounding error put back into each point at random, so that ties and exact copies have a density."""
        errors = steps * rng.uniform(-0.5, 0.5, self.lower.shape)
        errors = np.where(self.lower == self.upper, errors, 0).astype(np.float32)
        return self._replace(lower=self.lower + errors, upper=self.upper + errors)

    def take(self, rows: Ints | Bools | slice) -> "Observations":
        return self._replace(lower=self.lower[rows], upper=self.upper[rows], levels=self.levels[rows])
