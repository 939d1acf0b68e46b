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
OUT_OF_REACH = 7.0  # standard deviations, past which a bound needs no warp


class _Curve(NamedTuple):
    forward: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]


_CURVES: dict[Shape, _Curve] = {
    "identity": _Curve(np.positive, np.positive, np.ones_like),
    "sqrt": _Curve(np.sqrt, np.square, lambda v: 0.5 / np.sqrt(v)),
    "log": _Curve(np.log, np.exp, np.reciprocal),
    "asinh": _Curve(np.arcsinh, np.sinh, lambda v: 1 / np.hypot(1, v)),
}


def log_normal_mass(low: Floats | float, high: Floats | float) -> Floats:
    """log(Phi(high) - Phi(low))."""
    top = special.log_ndtr(high)
    if isinstance(low, float) and low == -math.inf:
        return np.asarray(top)
    return np.asarray(top + np.log1p(-np.exp(np.minimum(special.log_ndtr(low) - top, 0))))


@dataclass(frozen=True)
class Scale:
    """Bend, standardise, then warp so that the bounds lie at infinity.

    The warp sends a normal that is truncated at the bounds to a whole one, so a density neither piles up at a bound nor
    sags beside it. Past `knee` the bend goes on straight, or a wide component would have an enormous mean.
    """

    shape: Shape = "identity"
    origin: float = 0.0
    unit: float = 1.0
    knee: float = math.inf
    centre: float = 0.0
    spread: float = 1.0
    lower: float = -math.inf
    upper: float = math.inf

    @np.errstate(all="ignore")
    def bend(self, values: Floats) -> Floats:
        scaled = (values - self.origin) / self.unit
        if self.shape == "identity":
            return scaled
        curve, inner = _CURVES[self.shape], self._within_knee(scaled)
        return curve.forward(inner) + np.where(abs(scaled) > self.knee, curve.slope(inner) * (scaled - inner), 0)

    @np.errstate(over="ignore")
    def standardise(self, values: Floats) -> Floats:
        return (self.bend(values) - self.centre) / self.spread

    def forward(self, values: Floats) -> Floats:
        """Coordinates of values. On or past a bound they are infinite."""
        return np.where(values <= self.lower, -np.inf, np.where(values >= self.upper, np.inf, self.within(values)))

    @np.errstate(all="ignore")
    def within(self, values: Floats) -> Floats:
        """`forward`, for values that lie within the bounds."""
        t = self.standardise(values)
        if self._warp is None:
            return t
        low, high, log_mass = self._warp
        t = np.minimum(np.maximum(t, -1e8), 1e8)  # so that its square is finite
        below, above = log_normal_mass(low, t), log_normal_mass(-high, -t)
        return np.asarray(np.copysign(special.ndtri_exp(np.minimum(below, above) - log_mass), below - above))

    @np.errstate(all="ignore")
    def inverse(self, z: Floats) -> Floats:
        if self._warp is not None:
            low, high, log_mass = self._warp
            outside = np.where(z < 0, special.log_ndtr(low), special.log_ndtr(-high))
            tail = special.ndtri_exp(np.logaddexp(outside, log_mass + special.log_ndtr(-abs(z))))
            z = np.where(z < 0, tail, -tail)
        bent, curve = self.centre + self.spread * z, _CURVES[self.shape]
        reach = curve.forward(np.array(self.knee))
        inner = np.clip(bent, {"log": -np.inf, "sqrt": 0}.get(self.shape, -reach), reach)
        scaled = curve.inverse(inner)
        scaled = scaled + np.where(abs(bent) > abs(inner), (bent - inner) / curve.slope(scaled), 0)
        return np.clip(self.origin + self.unit * scaled, self.lower, self.upper)

    @np.errstate(all="ignore")
    def log_bend_slope(self, values: Floats) -> Floats:
        scaled = self._within_knee((values - self.origin) / self.unit)
        return np.asarray(np.log(_CURVES[self.shape].slope(scaled) / self.unit))

    @np.errstate(all="ignore")
    def log_jacobian(self, values: Floats, z: Floats) -> Floats:
        """log dz/dx at values whose coordinates are z."""
        result = self.log_bend_slope(values) - math.log(self.spread)
        if self._warp is not None:
            result = result + (z**2 - self.standardise(values) ** 2) / 2 - self._warp[2]
        return np.where(np.isinf(z), -np.inf, result)

    def edges(self, widest: float) -> list[tuple[float, float]]:
        """A narrow interval inside each bound that is warped, over which a density is best given as its average.

        At the very bound the warp's slope is infinite, so the density there swings to zero or infinity, over no mass.
        """
        if self._warp is None:
            return []
        first, last = self.inverse(special.ndtri(np.array([0.01, 0.99]))).tolist()
        ends = [(self.lower, min(first, self.lower + widest)), (max(last, self.upper - widest), self.upper)]
        return [end for end, t in zip(ends, self._warp, strict=False) if abs(t) < OUT_OF_REACH and end[0] < end[1]]

    @property
    def is_linear(self) -> bool:
        return self.shape == "identity" and self._warp is None

    def _within_knee(self, scaled: Floats) -> Floats:
        return np.minimum(np.maximum(scaled, -self.knee if self.shape == "asinh" else 0), self.knee)

    @cached_property
    def _warp(self) -> tuple[float, float, float] | None:
        """The standardised bounds, and the log of the normal mass between them."""
        low, high = (
            float(self.standardise(np.array(bound))) if math.isfinite(bound) else bound
            for bound in (self.lower, self.upper)
        )
        if low < -OUT_OF_REACH and high > OUT_OF_REACH:
            return None
        return low, high, float(log_normal_mass(low, high))
