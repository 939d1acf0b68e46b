"""The main kernel's arithmetic, beside the most that one core does in single precision."""

import timeit
from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.measurement import Measurement
from gmdi.models.adaptive.chain import MixtureSampler
from gmdi.models.adaptive.encoding import Encoding
from gmdi.models.arrays import triangle
from gmdi.models.known import Known
from gmdi.models.scale import Scale
from gmdi.models.spec import ChainSpec
from gmdi.models.variables import Variable
from gmdi.selection.pilot import monitored_cuts, run_pilot

ROWS, COMPONENTS = 5_000, 48


def peak_rate(size: int = 3072) -> float:
    """Operations a second in a large matrix product, which BLAS brings within a few percent of the hardware's limit."""
    matrix = np.ones((size, size), np.float32)
    return 2 * size**3 / min(timeit.repeat(lambda: matrix @ matrix.copy(), number=1, repeat=4))


def kernel_rate(columns: int) -> float:
    """Operations a second in a whole sweep. Only a row's quadratic form, and its gaps' solve, are counted."""
    rng = np.random.default_rng(0)
    encoding = Encoding([Variable(f"x{j}", "continuous", Scale()) for j in range(columns)])
    observed = encoding.encode(
        Known(np.where(rng.random((ROWS, columns)) < 0.1, np.nan, rng.normal(size=(ROWS, columns))))
    )
    pilot = run_pilot(observed, encoding, rng, rounds=2, settles=False)
    chain = ChainSpec(COMPONENTS, active=columns)
    cuts = monitored_cuts(observed)
    sampler = MixtureSampler(observed, pilot.start, chain, pilot.scaffold, pilot.ridge, range(columns), cuts, rng)
    seconds = min(timeit.repeat(lambda: sampler.sweep(1, 0), number=1, repeat=10))
    gaps = observed.gaps.sum(axis=1)
    multiply_adds = triangle(columns + 2) + gaps * columns + (gaps + 1) ** 3 / 6
    print(f"  {columns} columns: {1e9 * seconds / ROWS / COMPONENTS:.1f} ns for a row and a component")
    return float(2 * COMPONENTS * multiply_adds.sum() / seconds)


def share_of_peak() -> Iterator[Measurement]:
    with threadpool_limits(1):
        peak = peak_rate()
        print(f"  peak: {peak / 1e9:.0f} GFLOP/s")
        for columns in (20, 60):
            yield Measurement(f"a sweep at {columns} columns, share of the peak", kernel_rate(columns) / peak)
