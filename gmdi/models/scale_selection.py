"""The scales that a number might have, from its values."""

from dataclasses import replace

import numpy as np
from scipy import special

from gmdi.models.arrays import Floats
from gmdi.models.scale import Scale, Shape
from gmdi.tables import Column, ColumnOptions

# Truncated normals to choose from, in units of the values' own mean and standard deviation.
_MEANS = np.sinh(np.linspace(-3, 3, 25))[:, None]
_SDS = np.geomspace(1, 6, 14)
FAR_BOUND = 3.5  # standard deviations, past which a bound hardly changes the likeliest normal
LEAST_MASS = 0.01  # of a normal that must lie within the bounds, or else its far tail would stand for any shape

# In ranges of the values, how far the origin may lie for a root or a logarithm to be tried. Past the first, a curve
# from zero is as good as straight. The second is for a negative bound, which is seldom a natural origin.
FARTHEST_ZERO = 1e6
FARTHEST_NEGATIVE_ORIGIN = 3


def support(column: Column, declared: ColumnOptions, smallest: float, *, keep_sign: bool) -> tuple[float, float]:
    """The bounds of the continuous part. Those of whole numbers lie half a step outside them.

    With `keep_sign`, a column that has had no negative value can have none.
    """
    lower, upper = declared.bounds
    is_whole = column.type == "integer"
    looks_positive = declared.min is None and column.type != "datetime" and smallest >= 0
    if (keep_sign and looks_positive) or declared.transform in ("log", "sqrt"):
        lower = max(lower, 1.0 if is_whole and smallest > 0 else 0.0)
    if is_whole:
        return float(np.ceil(lower)) - 0.5, float(np.floor(upper)) + 0.5
    return lower, upper


def named(transform: str, values: Floats, bounds: tuple[float, float]) -> Scale:
    """The scale with the bend that the user named, or none."""
    shapes: dict[str, Shape] = {"log": "log", "sqrt": "sqrt"}
    shape = shapes.get(transform, "identity")
    lower, upper = bounds
    if shape != "identity":
        lower = max(lower, 0.0)
    return _fitted(Scale(shape, lower=lower, upper=upper), values)


@np.errstate(invalid="ignore")  # a scale that cannot tell a value from its bound has no centre, and loses
def candidates(values: Floats, bounds: tuple[float, float]) -> list[Scale]:
    """The scales that might suit ascending values. All of them follow a change of units."""
    lower, upper = bounds
    bends = [Scale(), *(_one_sided_bends(values, lower) or _two_sided_bends(values))]
    return [_fitted(replace(bend, lower=lower, upper=upper), values) for bend in bends]


def _one_sided_bends(values: Floats, lower: float) -> list[Scale]:
    """A root and a logarithm, from zero or from a negative bound, if that is near enough for them to bend."""
    least, median, greatest = values[[0, len(values) // 2, -1]].tolist()
    origin = min(lower, 0.0)
    farthest = FARTHEST_NEGATIVE_ORIGIN if origin < -0.5 else FARTHEST_ZERO  # a count's bound is at -0.5
    unit = median - origin
    if not 0 < unit < farthest * (greatest - least):
        return []
    knee = (greatest - origin) / unit
    return [Scale("sqrt", origin, unit, knee), Scale("log", origin, unit, knee)]


def _two_sided_bends(values: Floats) -> list[Scale]:
    """Inverse hyperbolic sines. One at the median draws in both tails, and one at a decile suits a skewed column."""
    least, median, greatest = values[[0, len(values) // 2, -1]].tolist()
    deviation = float(np.median(abs(values - median)))
    if not deviation:
        return []
    deciles = values[[len(values) // 10, -1 - len(values) // 10]].tolist()
    origins_and_units = [(origin, deviation) for origin in (median, *deciles)]
    if least < 0 < greatest:  # amounts of either sign, such as profits, on what is nearly a log scale
        origins_and_units.append((0.0, float(np.quantile(abs(values[values != 0]), 0.02))))
    return [
        Scale("asinh", origin, unit, knee=max(greatest - origin, origin - least) / unit)
        for origin, unit in origins_and_units
    ]


def _fitted(bend: Scale, values: Floats) -> Scale:
    return _with_likeliest_truncation(_standardised(bend, values))


def _standardised(scale: Scale, values: Floats) -> Scale:
    """Centre and spread the scale on the bent values' mean and standard deviation."""
    bent = scale.bend(values)
    centre = float(bent.mean())
    largest = float(abs(bent - centre).max()) or abs(centre) or 1.0  # squares of tiny or huge units must not overflow
    relative_sd = float(((bent - centre) / largest).std() or 1)
    return replace(scale, centre=centre, spread=largest * relative_sd)


def _with_likeliest_truncation(scale: Scale) -> Scale:
    """Move a standardised scale to the truncated normal that is likeliest for values of mean 0 and variance 1."""
    low, high = scale.standardised_bounds()
    if low < -FAR_BOUND and high > FAR_BOUND:
        return scale
    mass = special.ndtr((high - _MEANS) / _SDS) - special.ndtr((low - _MEANS) / _SDS)
    log_likelihood = -np.log(_SDS * np.maximum(mass, 1e-300)) - (1 + _MEANS**2) / (2 * _SDS**2)
    best_mean, best_sd = np.unravel_index(np.where(mass > LEAST_MASS, log_likelihood, -np.inf).argmax(), mass.shape)
    return replace(
        scale,
        centre=scale.centre + float(_MEANS[best_mean, 0]) * scale.spread,
        spread=float(_SDS[best_sd]) * scale.spread,
    )
