"""A predictor's tails, which the chain learns for itself.

Where the gaps hid a tail, the fit has too little of it, and a curve would bend to suit. So the predictor's distribution
gains an exponential component on each side, whose weights are drawn from the completed table along with θ.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from gmdi.models.arrays import Floats
from gmdi.models.distributions import choose

TAIL_SHARE = 0.1  # of the values, that lie beyond where a component starts
LENGTH = 2.0  # of a component, in the mean distance of those values from its start
REACH = 12  # of the grid on which the fit's density is tabulated, in those lengths
GRID_POINTS = 160
PRIOR_ROWS = 1.0  # in each component


class Tails:
    def __init__(self, values: Floats, is_whole: bool, log_density: Callable[[Floats], Floats]) -> None:
        """From the column's values in a completed table, and its density under the fit."""
        self._starts = np.quantile(values, [TAIL_SHARE, 1 - TAIL_SHARE])
        excesses = self._excesses(values).clip(min=0).mean(axis=0) / TAIL_SHARE
        self._lengths = LENGTH * np.maximum(excesses, values.std() / 100)
        low, high = self._starts + REACH * self._lengths * [-1, 1]
        grid = np.linspace(low, high, GRID_POINTS)
        self._grid = np.unique(grid.round()) if is_whole else grid
        self._of_the_fit = np.nan_to_num(log_density(self._grid), nan=np.inf, neginf=np.inf, posinf=np.inf)
        self._log_weights = np.log(np.array([PRIOR_ROWS, PRIOR_ROWS, len(values)]) / (len(values) + 2 * PRIOR_ROWS))

    def update(self, values: Floats, rng: Generator) -> None:
        counts = np.bincount(choose(self._logits(values), rng), minlength=3)
        self._log_weights = np.log(rng.dirichlet(counts + PRIOR_ROWS))

    def log_ratios(self, values: Floats) -> Floats:
        """Of the density with the tails, to the fit's."""
        return np.asarray(np.logaddexp.reduce(self._logits(values), axis=-1))

    def _logits(self, values: Floats) -> Floats:
        """(..., 3) of the lower tail, the upper tail and the fit, over the fit's density."""
        excesses = self._excesses(values)
        of_tails = np.where(excesses > 0, -excesses / self._lengths - np.log(self._lengths), -np.inf)
        ratios = of_tails - np.interp(values, self._grid, self._of_the_fit)[..., None]
        ratios = np.where(np.isnan(ratios), -np.inf, ratios)
        return np.asarray(np.concatenate([ratios, np.zeros((*values.shape, 1))], axis=-1) + self._log_weights)

    def _excesses(self, values: Floats) -> Floats:
        return np.asarray((values[..., None] - self._starts) * [-1, 1])
