"""Rows against a mixture of format 1: weigh the components, then condition on the row or complete it.

A component is one vector of numbers, and sixteen of them make a block, shaped (entries, 16):

- a packed (d + 1) x (d + 1) matrix A, such that log(weight x normal density at x) is -(x, 1)' A (x, 1) / 2.
  Its leading d x d is the precision;
- for each state of each discrete variable, a log factor that gives the state its own probability;
- for each discrete variable, two adjustments t: where its value is not an atom, it gains t0 z - t1 z^2 / 2;
- the log weight.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.kernels.compiler import inlined, kernel, step
from gmdi.models.kernels.lanes import WIDTH, Lanes, Vector, exp, lanes, largest, log, maximum, sqrt, total, zeros_like
from gmdi.models.kernels.linalg import back_substitute, factor, inverse_entry, invert_unit, packed

LOG_TAU = math.log(math.tau)
TILE = 4  # rows that share each load of a component


class Layout(NamedTuple):
    """Where the discrete variables lie. Their coordinates follow those of the plain ones."""

    coordinates: Ints  # (discrete + 1,) where each one's coordinates start; the last entry is d
    states: Ints  # (discrete + 1,) where each one's states start
    codes: Floats  # (states, widest) the coordinates of each state
    has_rest: Bools  # (discrete,) whether its last state stands for every value that is not an atom


class Rows(NamedTuple):
    """Rows in the model's coordinates."""

    values: Floats  # (rows rounded up to a tile, d + 1): 0 in a gap, and a last column of ones
    states: Ints  # (rows, discrete): an index into Layout.states' range, or -1 in a gap
    gap_starts: Ints  # (rows + 1,) where each row's part of `gaps` starts
    gaps: Ints  # the missing coordinates, ascending within a row


@inlined
def adjustment_entry(layout: Layout, variable: int) -> int:
    return int(packed(layout.coordinates[-1] + 1) + layout.states[-1] + 2 * variable)


@inlined
def is_rest(layout: Layout, variable: int, state: int) -> bool:
    return bool(layout.has_rest[variable] and state == layout.states[variable + 1] - 1)


@inlined
def _quadratic_forms(a: Lanes, values: Floats, first: int, size: int, out: Lanes, at: int) -> None:
    """x' A x / 2 for the four rows from `first`, with their gaps at zero."""
    x0, x1, x2, x3 = values[first], values[first + 1], values[first + 2], values[first + 3]
    q0 = q1 = q2 = q3 = zeros_like(a[0])
    for i in range(size):
        row = packed(i)
        half = a[row + i] * 0.5
        s0, s1, s2, s3 = half * x0[i], half * x1[i], half * x2[i], half * x3[i]
        for j in range(i):
            entry = a[row + j]
            s0, s1, s2, s3 = s0 + entry * x0[j], s1 + entry * x1[j], s2 + entry * x2[j], s3 + entry * x3[j]
        q0, q1, q2, q3 = q0 + s0 * x0[i], q1 + s1 * x1[i], q2 + s2 * x2[i], q3 + s3 * x3[i]
    out[at], out[at + 1], out[at + 2], out[at + 3] = q0, q1, q2, q3


@inlined
def _weigh(a: Lanes, rows: Rows, row: int, layout: Layout, quadratic: Vector, work: Lanes) -> Vector:
    """log(weight x density of the row's observed cells).

    Leaves in `work` the factored precision of the q gaps. `back_substitute` turns its row q into their mean.
    """
    x, gaps = rows.values[row], rows.gaps[rows.gap_starts[row] : rows.gap_starts[row + 1]]
    size, q = len(x), len(gaps)
    logit = 0.5 * LOG_TAU * q - quadratic
    for variable in range(rows.states.shape[1]):
        state = rows.states[row, variable]
        if state >= 0:
            logit += a[packed(size) + state]
            if is_rest(layout, variable, state):
                z, adjust = x[layout.coordinates[variable]], adjustment_entry(layout, variable)
                logit += (a[adjust] - a[adjust + 1] * (0.5 * z)) * z
    if q == 0:
        return logit
    for i in range(q):
        gap = gaps[i]
        start = packed(gap)
        for j in range(i + 1):
            work[packed(i) + j] = a[start + gaps[j]]
        before = after = zeros_like(logit)
        for j in range(gap):
            before -= a[start + j] * x[j]
        entry = start + gap
        for j in range(gap + 1, size):
            entry += j
            after -= a[entry] * x[j]
        work[packed(q) + i] = before + after
    work[packed(q) + q] = 0.0
    log_det = factor(work, q, q + 1)
    return logit - 0.5 * (log_det + work[packed(q) + q])


@inlined
def _choose(shares: Floats, count: int, mass: float, rng: Generator) -> int:
    left = rng.random() * mass
    for index in range(count):
        left -= shares[index]
        if left < 0:
            return index
    return int(np.argmax(shares[:count]))  # rounding left a remainder


@inlined
def _draw_state(
    block: Floats, lane: int, work: Floats, at: int, layout: Layout, variable: int, rng: Generator, scratch: Floats
) -> int:
    """Draw a discrete variable whose coordinates are the gaps from `at`. Their centres in scratch[0] become values."""
    width = layout.coordinates[variable + 1] - layout.coordinates[variable]
    first, count = layout.states[variable], layout.states[variable + 1] - layout.states[variable]
    factors, centres, logits = packed(layout.coordinates[-1] + 1), scratch[0], scratch[1]
    mean = precision = 0.0
    top = -np.inf
    for state in range(first, first + count):
        logit = float(block[factors + state, lane])
        if is_rest(layout, variable, state):
            adjust, centre = adjustment_entry(layout, variable), centres[at]
            linear, square = block[adjust, lane], block[adjust + 1, lane]
            precision = max(1 / work[packed(at) + at, lane] + square, 1e-3)
            pull = linear - square * centre
            mean = centre + pull / precision
            logit += (linear - 0.5 * square * centre) * centre
            logit += 0.5 * (pull * pull / precision + LOG_TAU - math.log(precision))
        else:
            for i in range(width):
                residual = layout.codes[state, i] - centres[at + i]
                for j in range(i + 1, width):
                    residual += work[packed(at + j) + at + i, lane] * layout.codes[state, j]
                logit -= 0.5 * residual * residual / work[packed(at + i) + at + i, lane]
        logits[state - first], top = logit, max(top, logit)
    mass = 0.0
    for index in range(count):
        logits[index] = math.exp(logits[index] - top)
        mass += logits[index]
    state = first + _choose(logits, count, mass, rng)
    for i in range(width):
        centres[at + i] = layout.codes[state, i]
    if is_rest(layout, variable, state):
        centres[at] = mean + rng.standard_normal() / math.sqrt(precision)
    return int(state)


@inlined
def _draw_gaps(
    block: Floats,
    lane: int,
    work: Floats,
    q: int,
    layout: Layout,
    rng: Generator,
    scratch: Floats,
    states: Ints,
) -> None:
    """Draw a row's q gaps into scratch[0], last first, each given those after it; and its missing states."""
    drawn = scratch[0]
    for i in range(q):
        drawn[i] = work[packed(q) + i, lane]
    variable, left = len(states) - 1, q
    while left > 0 or variable >= 0:
        if variable < 0:
            at = left - 1
            drawn[at] += rng.standard_normal() * math.sqrt(work[packed(at) + at, lane])
        elif states[variable] < 0:
            at = left - (layout.coordinates[variable + 1] - layout.coordinates[variable])
            states[variable] = _draw_state(block, lane, work, at, layout, variable, rng, scratch)
        else:
            at = left
        for i in range(at, left):
            for j in range(at):
                drawn[j] -= work[packed(i) + j, lane] * drawn[i]
        variable, left = variable - 1, at


@step
def _complete(
    blocks: Floats,
    rows: Rows,
    layout: Layout,
    rng: Generator,
    labels: Ints,
    values: Floats,
    states: Ints,
    work: Floats,
    vectors: Floats,
    shares: Floats,
    scratch: Floats,
) -> float:
    count, size = len(blocks), rows.values.shape[1]
    quadratics, logits = lanes(vectors[0]), lanes(vectors[1])
    log_likelihood = 0.0
    for row in range(len(labels)):
        top = -np.inf
        for b in range(count):
            block = lanes(blocks[b])
            if row % TILE == 0:
                _quadratic_forms(block, rows.values, row, size, quadratics, b * TILE)
            logits[b] = _weigh(block, rows, row, layout, quadratics[b * TILE + row % TILE], lanes(work[b]))
            top = max(top, largest(logits[b]))
        mass = 0.0
        for b in range(count):
            weights = lanes(shares[b * WIDTH :])
            weights[0] = exp(logits[b] - top)
            mass += total(weights[0])
        log_likelihood += top + math.log(mass)
        label = labels[row] = _choose(shares, count * WIDTH, mass, rng)
        for variable in range(states.shape[1]):
            states[row, variable] = rows.states[row, variable]
        start, b = rows.gap_starts[row], label // WIDTH
        q = rows.gap_starts[row + 1] - start
        _draw_gaps(blocks[b], label % WIDTH, work[b], q, layout, rng, scratch, states[row])
        for i in range(q):
            values[row, rows.gaps[start + i]] = scratch[0, i]
    return log_likelihood


@kernel
def complete_rows(
    blocks: Floats, rows: Rows, layout: Layout, rng: Generator, labels: Ints, values: Floats, states: Ints, work: Floats
) -> float:
    """Draw each row's label from its observed cells, then its gaps. Gives the observed cells' log likelihood.

    Writes `labels` (rows,), `states` (rows, discrete) and the gaps of `values` (rows, d or more).
    `work` is shaped (blocks, packed(most gaps in a row + 1), 16).
    """
    vectors = np.empty((2, len(blocks) * TILE, WIDTH), np.float32)
    shares = np.empty(len(blocks) * WIDTH, np.float32)
    scratch = np.empty((2, rows.values.shape[1] + layout.states[-1]))
    return _complete(blocks, rows, layout, rng, labels, values, states, work, vectors, shares, scratch)


@step
def code_log_densities(
    inverted: Lanes, q: int, at: int, layout: Layout, variable: int, work: Lanes, out: Lanes
) -> Vector:
    """-(squared Mahalanobis distance) / 2 of each state's code, under the margin of the coordinates from `at`.

    `inverted` is a q x q precision after `invert_unit`, with the mean in row q. Gives the margin's log det.
    """
    width = layout.coordinates[variable + 1] - layout.coordinates[variable]
    for i in range(width):
        for j in range(i + 1):
            work[packed(i) + j] = inverse_entry(inverted, q, at + i, at + j)
    log_det, solved = factor(work, width, width), packed(width)
    for state in range(layout.states[variable], layout.states[variable + 1]):
        distance = zeros_like(log_det)
        for i in range(width):
            residual = layout.codes[state, i] - inverted[packed(q) + at + i]
            for j in range(i):
                residual -= work[packed(i) + j] * work[solved + j]
            work[solved + i] = residual
            distance += residual * residual * work[packed(i) + i]
        out[state] = -0.5 * distance
    return log_det


@kernel
def condition_rows(
    blocks: Floats,
    rows: Rows,
    layout: Layout,
    cell_of: Ints,
    share_starts: Ints,
    out: tuple[Floats, Floats, Floats, Floats],
    scratch: Floats,
) -> None:
    """Condition every component on every row.

    `cell_of` (rows, variables) numbers the gaps that are asked about, and is -1 elsewhere. `out` receives the logits
    (rows, blocks, 16), the means and standard deviations (cells, blocks, 16), and the probabilities of each cell's
    states, from its entry in `share_starts`. `scratch` is shaped (4, entries of a component, 16).
    """
    logits, means, sds, shares = lanes(out[0]), lanes(out[1]), lanes(out[2]), lanes(out[3])
    work, margin, terms, quadratics = lanes(scratch[0]), lanes(scratch[1]), lanes(scratch[2]), lanes(scratch[3])
    size, plain = rows.values.shape[1], layout.coordinates[0]
    for b in range(len(blocks)):
        a = lanes(blocks[b])
        for row in range(len(rows.states)):
            if row % TILE == 0:
                _quadratic_forms(a, rows.values, row, size, quadratics, 0)
            logits[row, b] = _weigh(a, rows, row, layout, quadratics[row % TILE], work)
            gaps = rows.gaps[rows.gap_starts[row] : rows.gap_starts[row + 1]]
            q, at = len(gaps), 0
            back_substitute(work, q)
            invert_unit(work, q)
            while at < q and gaps[at] < plain:
                cell = cell_of[row, gaps[at]]
                if cell >= 0:
                    means[cell, b], sds[cell, b] = work[packed(q) + at], sqrt(inverse_entry(work, q, at, at))
                at += 1
            for variable in range(rows.states.shape[1]):
                if rows.states[row, variable] >= 0:
                    continue
                cell, first, last = cell_of[row, plain + variable], layout.states[variable], layout.states[variable + 1]
                if cell >= 0:
                    code_log_densities(work, q, at, layout, variable, margin, terms)
                    if layout.has_rest[variable]:
                        centre, adjust = work[packed(q) + at], adjustment_entry(layout, variable)
                        variance = 1 / maximum(margin[0] + a[adjust + 1], 1e-3)
                        pull = a[adjust] - a[adjust + 1] * centre
                        means[cell, b], sds[cell, b] = centre + pull * variance, sqrt(variance)
                        terms[last - 1] = (a[adjust] - 0.5 * a[adjust + 1] * centre) * centre + 0.5 * (
                            pull * pull * variance + LOG_TAU + log(variance)
                        )
                    _softmax(a, packed(size), terms, first, last)
                    for state in range(first, last):
                        shares[share_starts[cell] + state - first, b] = terms[state]
                at += layout.coordinates[variable + 1] - layout.coordinates[variable]


@inlined
def _softmax(a: Lanes, factors: int, terms: Lanes, first: int, last: int) -> None:
    """Turn the states' log densities, with their log factors, into probabilities."""
    top = terms[first] + a[factors + first]
    for state in range(first, last):
        terms[state] += a[factors + state]
        top = maximum(top, terms[state])
    mass = zeros_like(top)
    for state in range(first, last):
        terms[state] = exp(terms[state] - top)
        mass += terms[state]
    mass = 1 / mass
    for state in range(first, last):
        terms[state] *= mass
