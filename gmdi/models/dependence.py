"""Whether one column, the key, fixes another, the target: by a lookup, by cuts or by a straight line.

Only the rows that observe both columns count. Evidence is minus the log of the chance that unrelated columns would
agree so well. These functions only measure, and their callers decide how much is enough.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from gmdi.models.arrays import Floats, Ints


class Lookup(NamedTuple):
    """How well a key's commonest target stands for all its rows, as a city's country does."""

    exceptions: int  # rows that have another target
    tests: float  # how many rows would be exceptions if the columns were unrelated
    evidence: float
    rival_share: float  # the largest share of one key's rows that agree on another target, if two or more do


class Cuts(NamedTuple):
    """A number of which each class holds one range, as age bands do of ages."""

    key: int  # its position among the numbers
    lows: Floats  # (classes,) the least and the greatest number in each class
    highs: Floats
    evidence: float


def by_lookup(key: Floats, target: Floats) -> Lookup:
    """Each row that repeats its key's commonest target is as surprising as that target is rare."""
    both = ~np.isnan(key) & ~np.isnan(target)
    _, key_codes, key_counts = np.unique(key[both], return_inverse=True, return_counts=True)
    _, target_codes, target_counts = np.unique(target[both], return_inverse=True, return_counts=True)
    if len(target_counts) < 2:
        return Lookup(exceptions=0, tests=0.0, evidence=0.0, rival_share=0.0)

    pairs, pair_counts = np.unique(key_codes * len(target_counts) + target_codes, return_counts=True)
    pair_keys, pair_targets = np.divmod(pairs, len(target_counts))
    commonest_first = np.lexsort((-pair_counts, pair_keys))
    is_mode = np.zeros(len(pairs), bool)
    is_mode[commonest_first] = np.diff(pair_keys[commonest_first], prepend=-1) != 0

    chances = target_counts[pair_targets[is_mode]] / len(target_codes)
    repeats = pair_counts[is_mode] - 1
    surprises = -repeats * np.log(chances)
    # A target that only one key has may be a coincidence of that key's rows, so the most telling key is left out.
    # Of two keys, it counts as much as the other.
    discount = surprises.max() if len(surprises) > 2 else surprises.max() - surprises.min()
    is_rival = ~is_mode & (pair_counts > 1)
    return Lookup(
        exceptions=int(pair_counts[~is_mode].sum()),
        tests=float(repeats @ (1 - chances)),
        evidence=float(surprises.sum() - discount),
        rival_share=float((pair_counts / key_counts[pair_keys])[is_rival].max(initial=0)),
    )


def by_cuts(numbers: Floats, classes: Ints) -> Iterator[Cuts]:
    """Those of the numbers (rows, keys) in which no two classes overlap. Every class from 0 up must have a row."""
    class_sizes = np.bincount(classes)
    starts = class_sizes.cumsum() - class_sizes
    by_class = numbers[classes.argsort()]
    lows = np.fmin.reduceat(by_class, starts)
    highs = np.fmax.reduceat(by_class, starts)
    is_apart = np.sort(lows, axis=0)[1:] > np.sort(highs, axis=0)[:-1]
    for key in np.flatnonzero(is_apart.all(axis=0)).tolist():
        # Of all the ways to deal these rows to the classes, one for each order of the classes keeps them apart.
        counts = np.add.reduceat(~np.isnan(by_class[:, key]), starts, dtype=int)
        log_deals = special.gammaln(counts.sum() + 1) - special.gammaln(counts + 1).sum()
        yield Cuts(key, lows[:, key], highs[:, key], float(log_deals - special.gammaln(len(counts) + 1)))


@np.errstate(all="ignore")
def by_line(keys: Floats, targets: Floats) -> Floats:
    """(keys, targets) the share of each target's variance that a line in each key explains: 0 if either is constant.

    The columns should be of about unit size, so that a constant can be told from rounding error.
    """
    x, x_seen = np.nan_to_num(keys), 1.0 - np.isnan(keys)
    y, y_seen = np.nan_to_num(targets), 1.0 - np.isnan(targets)
    counts = x_seen.T @ y_seen
    x_sums = x.T @ y_seen
    y_sums = x_seen.T @ y
    x_squares = (x**2).T @ y_seen - x_sums**2 / counts
    y_squares = x_seen.T @ y**2 - y_sums**2 / counts
    products = x.T @ y - x_sums * y_sums / counts
    return np.where(np.minimum(x_squares, y_squares) > 1e-6, products**2 / (x_squares * y_squares), 0.0)
