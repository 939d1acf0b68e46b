"""The factors' part of the sweep: their levels' probabilities in each component, and their effects.

Component k lies in lane `k % WIDTH` of block `k // WIDTH`, and so does factor k where the lanes are factors.
"""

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

CONCENTRATION_STEP = 0.7  # the sd of a proposal on the log scale, which about doubles or halves it


@step
def draw_shares(chain: Chain, factor: int, rows: Rows, tallies: Tallies, rng: Generator) -> None:
    """The concentration and the base shares, with the components' shares integrated out; then those."""
    first, last = rows.level_starts[factor], rows.level_starts[factor + 1]
    _draw_concentration(chain, factor, first, last, tallies, rng)
    concentration = chain.concentrations[factor]
    _draw_base_shares(chain, concentration, first, last, tallies, rng)

    # Each component's shares are Dirichlet: gamma draws over their sum, all kept as logarithms.
    first_share = height_entry(rows.lower.shape[1]) + 1
    for k in range(chain.components):
        log_shares = chain.blocks[k // WIDTH, first_share:, k % WIDTH]
        top = -1e30
        for level in range(first, last):
            shape = concentration * chain.base_shares[level] + tallies.levels[k, level]
            log_shares[level] = max(_log_gamma_draw(shape, rng), -1e20)
            top = max(top, log_shares[level])
        mass = 0.0
        for level in range(first, last):
            mass += math.exp(log_shares[level] - top)
        for level in range(first, last):
            log_shares[level] = log_shares[level] - top - math.log(mass)


@inlined
def _draw_concentration(chain: Chain, factor: int, first: int, last: int, tallies: Tallies, rng: Generator) -> None:
    """A Metropolis step, under the Dirichlet-multinomial likelihood of the components' counts of levels."""
    old = chain.concentrations[factor]
    new = old * math.exp(CONCENTRATION_STEP * rng.standard_normal())
    log_ratio = 0.0
    for k in range(chain.components):
        size = tallies.counts[k // WIDTH, k % WIDTH]
        log_ratio += math.lgamma(new) - math.lgamma(new + size) - math.lgamma(old) + math.lgamma(old + size)
        for level in range(first, last):
            count = tallies.levels[k, level]
            if count:
                share = chain.base_shares[level]
                log_ratio += math.lgamma(new * share + count) - math.lgamma(new * share)
                log_ratio -= math.lgamma(old * share + count) - math.lgamma(old * share)
    if log_ratio > -rng.standard_exponential() and CONCENTRATION_RANGE[0] <= new <= CONCENTRATION_RANGE[1]:
        chain.concentrations[factor] = new


@inlined
def _draw_base_shares(
    chain: Chain, concentration: float, first: int, last: int, tallies: Tallies, rng: Generator
) -> None:
    """Dirichlet, given how many tables each level's rows open in each component's Chinese restaurant process."""
    base_shares = chain.base_shares
    mass = 0.0
    for level in range(first, last):
        new_table_weight = concentration * base_shares[level]
        tables = BASE_COUNT
        for k in range(chain.components):
            for seated in range(int(tallies.levels[k, level])):
                tables += rng.random() * (new_table_weight + seated) <= new_table_weight
        base_shares[level] = rng.standard_gamma(tables)
        mass += base_shares[level]
    for level in range(first, last):
        base_shares[level] /= mass


@inlined
def _log_gamma_draw(shape: float, rng: Generator) -> float:
    """The log of a draw, which does not vanish when the shape is tiny."""
    if shape >= 1:
        return math.log(rng.standard_gamma(shape))
    return math.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential() / shape


@step
def draw_effects(chain: Chain, factor: int, rows: Rows, sums: Floats, rng: Generator, work: Floats, x: Floats) -> None:
    """One factor's effects, with a level in each lane. `sums` is shaped (most levels, components, padded d + 1)."""
    first = rows.level_starts[factor]
    levels = rows.level_starts[factor + 1] - first
    d = rows.lower.shape[1]
    _sum_rows(chain, factor, first, levels, sums, x)

    system = lanes(work[0])  # the effects' precision, with its right-hand side in row d
    residuals = lanes(work[1])  # their sums in one component, and in entry d their count
    for start in range(0, levels, WIDTH):
        used = min(WIDTH, levels - start)
        for entry in range(packed(d + 1)):
            system[entry] = (
                chain.effect_precisions[factor // WIDTH, entry, factor % WIDTH] if entry < packed(d) else 0.0
            )
        for k in range(chain.components):
            component = chain.blocks[k // WIDTH, :, k % WIDTH]
            for j in range(d + 1):
                for lane in range(WIDTH):
                    work[1, j, lane] = sums[start + lane, k, j] if lane < used else 0.0
            counts = residuals[d]
            for i in range(d):
                residuals[i] -= counts * component[packed(d) + i]
            for i in range(d):  # the system gains counts x the precision, and its right the precision x the residuals
                right_side = residuals[i] * component[packed(i) + i]
                system[packed(i) + i] += counts * component[packed(i) + i]
                for j in range(i):
                    precision = component[packed(i) + j]
                    system[packed(i) + j] += counts * precision
                    system[packed(d) + j] += residuals[i] * precision
                    right_side += residuals[j] * precision
                system[packed(d) + i] += right_side
        draw_normal(work[0], d, used, rng, work[1])
        for lane in range(used):
            for j in range(d):
                chain.effects[first + start + lane, j] = work[0, packed(d) + j, lane]


@inlined
def _sum_rows(chain: Chain, factor: int, first: int, levels: int, sums: Floats, x: Floats) -> None:
    """Sum the rows of each level and component, less the other factors' effects. The one after a row counts them."""
    latent = chain.latent
    vectors = len(x) // WIDTH  # in a row
    for index in range(levels * chain.components * vectors):
        lanes(sums)[index] = 0.0
    for row in range(len(latent.labels)):
        unshift(latent, row, chain.effects, x)
        level = latent.levels[row, factor]
        for part in range(vectors):
            with_this_effect = lanes(x)[part] + lanes(chain.effects[level])[part]
            lanes(sums[level - first, latent.labels[row]])[part] += with_this_effect


@step
def draw_effect_spreads(chain: Chain, b: int, rows: Rows, rng: Generator, work: Floats, freedoms: Floats) -> None:
    """The precision of the effects of each of sixteen factors, and then its scales (Huang and Wand 2013)."""
    d = rows.lower.shape[1]
    used = min(WIDTH, len(chain.concentrations) - b * WIDTH)
    scales = chain.effect_scales[b]
    scatter = lanes(work[0])
    for i in range(d):
        for j in range(i):
            scatter[packed(i) + j] = 0.0
        scatter[packed(i) + i] = 2 * EFFECT_FREEDOM * lanes(scales)[i]
    lanes(freedoms)[0] = EFFECT_FREEDOM + d - 1
    for lane in range(used):
        factor = b * WIDTH + lane
        for level in range(rows.level_starts[factor], rows.level_starts[factor + 1]):
            freedoms[lane] += 1
            for i in range(d):
                for j in range(i + 1):
                    work[0, packed(i) + j, lane] += chain.effects[level, i] * chain.effects[level, j]
    factor_whole(scatter, d, d)
    draw_wishart(work[0], freedoms, 0, d, used, rng, work[1], chain.effect_precisions[b])

    for lane in range(used):
        for j in range(d):
            rate = EFFECT_FREEDOM * chain.effect_precisions[b, packed(j) + j, lane] + EFFECT_SCALE**-2
            scales[j, lane] = rng.standard_gamma((EFFECT_FREEDOM + d) / 2) / rate
