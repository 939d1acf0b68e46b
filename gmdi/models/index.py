"""Looking up rows of numbers."""

import numpy as np

from gmdi.models.arrays import Floats, Ints


class Index:
    """Finds rows of numbers among some distinct ones."""

    def __init__(self, rows: Floats) -> None:
        self._values = [np.append(np.unique(column), np.inf) for column in rows.T]
        codes = self._codes(rows)
        self._order = np.append(codes.argsort(), -1)
        self._sorted = np.append(np.sort(codes), np.iinfo(int).max)

    def places(self, rows: Floats) -> Ints:
        """-1 for one that is not there."""
        codes = self._codes(rows)
        at = self._sorted.searchsorted(codes)
        return np.where(self._sorted[at] == codes, self._order[at], -1)

    def _codes(self, rows: Floats) -> Ints:
        codes = np.zeros(rows.shape[:-1], int)
        for values, cells in zip(self._values, np.moveaxis(rows, -1, 0), strict=True):
            at = values[:-1].searchsorted(cells)
            codes = codes * len(values) + np.where(values[at] == cells, at, len(values) - 1)
        return codes
