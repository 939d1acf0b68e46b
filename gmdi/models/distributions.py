"""Draws from the distributions that the samplers' steps need."""

import math

import numpy as np
from numpy.random import Generator
from scipy import special

from gmdi.models.arrays import Floats, Ints
from gmdi.models.scale import log_normal_mass

FARTHEST_END = 100.0  # in standard deviations. Past it, an interval's variance would be lost in rounding


def choose(logits: Floats, rng: Generator) -> Ints:
    """An index along the last axis, with these log odds. The largest after Gumbel noise is a draw."""
    return np.asarray((logits + rng.gumbel(size=np.shape(logits))).argmax(axis=-1))


def normal(precision: Floats, pull: Floats, rng: Generator) -> Floats:
    """N(inverse(precision) pull, inverse(precision))."""
    return np.linalg.solve(precision, pull + np.linalg.cholesky(precision) @ rng.standard_normal(len(pull)))


def wishart(freedom: float, inverse_scale: Floats, rng: Generator) -> Floats:
    """By Bartlett's decomposition, for one scale or a stack of them."""
    *stack, d, _ = inverse_scale.shape
    bartlett = np.tril(rng.standard_normal(inverse_scale.shape), -1)
    bartlett += np.sqrt(rng.chisquare(freedom - np.arange(d), (*stack, d)))[..., None] * np.eye(d)
    root = np.linalg.solve(np.linalg.cholesky(inverse_scale).mT, bartlett)
    return root @ root.mT


def truncated_normal(means: Floats, sds: Floats, lower: Floats, upper: Floats, rng: Generator) -> Floats:
    """By the inverse of the CDF. An interval so far out that it has no mass gives its nearer end."""
    sides, low, high = _in_lower_tail((lower - means) / sds, (upper - means) / sds)
    below = special.ndtr(low)
    standard = special.ndtri(below + rng.random(len(means)) * (special.ndtr(high) - below))
    return np.asarray((means + sides * sds * np.where(np.isfinite(standard), standard, high)).clip(lower, upper))


def truncated_moments(lower: Floats, upper: Floats) -> tuple[Floats, Floats, Floats]:
    """The log mass, the mean and the variance of a standard normal within intervals."""
    sides, low, high = _in_lower_tail(lower, upper)
    high = high.clip(-FARTHEST_END, FARTHEST_END)
    low = low.clip(-2 * FARTHEST_END, high - 1e-6)
    log_masses = log_normal_mass(low, high)
    at_low, at_high = (np.exp(-(end**2 + math.log(math.tau)) / 2 - log_masses) for end in (low, high))
    means = at_low - at_high
    return log_masses, sides * means, (1 + low * at_low - high * at_high - means**2).clip(0, 1)


def _in_lower_tail(lower: Floats, upper: Floats) -> tuple[Floats, Floats, Floats]:
    """The CDF keeps its digits only below zero, so intervals above it are mirrored. Gives 1 or -1, and the ends."""
    return 1.0 - 2.0 * (lower > -upper), np.minimum(lower, -upper), np.minimum(upper, -lower)
