"""The part of the adaptive sweep that gives levels and atoms their probabilities.

A normal alone would misjudge how common each state is. So each component draws its own state probabilities, and a
factor for each state swaps them for the normal's margin, leaving the regression of the other columns as it was.
"""

import math

from numpy.random import Generator

from gmdi.models.arrays import Floats
from gmdi.models.kernels.chain import Chain, Prior, Tallies
from gmdi.models.kernels.compiler import inlined, step
from gmdi.models.kernels.lanes import WIDTH, Vector, lanes, log, maximum, minimum, sqrt, zeros_like
from gmdi.models.kernels.linalg import factor_whole, invert_unit, packed
from gmdi.models.kernels.rows import LOG_TAU, Layout, code_log_densities, is_rest, tilt_entry

CONCENTRATION_RANGE = (0.1, 1e4)  # over which its logarithm has a flat prior
LEAST_SHARE = 1e-3  # of a row, shared among a component's states, so that none is impossible

# Margins are swapped one variable at a time. Far out, two that are correlated would both be credited for the same
# distance, and a component would capture rows that are nothing like it. These two limits prevent that.
MOST_CREDIT = 6.0  # in log density, for a state
FARTHEST_SHIFT = 2.0  # in standard deviations, for the values that are not atoms


@step
def draw_concentrations(chain: Chain, tallies: Tallies, prior: Prior, layout: Layout, rng: Generator) -> None:
    """One Metropolis step for each, with the components' state probabilities integrated out."""
    for variable in range(len(chain.concentrations)):
        old = chain.concentrations[variable]
        new = old * math.exp(0.7 * rng.standard_normal())
        gain = 0.0
        for k in range(chain.components):
            count = tallies.counts[k // WIDTH, k % WIDTH]
            gain += math.lgamma(new) - math.lgamma(new + count) - math.lgamma(old) + math.lgamma(old + count)
            for state in range(layout.states[variable], layout.states[variable + 1]):
                count, share = tallies.states[k, state], prior.state_shares[state]
                if count:
                    gain += math.lgamma(new * share + count) - math.lgamma(new * share)
                    gain -= math.lgamma(old * share + count) - math.lgamma(old * share)
        if math.log(rng.random()) < gain and CONCENTRATION_RANGE[0] <= new <= CONCENTRATION_RANGE[1]:
            chain.concentrations[variable] = new


@step
def draw_states(
    chain: Chain, b: int, tallies: Tallies, prior: Prior, layout: Layout, rng: Generator, work: Floats, small: Floats
) -> None:
    """Draw a block's state probabilities, and write the factors that put them in place of the normal's own margins."""
    d = layout.coordinates[-1]
    a, margin, terms, block = lanes(work[0]), lanes(work[1]), lanes(work[2]), lanes(chain.blocks[b])
    for entry in range(packed(d)):
        a[entry] = lanes(chain.precisions[b])[entry]
    factor_whole(a, d, d)
    invert_unit(a, d)
    for i in range(d):
        a[packed(d) + i] = lanes(chain.means[b])[i]
    for variable in range(len(chain.concentrations)):
        at, first, last = layout.coordinates[variable], layout.states[variable], layout.states[variable + 1]
        log_det = code_log_densities(a, d, at, layout, variable, margin, terms)
        log_height = -0.5 * (log_det + LOG_TAU * (layout.coordinates[variable + 1] - at))
        mass = zeros_like(log_det)
        for state in range(first, last):
            for lane in range(WIDTH):
                k = b * WIDTH + lane
                shape = chain.concentrations[variable] * prior.state_shares[state] + tallies.states[k, state]
                gamma = rng.standard_gamma(shape) if k < chain.components else 1.0
                small[0, lane] = gamma + LEAST_SHARE * prior.state_shares[state]
            mass += lanes(small)[0]
            if is_rest(layout, variable, state):
                terms[state] = log(lanes(small)[0]) + _tilt(chain, b, tallies, layout, variable, margin[0], small)
            else:
                terms[state] = log(lanes(small)[0]) - maximum(terms[state], -MOST_CREDIT) - log_height
        for state in range(first, last):
            block[packed(d + 1) + state] = terms[state] - log(mass)


@inlined
def _tilt(
    chain: Chain, b: int, tallies: Tallies, layout: Layout, variable: int, precision: Vector, small: Floats
) -> Vector:
    """Write the tilts that move a normal margin from all of a variable's values to those that are not atoms.

    Gives the constant that goes with them. One borrowed row, like the table's, steadies a component made of atoms.
    """
    d, at = layout.coordinates[-1], layout.coordinates[variable]
    for lane in range(WIDTH):
        k = b * WIDTH + lane
        count, first, second = tallies.counts[b, lane], tallies.moments[k, d, at], tallies.moments[k, at, at]
        mean_of_all = first / max(count, 1)
        variance_of_all = second / max(count, 1) - mean_of_all**2
        rest = count
        for state in range(layout.states[variable], layout.states[variable + 1] - 1):
            atoms, code = tallies.states[k, state], layout.codes[state, 0]
            rest, first, second = rest - atoms, first - atoms * code, second - atoms * code * code
        borrowed = 1 - rest / max(count, 1) if count else 0.0
        mean = first / max(rest + borrowed, 1)
        variance = (second + borrowed) / max(rest + borrowed, 1) - mean**2
        small[1, lane], small[2, lane], small[3, lane] = mean - mean_of_all, variance - variance_of_all, variance
    old_mean, block, tilt = lanes(chain.means[b])[at], lanes(chain.blocks[b]), tilt_entry(layout, variable)
    reach = FARTHEST_SHIFT / sqrt(precision)
    new_mean = old_mean + minimum(maximum(lanes(small)[1], 0 - reach), reach)
    new_precision = 1 / maximum(1 / precision + lanes(small)[2], lanes(small)[3] * 0.5 + 1e-4)
    new_precision = maximum(new_precision, precision)  # a wider margin would stretch the regressions on it
    block[tilt], block[tilt + 1] = new_precision * new_mean - precision * old_mean, new_precision - precision
    return 0.5 * (
        log(new_precision / precision) - new_precision * new_mean * new_mean + precision * old_mean * old_mean
    )
