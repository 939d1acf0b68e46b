"""Every random number follows from the seed and from what it is for, never from where or when it is drawn."""

from enum import IntEnum

import numpy as np
from numpy.random import Generator


class Purpose(IntEnum):
    """The numbers are part of the stored format: a stored fit's imputations depend on them."""

    SUBSAMPLE = 0
    START = 1
    CHAIN = 2
    FOLDS = 3
    CANDIDATE = 4
    IMPUTATION = 5
    SAMPLE = 6
    VALIDATION = 7
    ANCHORS = 8
    KEYS = 9
    RIDGES = 10
    COMPATIBLE = 11


def stream(seed: int, purpose: Purpose, *keys: int) -> Generator:
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(int(purpose), *keys))))
