"""The standard normal, whole and truncated."""

import math

import numpy as np
from numpy.random import Generator
from scipy import special

from gmdi.models.kernels.compiler import inlined
from gmdi.models.kernels.lanes import Vector, exp, is_above, log, maximum, minimum, zeros_like

ROOT_TAU = math.sqrt(math.tau)
_U = (1 + np.cos(np.pi * (np.arange(64) + 0.5) / 64)) / 2
_MILLS = tuple(np.polyfit(_U, special.erfcx(3 * (1 / _U - 1) / math.sqrt(2)) * ROOT_TAU / 2 / _U, 9).tolist())


@inlined
def _mills_ratio(t: Vector) -> Vector:
    """(1 - CDF) / density at t >= 0, to a relative 1e-6 however far out: a polynomial in 3 / (3 + t)."""
    u, result = 3 / (3 + t), zeros_like(t)
    for coefficient in _MILLS:
        result = (result + coefficient) * u
    return result


@inlined
def cdf_and_density(t: Vector) -> tuple[Vector, Vector]:
    exponent = -0.5 * t * t
    height = exp(exponent) * is_above(exponent, -60.0) * (1 / ROOT_TAU)
    tail = height * _mills_ratio(maximum(t, 0 - t))
    return tail + is_above(t, 0.0) * (1 - 2 * tail), height


@inlined
def truncated_moments(low: Vector, high: Vector) -> tuple[Vector, Vector, Vector]:
    """The log probability of an interval with finite ends, and the mean and the variance within it."""
    sign = 2 * is_above(low + high, 0.0) - 1
    a, b = minimum(sign * low, sign * high), maximum(sign * low, sign * high)  # mostly above zero
    near = maximum(a, 0.0)  # everything is relative to the density here, so that nothing vanishes
    at_a, at_b = exp(0.5 * (near - a) * (near + a)), exp(0.5 * (near - b) * (near + b))
    tail, is_tail = at_a * _mills_ratio(maximum(a, 0 - a)), is_above(a, 0.0)
    mass = maximum(is_tail * tail + (1 - is_tail) * (ROOT_TAU - tail) - at_b * _mills_ratio(b), 1e-12)
    scale = 1 / mass
    mean = minimum(maximum((at_a - at_b) * scale, a), b)
    variance = minimum(1 + (a * at_a - b * at_b) * scale - mean * mean, 1 / (1 + 0.5 * near * near))
    return log(mass) - 0.5 * near * near - math.log(ROOT_TAU), sign * mean, maximum(variance, 1e-5)


@inlined
def draw_between(mean: float, sd: float, lower: float, upper: float, rng: Generator) -> float:
    """A draw of a normal within bounds, by rejection from the proposal that suits them (Robert 1995)."""
    a, b = (lower - mean) / sd, (upper - mean) / sd
    if -a > b:
        a, b, sd = -b, -a, -sd
    near = max(a, 0.0)
    while True:
        if a < 0 and b - a > 2:
            x = rng.standard_normal()
            excess = max(a - x, x - b)
        elif (b - near) * (b + near) <= 2 or a < 0:
            x = a + (b - a) * rng.random()
            excess = 0.5 * (x - near) * (x + near) - rng.standard_exponential()
        else:
            rate = 0.5 * (a + math.sqrt(a * a + 4))
            x = a + rng.standard_exponential() / rate
            excess = max(0.5 * (x - rate) ** 2 - rng.standard_exponential(), x - b)
        if not excess > 0:
            return min(max(mean + sd * x, lower), upper)  # against rounding
