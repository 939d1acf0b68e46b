"""A row against sixteen components: what the sampler and the answers share.

A component is one vector of numbers, and sixteen of them make a block, shaped (entries, 16): its packed precision, its
mean, log(weight x the normal's greatest density), and the log probability of each level.
"""

import math
from typing import NamedTuple

import numpy as np

from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Floats, Ints
from gmdi.models.kernels.compiler import inlined, kernel
from gmdi.models.kernels.lanes import Lanes, Vector, lanes, zeros_like
from gmdi.models.kernels.linalg import entry_of, factor, factor_whole, forward_substitute, packed

LOG_TAU = math.log(math.tau)


class Rows(NamedTuple):
    """`Observations`, with a list of each row's unknown coordinates: its gaps, then its intervals."""

    lower: Floats
    upper: Floats
    levels: Ints
    allowed: Floats
    level_starts: Ints
    starts: Ints  # (rows + 1,) where each row's part of `unknown` starts
    gaps: Ints  # (rows,) how many of them are gaps
    unknown: Ints


def rows_of(observed: Observations) -> Rows:
    lower, upper = np.ascontiguousarray(observed.lower), np.ascontiguousarray(observed.upper)
    (count, d), is_gap = lower.shape, observed.gaps
    rows, places = np.nonzero(np.hstack([is_gap, (lower != upper) & ~is_gap]))
    lists = np.searchsorted(rows, np.arange(count + 1)), is_gap.sum(axis=1), places % max(d, 1)
    levels, allowed = np.ascontiguousarray(observed.levels), observed.allowed.astype(np.float32)
    return Rows(lower, upper, levels, allowed, observed.level_starts, *lists)


@inlined
def height_entry(d: int) -> int:
    """The means lie just before it, and the levels just after."""
    return packed(d) + d


@kernel
def add_log_heights(blocks: Floats, d: int, work: Floats) -> None:
    """Turn the components' log weights into log(weight x greatest density)."""
    for b in range(len(blocks)):
        block = lanes(blocks[b])
        for entry in range(packed(d)):
            lanes(work)[entry] = block[entry]
        block[height_entry(d)] += 0.5 * (factor_whole(lanes(work), d, d) - d * LOG_TAU)


@inlined
def factor_unknown(a: Lanes, unknown: Ints, work: Lanes) -> Vector:
    """Factor the unknown coordinates' precision into `work`, and give what integrating them out adds to a logit."""
    q = len(unknown)
    for i in range(q):
        for j in range(i + 1):
            work[packed(i) + j] = a[entry_of(unknown[i], unknown[j])]
    return 0.5 * (q * LOG_TAU - factor(work, q, q))


@inlined
def distance(a: Lanes, r: Lanes, d: int, unknown: Ints, work: Lanes) -> Vector:
    """Half the squared Mahalanobis distance of the known residuals in `r`.

    Row q of `work`, after `factor_unknown`, receives what `back_substitute` turns into the unknown residuals' mean.
    """
    for j in unknown:
        r[j] = 0.0
    half = zeros_like(a[0])
    for i in range(d % 4):
        own = 0.5 * a[packed(i) + i] * r[i]
        for j in range(i):
            own += a[packed(i) + j] * r[j]
        half += own * r[i]
    for i in range(d % 4, d, 4):  # four rows of the matrix share each load of a residual
        p0, p1, p2, p3 = packed(i), packed(i + 1), packed(i + 2), packed(i + 3)
        r0, r1, r2, r3 = r[i], r[i + 1], r[i + 2], r[i + 3]
        s0 = 0.5 * a[p0 + i] * r0
        s1 = 0.5 * a[p1 + i + 1] * r1 + a[p1 + i] * r0
        s2 = 0.5 * a[p2 + i + 2] * r2 + a[p2 + i + 1] * r1 + a[p2 + i] * r0
        s3 = 0.5 * a[p3 + i + 3] * r3 + a[p3 + i + 2] * r2 + a[p3 + i + 1] * r1 + a[p3 + i] * r0
        for j in range(i):
            x = r[j]
            s0, s1, s2, s3 = s0 + a[p0 + j] * x, s1 + a[p1 + j] * x, s2 + a[p2 + j] * x, s3 + a[p3 + j] * x
        half += (s0 * r0 + s1 * r1) + (s2 * r2 + s3 * r3)
    q = len(unknown)
    for i in range(q):
        gap = unknown[i]
        start, before, after = packed(gap), zeros_like(half), zeros_like(half)
        for j in range(gap):
            before -= a[start + j] * r[j]
        entry = start + gap
        for j in range(gap + 1, d):
            entry += j
            after -= a[entry] * r[j]
        work[packed(q) + i] = before + after
    return half - 0.5 * forward_substitute(work, q)
