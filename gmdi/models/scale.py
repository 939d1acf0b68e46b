"""The monotone map between a number and the coordinate that a mixture models."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from gmdi.models.arrays import Floats

Shape = Literal["identity", "sqrt", "log", "asinh"]
OUT_OF_REACH = 7.0  # standard deviations, past which a bound truncates nothing
EDGE_SHARE = 0.01  # of a standard normal, that an edge holds at most


class _Curve(NamedTuple):
    forward: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]


_CURVES: dict[Shape, _Curve] = {
    "identity": _Curve(np.positive, np.positive, np.ones_like),
    "sqrt": _Curve(np.sqrt, np.square, lambda x: 0.5 / np.sqrt(x)),
    "log": _Curve(np.log, np.exp, np.reciprocal),
    "asinh": _Curve(np.arcsinh, np.sinh, lambda x: 1 / np.hypot(1, x)),
}


class _Truncation(NamedTuple):
    """A scale's standardised bounds, and the log of the normal mass between them."""

    low: float
    high: float
    log_mass: float


def log_normal_mass(low: Floats | float, high: Floats | float) -> Floats:
    """log(Phi(high) - Phi(low))."""
    log_high = special.log_ndtr(high)
    if isinstance(low, float) and low == -math.inf:
        return np.asarray(log_high)
    log_ratio = np.minimum(special.log_ndtr(low) - log_high, 0)
    return np.asarray(log_high + np.log1p(-np.exp(log_ratio)))


@dataclass(frozen=True)
class Scale:
    """Three steps: bend, standardise, and then move the bounds to infinity.

    The last sends a normal that is truncated at the bounds to a whole one, so a density neither piles up at a bound nor
    sags beside it. Past `knee` the bend goes on straight, or a wide component would have an enormous mean.
    """

    shape: Shape = "identity"  # the curve, which is applied to (value - origin) / unit
    origin: float = 0.0
    unit: float = 1.0
    knee: float = math.inf  # in units from the origin
    centre: float = 0.0  # these two standardise the bent values
    spread: float = 1.0
    lower: float = -math.inf  # the bounds, as values
    upper: float = math.inf

    @property
    def is_linear(self) -> bool:
        return self.shape == "identity" and self._truncation is None

    @np.errstate(all="ignore")
    def bend(self, values: Floats) -> Floats:
        scaled = (values - self.origin) / self.unit
        if self.shape == "identity":
            return scaled
        curve = _CURVES[self.shape]
        curved = self._within_knee(scaled)
        past_knee = np.where(abs(scaled) > self.knee, curve.slope(curved) * (scaled - curved), 0)
        return curve.forward(curved) + past_knee

    @np.errstate(over="ignore")
    def standardise(self, values: Floats) -> Floats:
        """The first two steps."""
        return (self.bend(values) - self.centre) / self.spread

    def standardised_bounds(self) -> tuple[float, float]:
        low, high = (
            float(self.standardise(np.array(bound))) if math.isfinite(bound) else bound
            for bound in (self.lower, self.upper)
        )
        return low, high

    def forward(self, values: Floats) -> Floats:
        """Coordinates of values. On or past a bound they are infinite."""
        return np.where(values <= self.lower, -np.inf, np.where(values >= self.upper, np.inf, self.within(values)))

    @np.errstate(all="ignore")
    def within(self, values: Floats) -> Floats:
        """`forward`, for values that lie within the bounds."""
        standardised = self.standardise(values)
        if self._truncation is None:
            return standardised
        low, high, log_mass = self._truncation
        standardised = np.minimum(np.maximum(standardised, -1e8), 1e8)  # so that its square is finite
        log_below = log_normal_mass(low, standardised)
        log_above = log_normal_mass(-high, -standardised)
        in_lower_tail = special.ndtri_exp(np.minimum(log_below, log_above) - log_mass)  # the smaller has more digits
        return np.asarray(np.copysign(in_lower_tail, log_below - log_above))

    @np.errstate(all="ignore")
    def inverse(self, z: Floats) -> Floats:
        """Values of coordinates."""
        standardised = z
        if self._truncation is not None:
            low, high, log_mass = self._truncation
            log_past_bound = np.where(z < 0, special.log_ndtr(low), special.log_ndtr(-high))
            in_lower_tail = special.ndtri_exp(np.logaddexp(log_past_bound, log_mass + special.log_ndtr(-abs(z))))
            standardised = np.where(z < 0, in_lower_tail, -in_lower_tail)
        return np.clip(self._unbend(self.centre + self.spread * standardised), self.lower, self.upper)

    @np.errstate(all="ignore")
    def log_bend_slope(self, values: Floats) -> Floats:
        scaled = self._within_knee((values - self.origin) / self.unit)
        return np.asarray(np.log(_CURVES[self.shape].slope(scaled) / self.unit))

    @np.errstate(all="ignore")
    def log_jacobian(self, values: Floats, z: Floats) -> Floats:
        """log dz/dx at values whose coordinates are z."""
        log_slope = self.log_bend_slope(values) - math.log(self.spread)
        if self._truncation is not None:  # the last step's slope is the ratio of the two normals' densities
            log_slope = log_slope + (z**2 - self.standardise(values) ** 2) / 2 - self._truncation.log_mass
        return np.where(np.isinf(z), -np.inf, log_slope)

    def edges(self, widest: float) -> list[tuple[float, float]]:
        """A narrow interval inside each bound that truncates, over which a density is best given as its average.

        At the very bound the scale's slope is infinite, so the density there swings to zero or infinity, over no mass.
        """
        if self._truncation is None:
            return []
        first, last = self.inverse(special.ndtri(np.array([EDGE_SHARE, 1 - EDGE_SHARE]))).tolist()
        edges = []
        if abs(self._truncation.low) < OUT_OF_REACH:
            edges.append((self.lower, min(first, self.lower + widest)))
        if abs(self._truncation.high) < OUT_OF_REACH:
            edges.append((max(last, self.upper - widest), self.upper))
        return [(begin, end) for begin, end in edges if begin < end]

    def _unbend(self, bent: Floats) -> Floats:
        curve = _CURVES[self.shape]
        at_knee = curve.forward(np.array(self.knee))
        least = {"log": -np.inf, "sqrt": 0}.get(self.shape, -at_knee)  # these two have no knee below
        curved = np.clip(bent, least, at_knee)
        scaled = curve.inverse(curved)
        past_knee = np.where(abs(bent) > abs(curved), (bent - curved) / curve.slope(scaled), 0)
        return self.origin + self.unit * (scaled + past_knee)

    def _within_knee(self, scaled: Floats) -> Floats:
        least = -self.knee if self.shape == "asinh" else 0
        return np.minimum(np.maximum(scaled, least), self.knee)

    @cached_property
    def _truncation(self) -> _Truncation | None:
        low, high = self.standardised_bounds()
        if low < -OUT_OF_REACH and high > OUT_OF_REACH:
            return None
        return _Truncation(low, high, float(log_normal_mass(low, high)))
