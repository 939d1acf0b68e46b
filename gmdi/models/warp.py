"""A monotone curve that takes a scale's coordinate on to one whose margin is normal, with room for point masses."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from gmdi.models.arrays import Floats

SCORES = np.linspace(-5, 5, 81)  # at which a warp has its knots
_FINE = np.linspace(-7, 7, 281)


@dataclass(frozen=True)
class Warp:
    """Straight between its knots (t, z), and past them. A point mass repeats a t, or lies beyond `lower` or `upper`."""

    t: list[float]
    z: list[float]
    lower: float = -np.inf
    upper: float = np.inf

    def forward(self, t: Floats) -> Floats:
        return np.clip(_along(t, *self._knots), self.lower, self.upper)

    def inverse(self, z: Floats) -> Floats:
        return _along(z, *self._knots[::-1])

    def log_slope(self, t: Floats) -> Floats:
        """Of the smooth curve that the knots stand for."""
        runs, rises = np.diff(self._knots)
        middles = self._knots[0, 1:] - runs / 2
        return np.asarray(np.interp(t, middles[runs > 0], np.log(rises[runs > 0] / runs[runs > 0])))

    @cached_property
    def _knots(self) -> Floats:
        return np.array([self.t, self.z])


def _along(at: Floats, x: Floats, y: Floats) -> Floats:
    first, last = (y[1] - y[0]) / (x[1] - x[0]), (y[-1] - y[-2]) / (x[-1] - x[-2])
    return np.asarray(np.interp(at, x, y) + first * np.minimum(at - x[0], 0) + last * np.maximum(at - x[-1], 0))


def smoothing_width(count: int) -> float:
    return float(count**-0.2)


def normal_scores(ordered: Floats) -> Warp:
    """The warp under which ascending coordinates are normal: their quantile function, smoothed."""
    scores = special.ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    inner = np.interp([scores[0] + 1, scores[-1] - 1], scores, ordered)
    quantiles = _along(
        _FINE,
        np.r_[scores[0] - 1, scores, scores[-1] + 1],
        np.r_[2 * ordered[0] - inner[0], ordered, 2 * ordered[-1] - inner[1]],
    )
    weights = special.softmax(-(((SCORES[:, None] - _FINE) / smoothing_width(len(ordered))) ** 2) / 2, axis=1)
    return Warp((weights @ quantiles + 1e-3 * SCORES * ordered.std()).tolist(), SCORES.tolist())


def with_point_masses(warp: Warp | None, at: Floats, shares: Floats) -> tuple[Warp, list[tuple[float, float]]]:
    """Open a stretch for each point mass, as wide as gives it its share under a standard normal."""
    rest = Warp(SCORES.tolist(), SCORES.tolist()) if warp is None else warp
    scores = np.where(np.isinf(at), at, rest.forward(at).clip(-4.8, 4.8))
    scores = np.where(np.isinf(at), at, scores + 1e-3 * np.arange(len(at)))  # apart, even if both are far out
    before = (1 - shares.sum()) * special.ndtr(scores) + np.cumsum(shares) - shares
    ends = special.ndtri(np.clip([before, before + shares], 0, 1))
    ends[0, at == -np.inf], ends[1, at == np.inf] = -np.inf, np.inf
    inner = np.isfinite(at)
    knots = SCORES[(abs(SCORES[:, None] - scores) > 1e-3).all(axis=1)]
    z = special.ndtri((1 - shares.sum()) * special.ndtr(knots) + (knots[:, None] > scores) @ shares)
    t, z = rest.inverse(np.r_[knots, scores[inner], scores[inner]]), np.r_[z, ends[:, inner].ravel()]
    lower, upper = ends[1, at == -np.inf].max(initial=-np.inf), ends[0, at == np.inf].min(initial=np.inf)
    return Warp(np.sort(t).tolist(), np.sort(z).tolist(), float(lower), float(upper)), list(
        zip(*ends.tolist(), strict=True)
    )
