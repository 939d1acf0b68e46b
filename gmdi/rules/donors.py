"""Keys that never gave their constant, such as a person whose year of birth is in none of their rows.

Each such key has one donor row, which is completed first and gives its value to all the key's rows. So they agree,
whichever of them are completed together.
"""

from typing import NamedTuple

import numpy as np

from gmdi.models.arrays import Floats, Ints
from gmdi.models.index import Index
from gmdi.rules.learning import Chunks
from gmdi.rules.rulebook import Rulebook


class Donation(NamedTuple):
    """The gaps of one column that take their values from donors."""

    recipients: Ints  # the rows that have those gaps
    donors: Ints  # the place of each one's donor among the donor rows


def choose_donors(book: Rulebook, chunks: Chunks) -> Floats:
    """(donors, columns) for each key that never gave a constant, the first of its rows that have the fewest gaps."""
    no_rows = np.empty((0, len(book.columns)))
    if not book.lookups:
        return no_rows
    best_so_far = [no_rows for _ in book.lookups]
    for known in chunks():
        for place, lookup in enumerate(book.lookups):
            candidates = np.concatenate([best_so_far[place], known.values[lookup.has_unlisted_keys(known.values)]])
            fullest_first = candidates[np.isnan(candidates).sum(axis=1).argsort(kind="stable")]
            best_so_far[place] = fullest_first[_first_of_each(fullest_first[:, lookup.keys])]
    donors = np.concatenate(best_so_far)
    return donors[_first_of_each(np.nan_to_num(donors, nan=np.inf))]  # a row may serve several lookups


def donations(book: Rulebook, values: Floats) -> dict[int, Donation]:
    """By column: which of these rows' gaps take their values from which donors."""
    by_column: dict[int, Donation] = {}
    if not len(book.donor_rows):
        return by_column
    for lookup in book.lookups:
        donor_keys = book.donor_rows[:, lookup.keys]
        eligible = np.flatnonzero(lookup.has_unlisted_keys(book.donor_rows))
        donors = eligible[_first_of_each(donor_keys[eligible])]
        matches = Index(donor_keys[donors]).places(values[:, lookup.keys])
        recipients = np.flatnonzero((matches >= 0) & np.isnan(values[:, lookup.target]))
        if len(recipients):
            by_column[lookup.target] = Donation(recipients, donors[matches[recipients]])
    return by_column


def _first_of_each(rows: Floats) -> Ints:
    """Where each different row first comes, in the sorted order of those rows."""
    return np.unique(rows, axis=0, return_index=True)[1]
