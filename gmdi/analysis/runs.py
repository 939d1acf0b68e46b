"""Where a column's gaps run, in time or through a group, cells are hidden in such runs too."""

import numpy as np
from numpy.random import Generator

from gmdi.models.arrays import Bools, Ints
from gmdi.models.panel.layers import Layout

LONGER = 1.5  # times the length that gaps have by chance, from which they count as runs
FEWEST_GAPS = 8


def stretches(seen: Bools, layout: Layout, rng: Generator) -> tuple[Ints, Ints] | None:
    """A column's observed rows in stretches as long as its runs of gaps, and each row's stretch. They are shuffled."""
    gaps = ~seen[layout.order]
    starts = gaps & (layout.is_first | ~np.roll(gaps, 1))
    lengths = np.bincount(starts.cumsum()[gaps])[1:]
    if gaps.sum() < FEWEST_GAPS or lengths.mean() * (1 - gaps.mean()) < LONGER:
        return None
    rows = layout.order[~gaps]
    sizes = rng.choice(np.minimum(lengths, max(len(rows) // 10, 1)), len(rows))
    numbers = rng.permutation(len(rows))[sizes.cumsum().searchsorted(np.arange(len(rows)), "right")]
    order = numbers.argsort(kind="stable")
    return rows[order], np.unique(numbers[order], return_inverse=True)[1]
