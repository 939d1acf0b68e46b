"""A monotone curve from a scale's coordinate t to a coordinate z whose margin is normal, with room for point masses."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from gmdi.models.arrays import Floats

SCORES = np.linspace(-5, 5, 81)  # the normal scores at which a warp has its knots
_FINE_SCORES = np.linspace(-7, 7, 281)  # those over which it is smoothed
FARTHEST_MASS = 4.8  # the score of a point mass between other values, which must have knots on both sides
APART = 1e-3  # the least distance between knots, and the least slope, so that a warp can be inverted


@dataclass(frozen=True)
class Warp:
    """Straight between its knots (t, z), and past them. A point mass repeats a t, or lies beyond `lower` or `upper`."""

    t: list[float]
    z: list[float]
    lower: float = -np.inf
    upper: float = np.inf

    def forward(self, t: Floats) -> Floats:
        knots_t, knots_z = self._knots
        return np.clip(_interpolate(t, knots_t, knots_z), self.lower, self.upper)

    def inverse(self, z: Floats) -> Floats:
        knots_t, knots_z = self._knots
        return _interpolate(z, knots_z, knots_t)

    def log_slope(self, t: Floats) -> Floats:
        """log dz/dt of the smooth curve that the knots stand for."""
        runs, rises = np.diff(self._knots)
        middles = self._knots[0, 1:] - runs / 2
        is_sloped = runs > 0  # and not a point mass
        return np.asarray(np.interp(t, middles[is_sloped], np.log(rises[is_sloped] / runs[is_sloped])))

    @cached_property
    def _knots(self) -> Floats:
        return np.array([self.t, self.z])


def smoothing_width(count: int) -> float:
    """In normal scores. It falls with the count of values at the usual rate for a kernel's bandwidth."""
    return float(count**-0.2)


def normal_scores(ordered: Floats) -> Warp:
    """The warp under which ascending coordinates are normal: their quantile function, smoothed."""
    scores = special.ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    # Each tail goes on with the slope that it has over its last unit of score.
    inner_low, inner_high = np.interp([scores[0] + 1, scores[-1] - 1], scores, ordered)
    extended_scores = np.r_[scores[0] - 1, scores, scores[-1] + 1]
    extended = np.r_[2 * ordered[0] - inner_low, ordered, 2 * ordered[-1] - inner_high]
    quantiles = _interpolate(_FINE_SCORES, extended_scores, extended)

    distances = (SCORES[:, None] - _FINE_SCORES) / smoothing_width(len(ordered))
    smoothed = special.softmax(-(distances**2) / 2, axis=1) @ quantiles
    return Warp((smoothed + APART * SCORES * ordered.std()).tolist(), SCORES.tolist())


def with_point_masses(warp: Warp | None, at: Floats, shares: Floats) -> tuple[Warp, list[tuple[float, float]]]:
    """Open an interval of z for each point mass, as wide as gives it its share under a standard normal.

    `at` are their ascending places in t. That of a point mass on a bound is infinite.
    """
    continuous = Warp(SCORES.tolist(), SCORES.tolist()) if warp is None else warp
    continuous_share = 1 - shares.sum()
    is_inner = np.isfinite(at)
    scores = continuous.forward(at).clip(-FARTHEST_MASS, FARTHEST_MASS) + APART * np.arange(len(at))
    scores = np.where(is_inner, scores, at)

    share_below = continuous_share * special.ndtr(scores) + np.cumsum(shares) - shares
    lows = np.where(at == -np.inf, -np.inf, special.ndtri(share_below.clip(0, 1)))
    highs = np.where(at == np.inf, np.inf, special.ndtri((share_below + shares).clip(0, 1)))

    # The continuous part's knots move to make room, and each inner point mass adds two that have one t.
    knots = SCORES[(abs(SCORES[:, None] - scores) > APART).all(axis=1)]
    moved = special.ndtri(continuous_share * special.ndtr(knots) + (knots[:, None] > scores) @ shares)
    t = continuous.inverse(np.r_[knots, scores[is_inner], scores[is_inner]])
    z = np.r_[moved, lows[is_inner], highs[is_inner]]
    opened = Warp(
        t=np.sort(t).tolist(),
        z=np.sort(z).tolist(),
        lower=float(highs[at == -np.inf].max(initial=-np.inf)),
        upper=float(lows[at == np.inf].min(initial=np.inf)),
    )
    return opened, list(zip(lows.tolist(), highs.tolist(), strict=True))


def _interpolate(at: Floats, x: Floats, y: Floats) -> Floats:
    """As `np.interp`, but the first and the last segment go on."""
    first_slope = (y[1] - y[0]) / (x[1] - x[0])
    last_slope = (y[-1] - y[-2]) / (x[-1] - x[-2])
    before = first_slope * np.minimum(at - x[0], 0)
    after = last_slope * np.maximum(at - x[-1], 0)
    return np.asarray(np.interp(at, x, y) + before + after)
