"""Drawing what a row does not show: its component, its missing levels, and its coordinates within their intervals.

A row's d coordinates are z, and x is z less its levels' effects. Its label is the number of its component, which lies
in lane `label % WIDTH` of block `label // WIDTH`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gmdi.models.arrays import Floats, Ints
from gmdi.models.kernels.compiler import inlined, kernel, step
from gmdi.models.kernels.lanes import WIDTH, Vector, exp, lanes, largest, maximum, total, zeros_like
from gmdi.models.kernels.linalg import entry_of, packed
from gmdi.models.kernels.normal import draw_between
from gmdi.models.kernels.rows import Rows, distance, factor_unknown, height_entry

PASSES = 6  # over a new row's intervals, to remove the bias of drawing each without regard to those that follow
UNSHIFTED, RESIDUALS, SAVED = 0, 1, 2  # the rows of `Workspace.scalars`: x, x less a mean, and z before a proposal


class Latent(NamedTuple):
    """Completed rows."""

    labels: Ints  # (rows,)
    levels: Ints  # (rows, factors)
    values: Floats  # (rows, d + 1 rounded up to 16) the coordinates, then a one


class Workspace(NamedTuple):
    """The first two have two slots: one for the row's present levels, and one for a proposal."""

    factored: Floats  # (2, blocks, packed(most unknown + 1), 16)
    weights: Floats  # (2, blocks x 16)
    residuals: Floats  # (d, 16)
    scalars: Floats  # (3, d + 1 rounded up to 16)
    levels: Ints  # (factors,) the row's, before any proposal


@step
def update_rows(
    blocks: Floats,
    effects: Floats,
    rows: Rows,
    shares: Floats,
    limits: Floats,
    latent: Latent,
    work: Workspace,
    rng: Generator,
) -> None:
    """Each row's intervals; then its missing levels, with its label and its gaps integrated out; then those two.

    A gap outside the limits undoes all but the intervals. That is a Metropolis step, because the levels are visited
    forwards or backwards at random, which makes the proposal reversible.
    """
    is_forwards = rng.random() < 0.5
    factored_gaps = rows.unknown[:0]  # consecutive rows that have the same gaps share their factored precisions
    factored_slots = 0
    for row in range(len(latent.labels)):
        unknown = rows.unknown[rows.starts[row] : rows.starts[row + 1]]
        gaps, intervals = unknown[: rows.gaps[row]], unknown[rows.gaps[row] :]
        z = latent.values[row]
        levels = latent.levels[row]
        label = latent.labels[row]
        unshift(latent, row, effects, work.scalars[UNSHIFTED])
        if len(intervals):
            _draw_each(blocks[label // WIDTH], label % WIDTH, rows, row, intervals, z, work, rng)
        if not _are_same(gaps, factored_gaps):
            factored_gaps = gaps
            factored_slots = 0

        # Turn -1 weighs the present levels, and each later one a proposal for a missing level. The likelihood of the
        # levels that stand is mass x exp(log_unit), and their components' weights are in `slot`.
        slot = 0
        log_unit = -np.inf
        mass = 1.0
        proposal_odds = 1.0
        for turn in range(-1, len(levels)):
            factor = turn if is_forwards else len(levels) - 1 - turn
            if turn >= 0:
                work.levels[factor] = levels[factor]
                if rows.levels[row, factor] >= 0:
                    continue
                levels[factor], proposal_odds = _propose_level(rows, row, factor, levels[factor], shares, rng)
                unshift(latent, row, effects, work.scalars[UNSHIFTED])
            spare = 1 - slot
            if factored_slots <= slot:  # slot 1 is the first to be used, and slot 0 the second
                for b in range(len(blocks)):
                    _factor(blocks[b], gaps, work.factored[spare, b])
                factored_slots += 1
            new_log_unit, new_mass = _weigh_all(blocks, levels, gaps, work, spare)
            if turn < 0 or rng.random() * mass < proposal_odds * new_mass * math.exp(new_log_unit - log_unit):
                log_unit, mass = new_log_unit, new_mass
                slot = spare
            else:
                levels[factor] = work.levels[factor]
                unshift(latent, row, effects, work.scalars[UNSHIFTED])

        new_label = _choose_component(work.weights[slot], mass, rng)
        b = new_label // WIDTH
        for j in gaps:
            work.scalars[SAVED, j] = z[j]
        _draw_in_order(blocks[b], new_label % WIDTH, rows, row, gaps, work.factored[slot, b], z, work, rng)

        is_within = True
        for j in gaps:
            is_within &= limits[0, j] <= z[j] <= limits[1, j]
        if is_within:
            latent.labels[row] = new_label
        else:
            for j in gaps:
                z[j] = work.scalars[SAVED, j]
            for factor in range(len(levels)):
                levels[factor] = work.levels[factor]


@kernel
def draw_rows(
    blocks: Floats, effects: Floats, rows: Rows, weights: Floats, latent: Latent, work: Workspace, rng: Generator
) -> None:
    """Draw rows whose levels are known, from scratch: a label by `weights` (rows, components), then coordinates."""
    _draw_rows(blocks, effects, rows, weights, latent, work, rng)


@step
def _draw_rows(
    blocks: Floats, effects: Floats, rows: Rows, weights: Floats, latent: Latent, work: Workspace, rng: Generator
) -> None:
    factored = work.factored[0, 0]
    for row in range(len(latent.labels)):
        label = choose(weights[row], 1.0, rng)
        latent.labels[row] = label
        block, lane = blocks[label // WIDTH], label % WIDTH
        unknown = rows.unknown[rows.starts[row] : rows.starts[row + 1]]
        z = latent.values[row]
        unshift(latent, row, effects, work.scalars[UNSHIFTED])
        _factor(block, unknown, factored)
        _weigh(block, work.scalars[UNSHIFTED], latent.levels[row], unknown, work.residuals, factored)
        _draw_in_order(block, lane, rows, row, unknown, factored, z, work, rng)
        if len(unknown) - rows.gaps[row] > 1:  # with one interval, that draw was exact
            for _ in range(PASSES):
                _draw_each(block, lane, rows, row, unknown, z, work, rng)


@inlined
def unshift(latent: Latent, row: int, effects: Floats, out: Floats) -> None:
    """A row's coordinates less its levels' effects. Here the lanes are coordinates."""
    vectors = len(out) // WIDTH  # in a row
    for part in range(vectors):
        x = lanes(latent.values)[row * vectors + part]
        for factor in range(latent.levels.shape[1]):
            x -= lanes(effects)[latent.levels[row, factor] * vectors + part]
        lanes(out)[part] = x


@inlined
def _factor(block: Floats, unknown: Ints, factored: Floats) -> None:
    """Factor the unknown coordinates' precision. The entry after the right-hand side keeps the log of their volume."""
    q = len(unknown)
    lanes(factored)[packed(q) + q] = factor_unknown(lanes(block), unknown, lanes(factored))


@inlined
def _weigh(block: Floats, x: Floats, levels: Ints, unknown: Ints, residuals: Floats, factored: Floats) -> Vector:
    """log(weight x density) of a row's levels and of its coordinates x, but for the unknown ones, after `_factor`."""
    components = lanes(block)
    d = len(residuals)
    q = len(unknown)
    logit = components[height_entry(d)] + lanes(factored)[packed(q) + q]
    for level in levels:
        logit += components[height_entry(d) + 1 + level]
    for j in range(d):
        lanes(residuals)[j] = x[j] - components[packed(d) + j]
    return logit - distance(components, lanes(residuals), d, unknown, lanes(factored))


@inlined
def _weigh_all(blocks: Floats, levels: Ints, gaps: Ints, work: Workspace, slot: int) -> tuple[float, float]:
    """Put the components' relative weights for the row's x in a slot. Gives the log of their unit, and their sum."""
    weights = lanes(work.weights[slot])
    tops = zeros_like(weights[0]) - np.inf
    for b in range(len(blocks)):
        weights[b] = _weigh(blocks[b], work.scalars[UNSHIFTED], levels, gaps, work.residuals, work.factored[slot, b])
        tops = maximum(weights[b], tops)
    top = largest(tops)
    masses = zeros_like(tops)
    for b in range(len(blocks)):
        weights[b] = exp(weights[b] - top)
        masses += weights[b]
    return top, total(masses)


@inlined
def _are_same(first: Ints, second: Ints) -> bool:
    if len(first) != len(second):
        return False
    are_same = True
    for i in range(len(first)):
        are_same &= first[i] == second[i]
    return are_same


@inlined
def choose(weights: Floats, mass: float, rng: Generator) -> int:
    """An index, in proportion to weights whose sum is `mass`."""
    remaining = rng.random() * mass
    for index in range(len(weights)):
        remaining -= weights[index]
        if remaining < 0:
            return index
    return int(np.argmax(weights))  # rounding left a remainder


@inlined
def _choose_component(weights: Floats, mass: float, rng: Generator) -> int:
    """As `choose`, but first among blocks. It counts by comparisons, since a branch would often be mispredicted."""
    remaining = rng.random() * mass
    b = 0
    for _ in range(len(weights) // WIDTH - 1):
        block_mass = total(lanes(weights)[b])
        is_passed = remaining >= block_mass
        remaining -= block_mass * is_passed
        b += is_passed
    lanes_passed = 0
    for lane in range(WIDTH):
        remaining -= weights[b * WIDTH + lane]
        lanes_passed += remaining >= 0
    if lanes_passed < WIDTH:
        return b * WIDTH + lanes_passed
    return int(np.argmax(weights))  # rounding left a remainder


@inlined
def _draw_each(
    block: Floats, lane: int, rows: Rows, row: int, coordinates: Ints, z: Floats, work: Workspace, rng: Generator
) -> None:
    """Gibbs steps: draw some of a row's coordinates in turn, each within its interval and given all the others."""
    x = work.scalars[UNSHIFTED]
    residuals = work.scalars[RESIDUALS]
    d = rows.lower.shape[1]
    for j in range(d):
        residuals[j] = x[j] - block[packed(d) + j, lane]
    for j in coordinates:
        variance = 1 / block[packed(j) + j, lane]
        gradient = 0.0  # of minus the log density
        for i in range(d):
            gradient += block[entry_of(i, j), lane] * residuals[i]
        mean = z[j] - gradient * variance
        drawn = draw_between(mean, math.sqrt(variance), rows.lower[row, j], rows.upper[row, j], rng)
        residuals[j] = residuals[j] + drawn - z[j]
        x[j] = x[j] + drawn - z[j]
        z[j] = drawn


@inlined
def _draw_in_order(
    block: Floats,
    lane: int,
    rows: Rows,
    row: int,
    unknown: Ints,
    factored: Floats,
    z: Floats,
    work: Workspace,
    rng: Generator,
) -> None:
    """Draw the unknown coordinates that `_weigh` left factored, last first, each given only those already drawn."""
    x = work.scalars[UNSHIFTED]
    expected = work.scalars[RESIDUALS]  # each one's residual, by back substitution as the later ones are drawn
    d = rows.lower.shape[1]
    q = len(unknown)
    for i in range(q):
        expected[i] = factored[packed(q) + i, lane]
    for i in range(q - 1, -1, -1):
        j = unknown[i]
        sd = math.sqrt(factored[packed(i) + i, lane])
        centre = z[j] - x[j] + block[packed(d) + j, lane]  # the levels' effects, and the component's mean
        if i < rows.gaps[row]:
            drawn = centre + expected[i] + sd * rng.standard_normal()
        else:
            drawn = draw_between(centre + expected[i], sd, rows.lower[row, j], rows.upper[row, j], rng)
        x[j] = x[j] + drawn - z[j]
        z[j] = drawn
        for earlier in range(i):
            expected[earlier] -= factored[packed(i) + earlier, lane] * (drawn - centre)


@inlined
def _propose_level(rows: Rows, row: int, factor: int, level: int, shares: Floats, rng: Generator) -> tuple[int, float]:
    """Another level that the row may have, by its base share; and the odds of proposing the way back."""
    allowed = rows.allowed[-1 - rows.levels[row, factor]]
    first, last = rows.level_starts[factor], rows.level_starts[factor + 1]
    others_share = 0.0
    for other in range(first, last):
        if allowed[other] > 0 and other != level:
            others_share += shares[other]
    remaining = rng.random() * others_share
    proposed = level
    for other in range(first, last):
        if remaining >= 0 and allowed[other] > 0 and other != level:
            proposed = other
            remaining -= shares[other]
    others_share_after = others_share - shares[proposed] + shares[level]
    return proposed, shares[level] / shares[proposed] * others_share / others_share_after
