"""Every component of every draw, given a row.

Points are conditioned on exactly, and intervals one after another by matching moments (assumed-density filtering).
A row's missing levels are enumerated. Where that is too much, the weaker factors stand at their mean effects.
"""

import math
from typing import NamedTuple

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.kernels.compiler import inlined, kernel, step
from gmdi.models.kernels.lanes import Vector, exp, is_above, lanes, log, maximum, sqrt, zeros_like
from gmdi.models.kernels.linalg import back_substitute, inverse_entry, invert_unit, packed
from gmdi.models.kernels.normal import truncated_moments
from gmdi.models.kernels.rows import Rows, distance, factor_unknown, height_entry

FAR = 1e8  # stands for an infinite end
JOINTLY, NONE = -1, -2  # in place of the one factor whose levels are weighed
NEVER = -1e30  # the log of no probability


class Draws(NamedTuple):
    blocks: Floats  # (blocks, entries, 16)
    numbers: Floats  # (blocks, 16) the draw that each component is of, ascending
    effects: Floats  # (draws, levels, d)


class Question(NamedTuple):
    enumerated: Bools  # (rows, factors) the missing ones whose levels are taken jointly, as the row's terms
    cell_starts: Ints  # (rows + 1,) where each row's cells start
    latents: Ints  # (cells,) a coordinate, or d + a factor, or -1 for a constant
    term_starts: Ints  # (cells + 1,)
    outcome_starts: Ints  # (cells,) into `outcomes`
    outcomes: Ints  # the term that each level of a cell's factor counts towards
    offsets: Floats  # (rows, draws, d) that are added to every component's mean; or none


class Scratch(NamedTuple):
    """Each is shaped (enough, 16). q is the number of a row's unknown coordinates."""

    factored: Floats  # their precision
    covariance: Floats  # theirs, and after filtering each interval's row holds its gains
    inverted: Floats
    scales: Floats  # (q,) 1 / sd of each interval's coordinate when its turn comes
    spread: Floats  # (q,) the variance that comes from factors at their mean effects
    centre: Floats  # (d,) the mean, with the levels' effects
    residuals: Floats  # (d,)
    shifts: Floats  # (factors x d,) each missing factor's part of `centre`
    chances: Floats  # (levels,) of the missing factors' levels
    weights: Floats  # (terms,)
    means: Floats  # (terms x q,)


@inlined
def _add_effect(draws: Draws, b: int, level: int, times: Vector, out: Floats, at: int) -> None:
    numbers = lanes(draws.numbers)[b]
    for draw in range(int(draws.numbers[b, 0]), int(draws.numbers[b, -1]) + 1):
        own = times * is_above(numbers, draw - 0.5) * is_above(draw + 0.5, numbers)
        for j in range(draws.effects.shape[2]):
            lanes(out)[at + j] += own * draws.effects[draw, level, j]


@inlined
def _set_centre(draws: Draws, b: int, offsets: Floats, row: int, out: Floats) -> None:
    d, numbers = offsets.shape[2], lanes(draws.numbers)[b]
    for j in range(d):
        lanes(out)[j] = lanes(draws.blocks[b])[packed(d) + j]
    for draw in range(int(draws.numbers[b, 0]), int(draws.numbers[b, -1]) + 1 if len(offsets) else 0):
        own = is_above(numbers, draw - 0.5) * is_above(draw + 0.5, numbers)
        for j in range(d):
            lanes(out)[j] += own * offsets[row, draw, j]


@inlined
def _log_chance(block: Floats, rows: Rows, row: int, f: int, level: int) -> Vector:
    value, weight = (
        lanes(block)[height_entry(rows.lower.shape[1]) + 1 + level],
        rows.allowed[-1 - rows.levels[row, f], level],
    )
    return value if weight == 1 else value + (math.log(weight) if weight > 0 else NEVER)


@inlined
def _softmax(logits: Floats, first: int, last: int) -> Vector:
    """Turn logits into probabilities, and give the log of their sum."""
    values = lanes(logits)
    top, mass = values[first], zeros_like(values[first])
    for i in range(first, last):
        top = maximum(top, values[i])
    for i in range(first, last):
        values[i] = exp(values[i] - top) * is_above(values[i] - top, -60.0)
        mass += values[i]
    scale = 1 / mass
    for i in range(first, last):
        values[i] *= scale
    return top + log(mass)


@inlined
def _set_mean_effect(draws: Draws, b: int, rows: Rows, f: int, s: Scratch) -> None:
    d, shifts, centre = rows.lower.shape[1], lanes(s.shifts), lanes(s.centre)
    for j in range(d):
        centre[j] -= shifts[f * d + j]
        shifts[f * d + j] = 0.0
    for level in range(rows.level_starts[f], rows.level_starts[f + 1]):
        _add_effect(draws, b, level, lanes(s.chances)[level], s.shifts, f * d)
    for j in range(d):
        centre[j] += shifts[f * d + j]


@inlined
def _filter(rows: Rows, row: int, unknown: Ints, s: Scratch, at: int, is_first: bool) -> Vector:
    """Take in the intervals, last first, and give their log probability. The first call sets the gains for the rest."""
    covariance, scales, means = lanes(s.covariance), lanes(s.scales), lanes(s.means)
    result = zeros_like(means[0])
    for i in range(len(unknown) - 1, rows.gaps[row] - 1, -1):
        own, mean = packed(i), means[at + i]
        if is_first:
            scales[i] = 1 / sqrt(maximum(covariance[own + i], 1e-9))
        low, high = max(rows.lower[row, unknown[i]], -FAR), min(rows.upper[row, unknown[i]], FAR)
        log_mass, shift, variance = truncated_moments((low - mean) * scales[i], (high - mean) * scales[i])
        result += log_mass
        means[at + i], gain = mean + shift / scales[i], shift * scales[i]
        for j in range(i):
            means[at + j] += covariance[own + j] * gain
        if is_first:
            loss = (1 - variance) * scales[i] * scales[i]
            for j in range(i):
                lost, start = covariance[own + j] * loss, packed(j)
                for k in range(j + 1):
                    covariance[start + k] -= lost * covariance[own + k]
            covariance[own + i] *= variance
    return result


@inlined
def _evaluate(block: Floats, rows: Rows, row: int, unknown: Ints, s: Scratch, term: int, is_first: bool) -> Vector:
    """The log likelihood of the centre in `s.residuals`, up to a constant. The term's means are set."""
    r, factored, means, q = lanes(s.residuals), lanes(s.factored), lanes(s.means), len(unknown)
    for i in range(q):
        means[term * q + i] = r[unknown[i]]
    for j in range(rows.lower.shape[1]):
        r[j] = rows.lower[row, j] - r[j]
    logit = 0 - distance(lanes(block), r, rows.lower.shape[1], unknown, factored)
    back_substitute(factored, q)
    for i in range(q):
        means[term * q + i] += factored[packed(q) + i]
    return logit + _filter(rows, row, unknown, s, term * q, is_first)


@inlined
def _copy(source: Floats, target: Floats, count: int) -> None:
    for i in range(count):
        lanes(target)[i] = lanes(source)[i]


@inlined
def _size(rows: Rows, f: int, enumerated: Bools, only: int) -> int:
    """A factor's levels if it is among those being enumerated, and otherwise 1."""
    return (
        int(rows.level_starts[f + 1] - rows.level_starts[f]) if f == only or (only == JOINTLY and enumerated[f]) else 1
    )


@inlined
def _centre_of_term(
    draws: Draws, b: int, rows: Rows, row: int, enumerated: Bools, only: int, term: int, s: Scratch
) -> Vector:
    """Put the centre under a term's levels in `s.residuals`, and give their log probability."""
    d, logit = rows.lower.shape[1], zeros_like(lanes(s.weights)[0])
    _copy(s.centre, s.residuals, d)
    for f in range(len(enumerated)):
        size = _size(rows, f, enumerated, only)
        if size > 1:
            level, term = rows.level_starts[f] + term % size, term // size
            logit += _log_chance(draws.blocks[b], rows, row, f, level)
            _add_effect(draws, b, level, zeros_like(logit) + 1, s.residuals, 0)
            for j in range(d):
                lanes(s.residuals)[j] -= lanes(s.shifts)[f * d + j]
    return logit


@inlined
def _tally_levels(rows: Rows, enumerated: Bools, only: int, terms: int, s: Scratch) -> None:
    weights, chances, stride = lanes(s.weights), lanes(s.chances), 1
    for f in range(len(enumerated)):
        size, first = _size(rows, f, enumerated, only), rows.level_starts[f]
        for level in range(size if size > 1 else 0):
            chance = zeros_like(weights[0])
            for start in range(level * stride, terms, stride * size):
                for term in range(start, start + stride):
                    chance += weights[term]
            chances[first + level] = chance
        stride *= size


@inlined
def _add_spread(terms: int, q: int, s: Scratch) -> None:
    weights, means = lanes(s.weights), lanes(s.means)
    for i in range(q):
        first = second = zeros_like(weights[0])
        for term in range(terms):
            offset = means[term * q + i] - means[i]
            first, second = first + weights[term] * offset, second + weights[term] * offset * offset
        lanes(s.spread)[i] += second - first * first


@inlined
def _begin(draws: Draws, b: int, rows: Rows, row: int, unknown: Ints, is_asked: bool, s: Scratch) -> Vector:
    """Add the known levels' effects, and factor the unknown coordinates. Gives the logit's constant part."""
    a, d, q = lanes(draws.blocks[b]), rows.lower.shape[1], len(unknown)
    logit = a[height_entry(d)]
    for f in range(rows.levels.shape[1]):
        level = rows.levels[row, f]
        if level >= 0:
            logit += a[height_entry(d) + 1 + level]
            _add_effect(draws, b, level, zeros_like(logit) + 1, s.centre, 0)
            continue
        for other in range(rows.level_starts[f], rows.level_starts[f + 1]):
            lanes(s.chances)[other] = _log_chance(draws.blocks[b], rows, row, f, other)
        _softmax(s.chances, rows.level_starts[f], rows.level_starts[f + 1])
        for j in range(d):
            lanes(s.shifts)[f * d + j] = 0.0
    logit += factor_unknown(a, unknown, lanes(s.factored))
    if is_asked or q > rows.gaps[row]:
        _copy(s.factored, s.inverted, packed(q))
        invert_unit(lanes(s.inverted), q)
        for i in range(q):
            lanes(s.spread)[i] = 0.0
            for j in range(0 if i >= rows.gaps[row] else i, i + 1):
                lanes(s.covariance)[packed(i) + j] = inverse_entry(lanes(s.inverted), q, i, j)
    return logit


@inlined
def _condition(draws: Draws, b: int, rows: Rows, row: int, enumerated: Bools, is_asked: bool, s: Scratch) -> Vector:
    """The row's logit. The terms' weights and means, and the missing levels' chances, are left in `s`.

    Each turn weighs some missing factors' levels while the others stand at their mean effects. The first weighs none,
    and sets the gains. If there are weak factors, the next weighs the enumerated ones, and then each weak one has a
    turn, followed by one that weighs none. The last weighs the enumerated ones.
    """
    unknown, factors = rows.unknown[rows.starts[row] : rows.starts[row + 1]], len(enumerated)
    logit, missing, weak = _begin(draws, b, rows, row, unknown, is_asked, s), 0, 0
    for f in range(factors):
        missing, weak = missing + (rows.levels[row, f] < 0), weak + (rows.levels[row, f] < 0 and not enumerated[f])
    last, previous = 2 * factors + 2 if weak else min(missing, 1), NONE
    for turn in range(last + 1):
        only, own = NONE if turn == 0 else JOINTLY, turn // 2 - 1
        if 1 < turn < last:
            if rows.levels[row, own] >= 0 or enumerated[own]:
                continue
            only = NONE if turn % 2 else own
        if turn == 0 and missing and not weak and len(unknown) == rows.gaps[row]:
            continue  # nothing will stand at its mean, and there are no gains to set
        terms = 1
        for f in range(factors):
            if rows.levels[row, f] < 0 and (turn == 0 or _size(rows, f, enumerated, previous) > 1):
                _set_mean_effect(draws, b, rows, f, s)
            terms *= _size(rows, f, enumerated, only)
        for term in range(terms):
            chance = _centre_of_term(draws, b, rows, row, enumerated, only, term, s)
            lanes(s.weights)[term] = chance + _evaluate(draws.blocks[b], rows, row, unknown, s, term, turn == 0)
        log_sum, previous = lanes(s.weights)[0], only
        if terms > 1:
            log_sum = _softmax(s.weights, 0, terms)
            _tally_levels(rows, enumerated, only, terms, s)
        else:
            lanes(s.weights)[0] = 1.0
        if only >= 0:
            _add_spread(terms, len(unknown), s)
        if turn == last or turn > 1:  # a weak factor adds what standing at its mean leaves out
            logit += log_sum * (-1 if only == NONE and turn else 1)
    return logit


@inlined
def _answer(b: int, rows: Rows, row: int, question: Question, cell: int, s: Scratch, out: tuple[Floats, ...]) -> None:
    shares, means, sds = lanes(out[1]), lanes(out[2]), lanes(out[3])
    latent, first, last = question.latents[cell], question.term_starts[cell], question.term_starts[cell + 1]
    d, unknown = rows.lower.shape[1], rows.unknown[rows.starts[row] : rows.starts[row + 1]]
    if latent < 0:
        shares[first, b] = 1.0
    elif latent >= d:
        known, levels = rows.levels[row, latent - d], rows.level_starts[latent - d]
        for term in range(first, last):
            shares[term, b] = 0.0
        for level in range(levels, rows.level_starts[latent - d + 1]):
            term = first + question.outcomes[question.outcome_starts[cell] + level - levels]
            shares[term, b] += lanes(s.chances)[level] if known < 0 else zeros_like(shares[term, b]) + (known == level)
    else:
        i = 0
        while i < len(unknown) and unknown[i] != latent:
            i += 1
        for term in range(first, last):
            shares[term, b] = lanes(s.weights)[term - first]
            if i == len(unknown):  # another variable shows the coordinate
                means[term, b], sds[term, b] = rows.lower[row, latent], 1e-6
            else:
                means[term, b] = lanes(s.means)[(term - first) * len(unknown) + i]
                sds[term, b] = sqrt(maximum(lanes(s.covariance)[packed(i) + i] + lanes(s.spread)[i], 1e-12))


@step
def _condition_all(draws: Draws, rows: Rows, question: Question, s: Scratch, out: tuple[Floats, ...]) -> None:
    for b in range(len(draws.blocks)):
        for row in range(len(rows.gaps)):
            first, last = question.cell_starts[row], question.cell_starts[row + 1]
            _set_centre(draws, b, question.offsets, row, s.centre)
            lanes(out[0])[row, b] = _condition(draws, b, rows, row, question.enumerated[row], last > first, s)
            for cell in range(first, last):
                _answer(b, rows, row, question, cell, s, out)


@kernel
def condition_rows(draws: Draws, rows: Rows, question: Question, s: Scratch, out: tuple[Floats, ...]) -> None:
    """`out` receives the logits (rows, blocks, 16), and the terms' shares, means and sds (terms, blocks, 16)."""
    _condition_all(draws, rows, question, s, out)
