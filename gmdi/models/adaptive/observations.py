"""What is known of each row: an interval on each coordinate, and a set of levels for each factor."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from gmdi.models.arrays import Bools, Floats, Ints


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
        """Each interval's median under a standard normal."""
        result, wide = np.where(self.gaps, 0, self.lower).astype(float), (self.lower < self.upper) & ~self.gaps
        lower, upper = self.lower[wide].astype(float), self.upper[wide].astype(float)
        result[wide] = special.ndtri((special.ndtr(lower) + special.ndtr(upper)) / 2).clip(-8, 8).clip(lower, upper)
        return result

    def dequantised(self, steps: Floats, rng: Generator) -> "Observations":
        """With a rounding error put back into each point at random, so that ties and exact copies have a density."""
        noise = (steps * rng.uniform(-0.5, 0.5, self.lower.shape) * (self.lower == self.upper)).astype(np.float32)
        return self._replace(lower=self.lower + noise, upper=self.upper + noise)

    def take(self, rows: Ints | Bools | slice) -> "Observations":
        return self._replace(lower=self.lower[rows], upper=self.upper[rows], levels=self.levels[rows])
