"""Looking up rows of numbers."""

import numpy as np

from gmdi.models.arrays import Floats, Ints


class Index:
    """Finds rows of numbers among some distinct ones, by binary search on one whole number for each row.

    Each sorted array ends in an entry that stands for "not found", so that a search past its end needs no test.
    """

    def __init__(self, rows: Floats) -> None:
        self._column_values = [np.append(np.unique(column), np.inf) for column in rows.T]
        codes = self._codes(rows)
        self._sorted_codes = np.append(np.sort(codes), np.iinfo(int).max)
        self._places = np.append(codes.argsort(), -1)

    def places(self, rows: Floats) -> Ints:
        """Where each row is among the distinct ones, or -1 if it is not there."""
        codes = self._codes(rows)
        at = self._sorted_codes.searchsorted(codes)
        return np.where(self._sorted_codes[at] == codes, self._places[at], -1)

    def _codes(self, rows: Floats) -> Ints:
        """A row's code has a digit for each column, which is the rank of its cell among that column's values."""
        codes = np.zeros(rows.shape[:-1], int)
        for values, cells in zip(self._column_values, np.moveaxis(rows, -1, 0), strict=True):
            ranks = values[:-1].searchsorted(cells)
            digits = np.where(values[ranks] == cells, ranks, len(values) - 1)
            codes = codes * len(values) + digits
        return codes
