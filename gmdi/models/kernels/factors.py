"""The factors' part of the sweep: their levels' probabilities in each component, and their effects."""

import math

from numpy.random import Generator

from gmdi.models.adaptive.prior import BASE_COUNT, CONCENTRATION_RANGE, EFFECT_FREEDOM, EFFECT_SCALE
from gmdi.models.arrays import Floats
from gmdi.models.kernels.chain import Chain, Tallies
from gmdi.models.kernels.compiler import inlined, step
from gmdi.models.kernels.lanes import WIDTH, lanes
from gmdi.models.kernels.latent import unshift
from gmdi.models.kernels.linalg import draw_normal, draw_wishart, factor_whole, packed
from gmdi.models.kernels.rows import Rows, height_entry


@inlined
def _log_gamma_draw(shape: float, rng: Generator) -> float:
    """The log of a draw, which does not vanish when the shape is tiny."""
    if shape >= 1:
        return math.log(rng.standard_gamma(shape))
    return math.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential() / shape


@step
def draw_shares(chain: Chain, f: int, rows: Rows, tallies: Tallies, rng: Generator) -> None:
    """The concentration and the base shares, with the components' shares integrated out; then those."""
    first, last, base = rows.level_starts[f], rows.level_starts[f + 1], chain.base_shares
    old = chain.concentrations[f]
    new, gain = old * math.exp(0.7 * rng.standard_normal()), 0.0
    for k in range(chain.components):
        count = tallies.counts[k // WIDTH, k % WIDTH]
        gain += math.lgamma(new) - math.lgamma(new + count) - math.lgamma(old) + math.lgamma(old + count)
        for level in range(first, last):
            own = tallies.levels[k, level]
            if own:
                gain += math.lgamma(new * base[level] + own) - math.lgamma(new * base[level])
                gain -= math.lgamma(old * base[level] + own) - math.lgamma(old * base[level])
    if gain > -rng.standard_exponential() and CONCENTRATION_RANGE[0] <= new <= CONCENTRATION_RANGE[1]:
        chain.concentrations[f] = new

    concentration, mass = chain.concentrations[f], 0.0
    for level in range(first, last):
        tables, weight = BASE_COUNT, concentration * base[level]
        for k in range(chain.components):
            for seated in range(int(tallies.levels[k, level])):
                tables += rng.random() * (weight + seated) <= weight
        base[level] = rng.standard_gamma(tables)
        mass += base[level]
    for level in range(first, last):
        base[level] /= mass

    at = height_entry(rows.lower.shape[1]) + 1
    for k in range(chain.components):
        logs, top, mass = chain.blocks[k // WIDTH, at:, k % WIDTH], -1e30, 0.0
        for level in range(first, last):
            logs[level] = max(_log_gamma_draw(concentration * base[level] + tallies.levels[k, level], rng), -1e20)
            top = max(top, logs[level])
        for level in range(first, last):
            mass += math.exp(logs[level] - top)
        for level in range(first, last):
            logs[level] = logs[level] - top - math.log(mass)


@step
def draw_effects(chain: Chain, f: int, rows: Rows, sums: Floats, rng: Generator, work: Floats, x: Floats) -> None:
    """One factor's effects, sixteen levels at a time. `sums` is shaped (most levels, components, padded d + 1)."""
    first, count, d = rows.level_starts[f], rows.level_starts[f + 1] - rows.level_starts[f], rows.lower.shape[1]
    parts, latent = len(x) // WIDTH, chain.latent
    for index in range(count * chain.components * parts):
        lanes(sums)[index] = 0.0
    for row in range(len(latent.labels)):
        unshift(latent, row, chain.effects, x)
        level = latent.levels[row, f]
        for part in range(parts):
            own = lanes(x)[part] + lanes(chain.effects[level])[part]
            lanes(sums[level - first, latent.labels[row]])[part] += own
    a, residuals = lanes(work[0]), lanes(work[1])
    for start in range(0, count, WIDTH):
        used = min(WIDTH, count - start)
        for entry in range(packed(d + 1)):
            a[entry] = chain.effect_precisions[f // WIDTH, entry, f % WIDTH] if entry < packed(d) else 0.0
        for k in range(chain.components):
            component = chain.blocks[k // WIDTH, :, k % WIDTH]
            for j in range(d + 1):
                for lane in range(WIDTH):
                    work[1, j, lane] = sums[start + lane, k, j] if lane < used else 0.0
            for i in range(d):
                residuals[i] -= residuals[d] * component[packed(d) + i]
            for i in range(d):
                pull = residuals[i] * component[packed(i) + i]
                a[packed(i) + i] += residuals[d] * component[packed(i) + i]
                for j in range(i):
                    precision = component[packed(i) + j]
                    a[packed(i) + j] += residuals[d] * precision
                    a[packed(d) + j] += residuals[i] * precision
                    pull += residuals[j] * precision
                a[packed(d) + i] += pull
        draw_normal(work[0], d, used, rng, work[1])
        for lane in range(used):
            for j in range(d):
                chain.effects[first + start + lane, j] = work[0, packed(d) + j, lane]


@step
def draw_effect_spreads(chain: Chain, b: int, rows: Rows, rng: Generator, work: Floats, freedoms: Floats) -> None:
    """The precision of the effects of each of sixteen factors, and then its scales."""
    d, used = rows.lower.shape[1], min(WIDTH, len(chain.concentrations) - b * WIDTH)
    a, scales = lanes(work[0]), chain.effect_scales[b]
    for i in range(d):
        for j in range(i):
            a[packed(i) + j] = 0.0
        a[packed(i) + i] = 2 * EFFECT_FREEDOM * lanes(scales)[i]
    lanes(freedoms)[0] = EFFECT_FREEDOM + d - 1
    for lane in range(used):
        for level in range(rows.level_starts[b * WIDTH + lane], rows.level_starts[b * WIDTH + lane + 1]):
            freedoms[lane] += 1
            for i in range(d):
                for j in range(i + 1):
                    work[0, packed(i) + j, lane] += chain.effects[level, i] * chain.effects[level, j]
    factor_whole(a, d, d)
    draw_wishart(work[0], freedoms, 0, d, used, rng, work[1], chain.effect_precisions[b], 0.0)
    for lane in range(used):
        for j in range(d):
            rate = EFFECT_FREEDOM * chain.effect_precisions[b, packed(j) + j, lane] + EFFECT_SCALE**-2
            scales[j, lane] = rng.standard_gamma((EFFECT_FREEDOM + d) / 2) / rate
