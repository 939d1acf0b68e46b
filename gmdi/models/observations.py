"""What is known of each cell: an interval on its coordinate."""

from typing import NamedTuple

import numpy as np

from gmdi.models.arrays import Floats, Ints


class Observations(NamedTuple):
    """An observed number is a point, with `lower == upper`. A gap is the whole line."""

    lower: Floats  # (rows, d)
    upper: Floats  # (rows, d)
    states: Ints  # (rows, discrete), with -1 in a gap

    @property
    def points(self) -> Floats:
        """The coordinates that are known exactly, and NaN for the rest."""
        return np.where(self.lower == self.upper, self.lower, np.nan)

    def take(self, rows: Ints | slice) -> "Observations":
        return Observations(self.lower[rows], self.upper[rows], self.states[rows])
