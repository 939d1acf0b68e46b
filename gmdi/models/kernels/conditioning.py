"""Every component of every draw, given a row.

Points are conditioned on exactly, and intervals one after another by matching moments (assumed-density filtering).
A row's missing levels are enumerated, and each combination of them is a term. Where that is too much, the weak factors
stand at their mean effects, and are corrected for one at a time.

Each function works on block b, whose sixteen components are the lanes of its vectors. A row has d coordinates, of which
q are unknown.
"""

import math
from typing import NamedTuple

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.kernels.compiler import inlined, kernel, step
from gmdi.models.kernels.lanes import LEAST_EXPONENT, Vector, exp, is_above, lanes, log, maximum, sqrt, zeros_like
from gmdi.models.kernels.linalg import back_substitute, inverse_entry, invert_unit, packed
from gmdi.models.kernels.normal import truncated_moments
from gmdi.models.kernels.rows import Rows, distance, factor_unknown, height_entry

FAR = 1e8  # stands for an infinite end
NEVER = -1e30  # the log of no probability
# A turn weighs the levels of one weak factor, which is given by its number, or else one of these.
ENUMERATED_FACTORS = -1
NO_FACTOR = -2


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


class Answer(NamedTuple):
    """As in `Conditioned`."""

    logits: Floats  # (rows, blocks, 16)
    shares: Floats  # (terms, blocks, 16)
    means: Floats
    sds: Floats


class Scratch(NamedTuple):
    """Each is shaped (enough, 16)."""

    factored: Floats  # the precision of the unknown coordinates, packed
    covariance: Floats  # its inverse. After filtering, each interval's row holds its gains
    inverted: Floats  # the inverse of its factor
    scales: Floats  # (q,) 1 / sd of each interval's coordinate when its turn comes
    weak_variances: Floats  # (q,) what the weak factors add by not being at their mean effects
    centre: Floats  # (d,) the mean, with the levels' effects
    residuals: Floats  # (d,)
    mean_effects: Floats  # (factors x d,) each missing factor's part of `centre`
    chances: Floats  # (levels,) of the missing factors' levels
    weights: Floats  # (terms,)
    means: Floats  # (terms x q,) of the unknown coordinates


@kernel
def condition_rows(draws: Draws, rows: Rows, question: Question, work: Scratch, answer: Answer) -> None:
    _condition_rows(draws, rows, question, work, answer)


@step
def _condition_rows(draws: Draws, rows: Rows, question: Question, work: Scratch, answer: Answer) -> None:
    for b in range(len(draws.blocks)):
        for row in range(len(rows.gaps)):
            first, last = question.cell_starts[row], question.cell_starts[row + 1]
            _set_centre(draws, b, question.offsets, row, work.centre)
            logit = _condition(draws, b, rows, row, question.enumerated[row], last > first, work)
            lanes(answer.logits)[row, b] = logit
            for cell in range(first, last):
                _answer_cell(b, rows, row, question, cell, work, answer)


@inlined
def _condition(draws: Draws, b: int, rows: Rows, row: int, enumerated: Bools, is_asked: bool, work: Scratch) -> Vector:
    """The row's logit. The terms' weights and means, and the missing levels' chances, are left in `work`.

    Each turn weighs some missing factors' levels while the others stand at their mean effects. The first weighs none,
    and sets the gains. If there are weak factors, the next weighs the enumerated ones, and then each weak one has a
    turn, followed by one that weighs none. The last weighs the enumerated ones. All turns share one loop, because
    each further call of these inlined steps would be compiled again.
    """
    unknown = rows.unknown[rows.starts[row] : rows.starts[row + 1]]
    logit = _begin(draws, b, rows, row, unknown, is_asked, work)
    factors = len(enumerated)
    missing = weak = 0
    for factor in range(factors):
        is_missing = rows.levels[row, factor] < 0
        missing += is_missing
        weak += is_missing and not enumerated[factor]

    last_turn = 2 * factors + 2 if weak else min(missing, 1)
    weighed_before = NO_FACTOR
    for turn in range(last_turn + 1):
        weighed = NO_FACTOR if turn == 0 else ENUMERATED_FACTORS
        if 1 < turn < last_turn:
            weak_factor = turn // 2 - 1
            if rows.levels[row, weak_factor] >= 0 or enumerated[weak_factor]:
                continue
            weighed = NO_FACTOR if turn % 2 else weak_factor
        if turn == 0 and missing and not weak and len(unknown) == rows.gaps[row]:
            continue  # nothing will stand at its mean, and there are no gains to set

        terms = 1
        for factor in range(factors):
            has_new_chances = turn == 0 or _weighed_levels(rows, factor, enumerated, weighed_before) > 1
            if rows.levels[row, factor] < 0 and has_new_chances:
                _set_mean_effect(draws, b, rows, factor, work)
            terms *= _weighed_levels(rows, factor, enumerated, weighed)
        weighed_before = weighed

        for term in range(terms):
            log_prior = _centre_of_term(draws, b, rows, row, enumerated, weighed, term, work)
            log_likelihood = _evaluate(draws.blocks[b], rows, row, unknown, work, term, turn == 0)
            lanes(work.weights)[term] = log_prior + log_likelihood
        log_sum = lanes(work.weights)[0]
        if terms > 1:
            log_sum = _softmax(work.weights, 0, terms)
            _tally_levels(rows, enumerated, weighed, terms, work)
        else:
            lanes(work.weights)[0] = 1.0
        if weighed >= 0:
            _add_weak_variances(terms, len(unknown), work)

        # A weak factor adds what standing at its mean leaves out: its own turn's sum, less the next turn's.
        if turn == last_turn or turn > 1:
            logit += log_sum * (-1 if weighed == NO_FACTOR and turn else 1)
    return logit


@inlined
def _begin(draws: Draws, b: int, rows: Rows, row: int, unknown: Ints, is_asked: bool, work: Scratch) -> Vector:
    """Add the known levels' effects, and factor the unknown coordinates. Gives the logit's constant part."""
    components = lanes(draws.blocks[b])
    d = rows.lower.shape[1]
    q = len(unknown)
    logit = components[height_entry(d)]
    for factor in range(rows.levels.shape[1]):
        known_level = rows.levels[row, factor]
        if known_level >= 0:
            logit += components[height_entry(d) + 1 + known_level]
            _add_effect(draws, b, known_level, zeros_like(logit) + 1, work.centre, 0)
            continue
        first, last = rows.level_starts[factor], rows.level_starts[factor + 1]
        for level in range(first, last):
            lanes(work.chances)[level] = _log_chance(draws.blocks[b], rows, row, factor, level)
        _softmax(work.chances, first, last)
        for j in range(d):
            lanes(work.mean_effects)[factor * d + j] = 0.0

    logit += factor_unknown(components, unknown, lanes(work.factored))
    if is_asked or q > rows.gaps[row]:
        _copy(work.factored, work.inverted, packed(q))
        invert_unit(lanes(work.inverted), q)
        for i in range(q):
            lanes(work.weak_variances)[i] = 0.0
            first_needed = 0 if i >= rows.gaps[row] else i  # a gap needs only its variance
            for j in range(first_needed, i + 1):
                lanes(work.covariance)[packed(i) + j] = inverse_entry(lanes(work.inverted), q, i, j)
    return logit


@inlined
def _centre_of_term(
    draws: Draws, b: int, rows: Rows, row: int, enumerated: Bools, weighed: int, term: int, work: Scratch
) -> Vector:
    """Put the centre under a term's levels in `work.residuals`, and give their log probability."""
    d = rows.lower.shape[1]
    log_prior = zeros_like(lanes(work.weights)[0])
    _copy(work.centre, work.residuals, d)
    digits = term  # a term's number has a digit for each factor that is weighed
    for factor in range(len(enumerated)):
        size = _weighed_levels(rows, factor, enumerated, weighed)
        if size > 1:
            level = rows.level_starts[factor] + digits % size
            digits //= size
            log_prior += _log_chance(draws.blocks[b], rows, row, factor, level)
            _add_effect(draws, b, level, zeros_like(log_prior) + 1, work.residuals, 0)
            for j in range(d):
                lanes(work.residuals)[j] -= lanes(work.mean_effects)[factor * d + j]
    return log_prior


@inlined
def _evaluate(block: Floats, rows: Rows, row: int, unknown: Ints, work: Scratch, term: int, sets_gains: bool) -> Vector:
    """The log likelihood of the centre in `work.residuals`, up to a constant. The term's means are set."""
    residuals = lanes(work.residuals)
    factored = lanes(work.factored)
    means = lanes(work.means)
    d = rows.lower.shape[1]
    q = len(unknown)
    for i in range(q):
        means[term * q + i] = residuals[unknown[i]]
    for j in range(d):
        residuals[j] = rows.lower[row, j] - residuals[j]
    of_points = 0 - distance(lanes(block), residuals, d, unknown, factored)
    back_substitute(factored, q)
    for i in range(q):
        means[term * q + i] += factored[packed(q) + i]
    return of_points + _filter_intervals(rows, row, unknown, work, term * q, sets_gains)


@inlined
def _filter_intervals(rows: Rows, row: int, unknown: Ints, work: Scratch, first_mean: int, sets_gains: bool) -> Vector:
    """Take in the intervals, last first, and give their log probability. All terms share one set of gains."""
    covariance = lanes(work.covariance)
    scales = lanes(work.scales)
    means = lanes(work.means)
    log_probability = zeros_like(means[0])
    for i in range(len(unknown) - 1, rows.gaps[row] - 1, -1):
        row_i = packed(i)
        mean = means[first_mean + i]
        if sets_gains:
            scales[i] = 1 / sqrt(maximum(covariance[row_i + i], 1e-9))
        low = max(rows.lower[row, unknown[i]], -FAR)
        high = min(rows.upper[row, unknown[i]], FAR)
        log_mass, shift, variance = truncated_moments((low - mean) * scales[i], (high - mean) * scales[i])
        log_probability += log_mass

        # The earlier coordinates follow this one, by their regressions on it.
        means[first_mean + i] = mean + shift / scales[i]
        gain = shift * scales[i]
        for j in range(i):
            means[first_mean + j] += covariance[row_i + j] * gain
        if sets_gains:
            shrinkage = (1 - variance) * scales[i] * scales[i]
            for j in range(i):
                loss = covariance[row_i + j] * shrinkage
                row_j = packed(j)
                for k in range(j + 1):
                    covariance[row_j + k] -= loss * covariance[row_i + k]
            covariance[row_i + i] *= variance
    return log_probability


@inlined
def _tally_levels(rows: Rows, enumerated: Bools, weighed: int, terms: int, work: Scratch) -> None:
    """Each weighed level's chance is the sum of the weights of the terms that have it."""
    weights = lanes(work.weights)
    stride = 1
    for factor in range(len(enumerated)):
        size = _weighed_levels(rows, factor, enumerated, weighed)
        if size == 1:
            continue
        for level in range(size):
            chance = zeros_like(weights[0])
            for start in range(level * stride, terms, stride * size):
                for term in range(start, start + stride):
                    chance += weights[term]
            lanes(work.chances)[rows.level_starts[factor] + level] = chance
        stride *= size


@inlined
def _add_weak_variances(terms: int, q: int, work: Scratch) -> None:
    """Add the variance of each unknown coordinate's mean across the terms."""
    weights = lanes(work.weights)
    means = lanes(work.means)
    for i in range(q):
        mean = mean_square = zeros_like(weights[0])
        for term in range(terms):
            deviation = means[term * q + i] - means[i]  # from the first term's, to keep its digits
            mean += weights[term] * deviation
            mean_square += weights[term] * deviation * deviation
        lanes(work.weak_variances)[i] += mean_square - mean * mean


@inlined
def _answer_cell(b: int, rows: Rows, row: int, question: Question, cell: int, work: Scratch, answer: Answer) -> None:
    shares = lanes(answer.shares)
    latent = question.latents[cell]
    first, last = question.term_starts[cell], question.term_starts[cell + 1]
    d = rows.lower.shape[1]
    if latent < 0:  # a constant
        shares[first, b] = 1.0
    elif latent >= d:  # a factor
        factor = latent - d
        known_level = rows.levels[row, factor]
        first_level = rows.level_starts[factor]
        for term in range(first, last):
            shares[term, b] = 0.0
        for level in range(first_level, rows.level_starts[factor + 1]):
            term = first + question.outcomes[question.outcome_starts[cell] + level - first_level]
            if known_level < 0:
                shares[term, b] += lanes(work.chances)[level]
            elif known_level == level:
                shares[term, b] += 1.0
    else:
        unknown = rows.unknown[rows.starts[row] : rows.starts[row + 1]]
        q = len(unknown)
        i = 0
        while i < q and unknown[i] != latent:
            i += 1
        for term in range(first, last):
            shares[term, b] = lanes(work.weights)[term - first]
            if i == q:  # another variable shows the coordinate
                lanes(answer.means)[term, b] = rows.lower[row, latent]
                lanes(answer.sds)[term, b] = 1e-6
            else:
                variance = lanes(work.covariance)[packed(i) + i] + lanes(work.weak_variances)[i]
                lanes(answer.means)[term, b] = lanes(work.means)[(term - first) * q + i]
                lanes(answer.sds)[term, b] = sqrt(maximum(variance, 1e-12))


@inlined
def _weighed_levels(rows: Rows, factor: int, enumerated: Bools, weighed: int) -> int:
    """How many levels a factor has, if it is among those that a turn weighs; and otherwise 1."""
    if factor == weighed or (weighed == ENUMERATED_FACTORS and enumerated[factor]):
        return int(rows.level_starts[factor + 1] - rows.level_starts[factor])
    return 1


@inlined
def _set_centre(draws: Draws, b: int, offsets: Floats, row: int, centre: Floats) -> None:
    """The components' means, with the row's offsets."""
    d = offsets.shape[2]
    for j in range(d):
        lanes(centre)[j] = lanes(draws.blocks[b])[packed(d) + j]
    if len(offsets):
        for draw in range(int(draws.numbers[b, 0]), int(draws.numbers[b, -1]) + 1):
            in_draw = _in_draw(draws, b, draw)
            for j in range(d):
                lanes(centre)[j] += in_draw * offsets[row, draw, j]


@inlined
def _set_mean_effect(draws: Draws, b: int, rows: Rows, factor: int, work: Scratch) -> None:
    """Replace a factor's part of the centre by its mean effect under its levels' present chances."""
    mean_effects = lanes(work.mean_effects)
    centre = lanes(work.centre)
    d = rows.lower.shape[1]
    for j in range(d):
        centre[j] -= mean_effects[factor * d + j]
        mean_effects[factor * d + j] = 0.0
    for level in range(rows.level_starts[factor], rows.level_starts[factor + 1]):
        _add_effect(draws, b, level, lanes(work.chances)[level], work.mean_effects, factor * d)
    for j in range(d):
        centre[j] += mean_effects[factor * d + j]


@inlined
def _add_effect(draws: Draws, b: int, level: int, weight: Vector, out: Floats, first: int) -> None:
    """Add weight x a level's effect to d entries of `out`. Each component takes the effect of its own draw."""
    for draw in range(int(draws.numbers[b, 0]), int(draws.numbers[b, -1]) + 1):
        weight_in_draw = weight * _in_draw(draws, b, draw)
        for j in range(draws.effects.shape[2]):
            lanes(out)[first + j] += weight_in_draw * draws.effects[draw, level, j]


@inlined
def _in_draw(draws: Draws, b: int, draw: int) -> Vector:
    """1 in the lanes whose components are of this draw, and 0 in the others."""
    numbers = lanes(draws.numbers)[b]
    return is_above(numbers, draw - 0.5) * is_above(draw + 0.5, numbers)


@inlined
def _log_chance(block: Floats, rows: Rows, row: int, factor: int, level: int) -> Vector:
    """Of a missing level in each component, times the weight with which the row allows it."""
    log_share = lanes(block)[height_entry(rows.lower.shape[1]) + 1 + level]
    weight = rows.allowed[-1 - rows.levels[row, factor], level]
    if weight == 1:
        return log_share
    return log_share + (math.log(weight) if weight > 0 else NEVER)


@inlined
def _softmax(logits: Floats, first: int, last: int) -> Vector:
    """Turn logits into probabilities, and give the log of their sum."""
    values = lanes(logits)
    top = values[first]
    for i in range(first, last):
        top = maximum(top, values[i])
    mass = zeros_like(top)
    for i in range(first, last):
        values[i] = exp(values[i] - top) * is_above(values[i] - top, LEAST_EXPONENT)
        mass += values[i]
    scale = 1 / mass
    for i in range(first, last):
        values[i] *= scale
    return top + log(mass)


@inlined
def _copy(source: Floats, target: Floats, count: int) -> None:
    for i in range(count):
        lanes(target)[i] = lanes(source)[i]
