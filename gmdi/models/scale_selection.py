"""Choosing a number's scale from its values."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from gmdi.models.arrays import Floats
from gmdi.models.scale import Scale, Shape
from gmdi.tables import Column, ColumnOptions

# Truncated normals to choose from, in units of the values' own mean and standard deviation.
_SHIFTS = np.sinh(np.linspace(-3, 3, 25))[:, None]
_STRETCHES = np.geomspace(1, 6, 14)


def support(column: Column, declared: ColumnOptions, smallest: float, *, keep_sign: bool) -> tuple[float, float]:
    """The bounds of the continuous part. Those of whole numbers lie half a step outside them."""
    lower, upper = declared.bounds
    implied = keep_sign and declared.min is None and column.type != "datetime" and smallest >= 0
    if implied or declared.transform in ("log", "sqrt"):
        lower = max(lower, 1.0 if column.type == "integer" and smallest > 0 else 0.0)
    if column.type == "integer":
        return float(np.ceil(lower)) - 0.5, float(np.floor(upper)) + 0.5
    return lower, upper


def standardised(scale: Scale, values: Floats) -> Scale:
    """Centre and spread the scale on the values' mean and standard deviation."""
    bent = scale.bend(values)
    centre = float(bent.mean())
    largest = float(abs(bent - centre).max()) or abs(centre) or 1.0  # squares of tiny or huge units must not overflow
    return replace(scale, centre=centre, spread=largest * float(((bent - centre) / largest).std() or 1))


def truncated(scale: Scale) -> Scale:
    """Move a standardised scale to the truncated normal that is likeliest for its values."""
    low, high = (float(scale.standardise(np.array(b))) if math.isfinite(b) else b for b in (scale.lower, scale.upper))
    if low < -3.5 and high > 3.5:
        return scale
    a, b = (low - _SHIFTS) / _STRETCHES, (high - _SHIFTS) / _STRETCHES
    mass = special.ndtr(b) - special.ndtr(a)
    likelihood = -np.log(_STRETCHES * np.maximum(mass, 1e-300)) - (1 + _SHIFTS**2) / (2 * _STRETCHES**2)
    i, j = np.unravel_index(np.where(mass > 0.01, likelihood, -np.inf).argmax(), mass.shape)
    shift, stretch = float(_SHIFTS[i, 0]), float(_STRETCHES[j])
    return replace(scale, centre=scale.centre + shift * scale.spread, spread=stretch * scale.spread)


def named(transform: str, values: Floats, bounds: tuple[float, float]) -> Scale:
    """The scale with the bend that the user named, or none."""
    shapes: dict[str, Shape] = {"log": "log", "sqrt": "sqrt"}
    shape = shapes.get(transform, "identity")
    lower = bounds[0] if shape == "identity" else max(bounds[0], 0.0)
    return truncated(standardised(Scale(shape, lower=lower, upper=bounds[1]), values))


@np.errstate(invalid="ignore")  # a scale that cannot tell a value from its bound has no centre, and loses
def candidates(values: Floats, bounds: tuple[float, float]) -> list[Scale]:
    """The scales that might suit ascending values. All of them follow a change of units."""
    (lower, upper), middle = bounds, float(values[len(values) // 2])
    origin, top = min(lower, 0.0) if lower >= -0.5 else lower, float(values[-1])
    bends = [Scale(lower=lower, upper=upper)]
    reach = 3 if origin < -0.5 else 1e6  # ranges of the values, past which a curve is as good as straight
    if 0 < middle - origin < reach * (top - float(values[0])):
        unit = middle - origin
        shapes: tuple[Shape, ...] = ("sqrt", "log")
        bends += [Scale(shape, origin, unit, (top - origin) / unit, lower=lower, upper=upper) for shape in shapes]
    elif unit := float(np.median(abs(values - middle))):
        knots = [(centre, unit) for centre in (middle, *values[[len(values) // 10, -1 - len(values) // 10]].tolist())]
        if values[0] < 0 < top:  # amounts of either sign, such as profits, on what is nearly a log scale
            knots.append((0.0, float(np.quantile(abs(values[values != 0]), 0.02))))
        for centre, width in knots:
            knee = max(top - centre, centre - float(values[0])) / width
            bends.append(Scale("asinh", centre, width, knee, lower=lower, upper=upper))
    return [truncated(standardised(bend, values)) for bend in bends]
