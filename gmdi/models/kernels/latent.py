"""Drawing what a row does not show: its component, its missing levels, and its coordinates within their intervals."""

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


class Latent(NamedTuple):
    """Completed rows."""

    labels: Ints  # (rows,)
    levels: Ints  # (rows, factors)
    values: Floats  # (rows, d + 1 rounded up to 16) the coordinates, then a one


class Workspace(NamedTuple):
    factored: Floats  # (2, blocks, packed(most unknown + 1), 16) for the present levels, and for a proposal
    weights: Floats  # (2, blocks x 16) likewise
    residuals: Floats  # (d, 16)
    scalars: Floats  # (3, d + 1 rounded up to 16)
    levels: Ints  # (factors,)


@inlined
def unshift(latent: Latent, row: int, effects: Floats, out: Floats) -> None:
    """A row's coordinates less its levels' effects."""
    for part in range(len(out) // WIDTH):
        x = lanes(latent.values)[row * (len(out) // WIDTH) + part]
        for f in range(latent.levels.shape[1]):
            x -= lanes(effects)[latent.levels[row, f] * (len(out) // WIDTH) + part]
        lanes(out)[part] = x


@inlined
def _factor(block: Floats, unknown: Ints, factored: Floats) -> None:
    """Factor the unknown coordinates' precision. The entry after the right-hand side keeps the log of their volume."""
    q = len(unknown)
    lanes(factored)[packed(q) + q] = factor_unknown(lanes(block), unknown, lanes(factored))


@inlined
def _weigh(block: Floats, x: Floats, levels: Ints, unknown: Ints, residuals: Floats, factored: Floats) -> Vector:
    """log(weight x density) of a row's levels and of its coordinates x, but for the unknown ones, after `_factor`."""
    a, r, d, q = lanes(block), lanes(residuals), len(residuals), len(unknown)
    logit = a[height_entry(d)] + lanes(factored)[packed(q) + q]
    for level in levels:
        logit += a[height_entry(d) + 1 + level]
    for j in range(d):
        r[j] = x[j] - a[packed(d) + j]
    return logit - distance(a, r, d, unknown, lanes(factored))


@inlined
def _weigh_all(blocks: Floats, levels: Ints, gaps: Ints, work: Workspace, side: int) -> tuple[float, float]:
    """The components' relative weights for the row in `work.scalars[0]`. Gives their log unit, and their sum."""
    weights = lanes(work.weights[side])
    tops = zeros_like(weights[0]) - np.inf
    for b in range(len(blocks)):
        weights[b] = _weigh(blocks[b], work.scalars[0], levels, gaps, work.residuals, work.factored[side, b])
        tops = maximum(weights[b], tops)
    top, masses = largest(tops), zeros_like(tops)
    for b in range(len(blocks)):
        weights[b] = exp(weights[b] - top)
        masses += weights[b]
    return top, total(masses)


@inlined
def _are_same(some: Ints, others: Ints) -> bool:
    are_same = len(some) == len(others)
    for i in range(len(some) * are_same):
        are_same &= some[i] == others[i]
    return are_same


@inlined
def _choose_component(weights: Floats, mass: float, rng: Generator) -> int:
    """As `choose`, but first among blocks, and without a branch that could be mispredicted."""
    left, b, passed = rng.random() * mass, 0, 0
    for _ in range(len(weights) // WIDTH - 1):
        own = total(lanes(weights)[b])
        is_passed = left >= own
        left, b = left - own * is_passed, b + is_passed
    for lane in range(WIDTH):
        left -= weights[b * WIDTH + lane]
        passed += left >= 0
    return b * WIDTH + passed if passed < WIDTH else int(np.argmax(weights))  # rounding left a remainder


@inlined
def choose(weights: Floats, mass: float, rng: Generator) -> int:
    left = rng.random() * mass
    for index in range(len(weights)):
        left -= weights[index]
        if left < 0:
            return index
    return int(np.argmax(weights))  # rounding left a remainder


@inlined
def _draw_each(
    block: Floats, lane: int, rows: Rows, row: int, which: Ints, z: Floats, work: Workspace, rng: Generator
) -> None:
    """Draw some of a row's coordinates z in turn, each within its interval and given all the others."""
    x, r, d = work.scalars[0], work.scalars[1], rows.lower.shape[1]
    for j in range(d):
        r[j] = x[j] - block[packed(d) + j, lane]
    for j in which:
        pull, variance = 0.0, 1 / block[packed(j) + j, lane]
        for i in range(d):
            pull += block[entry_of(i, j), lane] * r[i]
        drawn = draw_between(z[j] - pull * variance, math.sqrt(variance), rows.lower[row, j], rows.upper[row, j], rng)
        r[j], x[j], z[j] = r[j] + drawn - z[j], x[j] + drawn - z[j], drawn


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
    x, offsets, d, q = work.scalars[0], work.scalars[1], rows.lower.shape[1], len(unknown)
    for i in range(q):
        offsets[i] = factored[packed(q) + i, lane]
    for i in range(q - 1, -1, -1):
        j, sd = unknown[i], math.sqrt(factored[packed(i) + i, lane])
        centre = z[j] - x[j] + block[packed(d) + j, lane]
        if i < rows.gaps[row]:
            drawn = centre + offsets[i] + sd * rng.standard_normal()
        else:
            drawn = draw_between(centre + offsets[i], sd, rows.lower[row, j], rows.upper[row, j], rng)
        x[j], z[j] = x[j] + drawn - z[j], drawn
        for k in range(i):
            offsets[k] -= factored[packed(i) + k, lane] * (drawn - centre)


@inlined
def _propose_level(rows: Rows, row: int, f: int, level: int, shares: Floats, rng: Generator) -> tuple[int, float]:
    """Another level that the row may have, by its base share; and the odds of proposing the way back."""
    allowed, others, chosen = rows.allowed[-1 - rows.levels[row, f]], 0.0, level
    for other in range(rows.level_starts[f], rows.level_starts[f + 1]):
        others += shares[other] * (allowed[other] > 0 and other != level)
    left = rng.random() * others
    for other in range(rows.level_starts[f], rows.level_starts[f + 1]):
        if left >= 0 and allowed[other] > 0 and other != level:
            chosen, left = other, left - shares[other]
    return chosen, shares[level] / shares[chosen] * others / (others - shares[chosen] + shares[level])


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
    is_forwards, factored_gaps, factored_sides = rng.random() < 0.5, rows.unknown[:0], 0
    for row in range(len(latent.labels)):
        unknown = rows.unknown[rows.starts[row] : rows.starts[row + 1]]
        gaps, intervals = unknown[: rows.gaps[row]], unknown[rows.gaps[row] :]
        z, levels, label, side = latent.values[row], latent.levels[row], latent.labels[row], 0
        unshift(latent, row, effects, work.scalars[0])
        if len(intervals):
            _draw_each(blocks[label // WIDTH], label % WIDTH, rows, row, intervals, z, work, rng)
        top, mass, odds = -np.inf, 1.0, 1.0
        if not _are_same(gaps, factored_gaps):
            factored_gaps, factored_sides = gaps, 0
        for turn in range(-1, len(levels)):  # the present levels, then a proposal for each that is missing
            f = turn if is_forwards else len(levels) - 1 - turn
            if turn >= 0:
                work.levels[f] = levels[f]
                if rows.levels[row, f] >= 0:
                    continue
                levels[f], odds = _propose_level(rows, row, f, levels[f], shares, rng)
                unshift(latent, row, effects, work.scalars[0])
            if factored_sides <= side:
                for b in range(len(blocks)):
                    _factor(blocks[b], gaps, work.factored[1 - side, b])
                factored_sides += 1
            new_top, new_mass = _weigh_all(blocks, levels, gaps, work, 1 - side)
            if turn < 0 or rng.random() * mass < odds * new_mass * math.exp(new_top - top):
                top, mass, side = new_top, new_mass, 1 - side
            else:
                levels[f] = work.levels[f]
                unshift(latent, row, effects, work.scalars[0])
        proposed, is_within = _choose_component(work.weights[side], mass, rng), True
        for j in gaps:
            work.scalars[2, j] = z[j]
        b = proposed // WIDTH
        _draw_in_order(blocks[b], proposed % WIDTH, rows, row, gaps, work.factored[side, b], z, work, rng)
        for j in gaps:
            is_within &= limits[0, j] <= z[j] <= limits[1, j]
        if is_within:
            latent.labels[row] = proposed
            continue
        for j in gaps:
            z[j] = work.scalars[2, j]
        for f in range(len(levels)):
            levels[f] = work.levels[f]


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
    for row in range(len(latent.labels)):
        unknown, z = rows.unknown[rows.starts[row] : rows.starts[row + 1]], latent.values[row]
        label = latent.labels[row] = choose(weights[row], 1.0, rng)
        block, lane = blocks[label // WIDTH], label % WIDTH
        unshift(latent, row, effects, work.scalars[0])
        _factor(block, unknown, work.factored[0, 0])
        _weigh(block, work.scalars[0], latent.levels[row], unknown, work.residuals, work.factored[0, 0])
        _draw_in_order(block, lane, rows, row, unknown, work.factored[0, 0], z, work, rng)
        for _ in range(PASSES if len(unknown) > rows.gaps[row] + 1 else 0):
            _draw_each(block, lane, rows, row, unknown, z, work, rng)
