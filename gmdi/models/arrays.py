"""The kinds of array that the models pass around, and packed symmetric matrices."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def triangle(size: int) -> int:
    return size * (size + 1) // 2


@lru_cache(16)
def lower_triangle(d: int) -> Ints:
    """(2, entries) the row and the column of each packed entry."""
    return np.array(np.tril_indices(d))


def symmetric(lower: Floats, d: int) -> Floats:
    """The matrices (..., d, d) that have these lower triangles."""
    i, j = np.sort(np.indices((d, d)), axis=0)
    return lower[..., j * (j + 1) // 2 + i].astype(float)
