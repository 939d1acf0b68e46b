"""Values that stand in for censored cells while a column's scale is chosen. The fit itself has only their bounds."""

import numpy as np
import scipy  # loads its slow `optimize` only when that is used
from numpy.random import Generator
from scipy import special

from gmdi.models.arrays import Floats
from gmdi.models.known import Known
from gmdi.tables import Column


def with_stand_ins(known: Known, columns: list[Column], rng: Generator) -> Floats:
    values = known.values.copy()
    for j, bounds in known.bounds.items():
        rows = np.flatnonzero(np.isnan(values[:, j]) & np.isfinite(bounds).any(axis=1))
        if len(rows):
            is_whole = columns[j].type == "integer"
            ends = bounds[rows] + is_whole * np.array([-0.5, 0.5])
            drawn = _draw_censored(values[~np.isnan(values[:, j]), j], ends, rng)
            values[rows, j] = (np.rint(drawn) if is_whole else drawn).clip(*bounds[rows].T)
    return values


@np.errstate(all="ignore")
def _draw_censored(exact: Floats, bounds: Floats, rng: Generator) -> Floats:
    """From the likelier of a normal and a lognormal, each fitted by maximum likelihood (Tobin 1958)."""
    limits, sides = (
        np.where(np.isinf(bounds[:, 0]), bounds[:, 1], bounds[:, 0]),
        np.where(np.isinf(bounds[:, 0]), 1, -1),
    )
    shares, is_signed = rng.uniform(0.01, 1, len(bounds)), (exact < 0).any() or (limits[sides > 0] <= 0).any()
    misfit, drawn = _tobit(exact, limits, sides, shares)
    if (exact > 0).all() and (limits > 0).all():
        log_misfit, logs = _tobit(np.log(exact), np.log(limits), sides, shares)
        drawn = np.exp(logs) if log_misfit + np.log(exact).sum() < misfit else drawn
    return np.where(is_signed | (drawn > 0), drawn, shares * limits)


def _tobit(exact: Floats, limits: Floats, sides: Floats, shares: Floats) -> tuple[float, Floats]:
    """Minus the log likelihood, and values past the limits. A side is 1 for a value below its limit, or else -1."""
    both = np.r_[exact, limits]
    centre, spread = float(np.median(both)), float(abs(both - np.median(both)).mean()) or float(abs(both[0])) or 1.0
    x, cuts = (exact - centre) / spread, (limits - centre) / spread

    def misfit(parameters: Floats) -> float:
        mean, sd = parameters[0], np.exp(parameters[1])
        beyond = special.log_ndtr(sides * (cuts - mean) / sd).sum()
        return float((((x - mean) / sd) ** 2).sum() / 2 + len(x) * np.log(sd * spread) - beyond)

    best = scipy.optimize.minimize(misfit, np.zeros(2), bounds=[(-5, 5), (-2, 2)])
    mean, sd = best.x[0], np.exp(best.x[1])
    z = sides * special.ndtri_exp(np.log(shares) + special.log_ndtr(sides * (cuts - mean) / sd))
    return best.fun, centre + spread * (mean + sd * z)
