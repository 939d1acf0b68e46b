"""A row against sixteen components: what the sampler and the answers share.

A component is one vector of numbers, and sixteen of them make a block, shaped (entries, 16): its packed precision, its
mean, log(weight x the normal's greatest density), and the log probability of each level. A row has d coordinates, of
which q are unknown.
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
    count, d = observed.lower.shape
    is_gap = observed.gaps
    is_interval = (observed.lower != observed.upper) & ~is_gap
    rows, places = np.nonzero(np.hstack([is_gap, is_interval]))  # side by side, so that a row's gaps come first
    return Rows(
        lower=np.ascontiguousarray(observed.lower),
        upper=np.ascontiguousarray(observed.upper),
        levels=np.ascontiguousarray(observed.levels),
        allowed=observed.allowed.astype(np.float32),
        level_starts=observed.level_starts,
        starts=np.searchsorted(rows, np.arange(count + 1)),
        gaps=is_gap.sum(axis=1),
        unknown=places % max(d, 1),
    )


@inlined
def height_entry(d: int) -> int:
    """Where a component has log(weight x greatest density). Its mean lies just before, and its levels just after."""
    return packed(d) + d


@kernel
def add_log_heights(blocks: Floats, d: int, work: Floats) -> None:
    """Turn the components' log weights into log(weight x greatest density)."""
    for b in range(len(blocks)):
        components = lanes(blocks[b])
        for entry in range(packed(d)):
            lanes(work)[entry] = components[entry]
        log_det = factor_whole(lanes(work), d, d)
        components[height_entry(d)] += 0.5 * (log_det - d * LOG_TAU)


@inlined
def factor_unknown(precision: Lanes, unknown: Ints, factored: Lanes) -> Vector:
    """Factor the unknown coordinates' part of a precision, and give what integrating them out adds to a logit."""
    q = len(unknown)
    for i in range(q):
        for j in range(i + 1):
            factored[packed(i) + j] = precision[entry_of(unknown[i], unknown[j])]
    return 0.5 * (q * LOG_TAU - factor(factored, q, q))


@inlined
def distance(precision: Lanes, residuals: Lanes, d: int, unknown: Ints, factored: Lanes) -> Vector:
    """Half the squared Mahalanobis distance of the known residuals, with the unknown ones integrated out.

    With P for the precision, r for the known residuals and u for the unknown coordinates, that is half of
    r' P r - h' inverse(P_uu) h, where h = -(P r)_u. `factored` comes from `factor_unknown`. Its row q receives what
    `back_substitute` turns into the unknown residuals' mean.
    """
    for j in unknown:
        residuals[j] = 0.0
    half_square = _half_quadratic_form(precision, residuals, d)
    q = len(unknown)
    for i in range(q):
        coordinate = unknown[i]
        row = packed(coordinate)
        along_row = down_column = zeros_like(half_square)  # the two parts of a row of a packed matrix
        for j in range(coordinate):
            along_row -= precision[row + j] * residuals[j]
        entry = row + coordinate
        for j in range(coordinate + 1, d):
            entry += j
            down_column -= precision[entry] * residuals[j]
        factored[packed(q) + i] = along_row + down_column
    return half_square - 0.5 * forward_substitute(factored, q)


@inlined
def _half_quadratic_form(a: Lanes, x: Lanes, d: int) -> Vector:
    """x' A x / 2, from A's lower triangle. Most of its rows are taken four at a time, to share each load of x."""
    half = zeros_like(a[0])
    for i in range(d % 4):
        row_sum = 0.5 * a[packed(i) + i] * x[i]
        for j in range(i):
            row_sum += a[packed(i) + j] * x[j]
        half += row_sum * x[i]
    for i in range(d % 4, d, 4):
        row0, row1, row2, row3 = packed(i), packed(i + 1), packed(i + 2), packed(i + 3)
        x0, x1, x2, x3 = x[i], x[i + 1], x[i + 2], x[i + 3]
        sum0 = 0.5 * a[row0 + i] * x0
        sum1 = 0.5 * a[row1 + i + 1] * x1 + a[row1 + i] * x0
        sum2 = 0.5 * a[row2 + i + 2] * x2 + a[row2 + i + 1] * x1 + a[row2 + i] * x0
        sum3 = 0.5 * a[row3 + i + 3] * x3 + a[row3 + i + 2] * x2 + a[row3 + i + 1] * x1 + a[row3 + i] * x0
        for j in range(i):
            xj = x[j]
            sum0 += a[row0 + j] * xj
            sum1 += a[row1 + j] * xj
            sum2 += a[row2 + j] * xj
            sum3 += a[row3 + j] * xj
        half += (sum0 * x0 + sum1 * x1) + (sum2 * x2 + sum3 * x3)
    return half
