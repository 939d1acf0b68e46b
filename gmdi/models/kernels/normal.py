"""The standard normal, whole and truncated.

Lanes cannot branch, so a choice between two vectors is a sum, weighted by the 0 or 1 that `is_above` gives.
"""

import math

import numpy as np
from numpy.random import Generator
from scipy import special

from gmdi.models.kernels.compiler import inlined
from gmdi.models.kernels.lanes import LEAST_EXPONENT, Vector, exp, is_above, log, maximum, minimum, zeros_like

ROOT_TAU = math.sqrt(math.tau)


def _mills_coefficients() -> tuple[float, ...]:
    """Of a polynomial in u = 3 / (3 + t) for Mills' ratio / u, fitted at Chebyshev's nodes between 0 and 1."""
    u = (1 + np.cos(np.pi * (np.arange(64) + 0.5) / 64)) / 2
    t = 3 * (1 / u - 1)
    ratios = special.erfcx(t / math.sqrt(2)) * ROOT_TAU / 2
    return tuple(np.polyfit(u, ratios / u, 9).tolist())


_MILLS_COEFFICIENTS = _mills_coefficients()


@inlined
def _mills_ratio(t: Vector) -> Vector:
    """(1 - CDF) / density at t >= 0, to a relative 1e-6 however far out."""
    u = 3 / (3 + t)
    ratio = zeros_like(t)
    for coefficient in _MILLS_COEFFICIENTS:
        ratio = (ratio + coefficient) * u
    return ratio


@inlined
def cdf_and_density(t: Vector) -> tuple[Vector, Vector]:
    exponent = -0.5 * t * t
    density = exp(exponent) * is_above(exponent, LEAST_EXPONENT) * (1 / ROOT_TAU)
    tail = density * _mills_ratio(maximum(t, 0 - t))
    return tail + is_above(t, 0.0) * (1 - 2 * tail), density


@inlined
def truncated_moments(low: Vector, high: Vector) -> tuple[Vector, Vector, Vector]:
    """The log probability of an interval with finite ends, and the mean and the variance within it."""
    # The interval is mirrored if need be, to (a, b), which lies mostly above zero.
    sign = 2 * is_above(low + high, 0.0) - 1
    a = minimum(sign * low, sign * high)
    b = maximum(sign * low, sign * high)

    # Densities and masses are relative to the density at its mode, so that nothing vanishes far out.
    mode = maximum(a, 0.0)
    density_a = exp(0.5 * (mode - a) * (mode + a))
    density_b = exp(0.5 * (mode - b) * (mode + b))
    tail_a = density_a * _mills_ratio(maximum(a, 0 - a))
    is_positive = is_above(a, 0.0)
    above_a = is_positive * tail_a + (1 - is_positive) * (ROOT_TAU - tail_a)
    mass = maximum(above_a - density_b * _mills_ratio(b), 1e-12)

    # Far out, or in a narrow interval, these differences lose their digits. So each is held to what is possible.
    scale = 1 / mass
    mean = minimum(maximum((density_a - density_b) * scale, a), b)
    variance = minimum(1 + (a * density_a - b * density_b) * scale - mean * mean, 1 / (1 + 0.5 * mode * mode))
    return log(mass) - 0.5 * mode * mode - math.log(ROOT_TAU), sign * mean, maximum(variance, 1e-5)


@inlined
def draw_between(mean: float, sd: float, lower: float, upper: float, rng: Generator) -> float:
    """A draw of a normal within bounds, by rejection from the proposal that suits them (Robert 1995)."""
    a = (lower - mean) / sd
    b = (upper - mean) / sd
    if -a > b:  # mirror it, so that it lies mostly above zero
        a, b = -b, -a
        sd = -sd
    mode = max(a, 0.0)
    while True:  # a proposal is rejected if its excess is positive
        if a < 0 and b - a > 2:  # a wide interval around zero: the normal itself
            x = rng.standard_normal()
            excess = max(a - x, x - b)
        elif (b - mode) * (b + mode) <= 2 or a < 0:  # one over which the density changes little: a uniform
            x = a + (b - a) * rng.random()
            excess = 0.5 * (x - mode) * (x + mode) - rng.standard_exponential()
        else:  # a tail: an exponential
            rate = 0.5 * (a + math.sqrt(a * a + 4))
            x = a + rng.standard_exponential() / rate
            excess = max(0.5 * (x - rate) ** 2 - rng.standard_exponential(), x - b)
        if not excess > 0:  # so that NaN ends the loop too
            return min(max(mean + sd * x, lower), upper)  # against rounding
