"""How the adaptive method reads each column: its atoms, its wild values, its scale and its codes."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from gmdi.models import scaling
from gmdi.models.adaptive import KNOBS
from gmdi.models.adaptive.codes import with_codes
from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.scales import Scale
from gmdi.models.variables import Spec, Variable

FEW_VALUES = 12
MOST_ATOMS = 12
LEAST_FLOOR = 2e-5  # keeps precisions within what single precision can factor
ATOM_FLOOR = 0.05
JUDGED_ROWS = 1000  # enough to choose a scale by


def choose_variables(values: Floats, specs: Sequence[Spec]) -> list[Variable]:
    drafts = [
        Variable(spec.name, spec.kind, atoms=list(map(float, range(spec.levels))))
        if spec.is_category
        else _number(spec, np.sort(column[~np.isnan(column)]))
        for spec, column in zip(specs, values.T, strict=True)
    ]
    return with_codes(values, drafts)


def trusted_range(ordered: Floats) -> tuple[float, float]:
    """Fences far outside the bulk of ascending values, on the log scale too where there is one."""
    if len(ordered) < 10:
        return -math.inf, math.inf
    trim = max(1, len(ordered) // 50)
    low, high = float(ordered[trim]), float(ordered[-1 - trim])
    if low == high:
        return -math.inf, math.inf
    lower, upper = low - 4 * (high - low), high + 4 * (high - low)
    if low >= 0:
        positive = ordered[np.searchsorted(ordered, 0, side="right") :]
        upper = max(upper, high * min(high / float(positive[min(trim, len(positive) - 1)]), 1e9) ** 1.2)
    return lower, upper


def _is_atom(counts: Ints) -> Bools:
    """Which distinct values are much commoner than a smooth density would make them."""
    total, padded = counts.sum(), np.concatenate([[np.nan] * 2, counts, [np.nan] * 2])
    common = np.flatnonzero(counts >= max(5, KNOBS.get("atomshare", 0.02) * total))
    result = np.zeros(len(counts), bool)
    if len(common) and len(counts) > 1:
        expected = np.nanmean(padded[common[:, None] + [0, 1, 3, 4]], axis=1)
        heaped = (counts[common] >= 3 * expected) & (special.pdtrc(counts[common] - 1, expected) < 1e-6)
        result[common] = heaped | (counts[common] >= max(20, KNOBS.get("big", 0.2) * total))
        result[np.argsort(-counts * result, kind="stable")[MOST_ATOMS:]] = False
    return result


def _number(spec: Spec, ordered: Floats) -> Variable:
    distinct, counts = np.unique(ordered, return_counts=True)
    if len(distinct) == 1:
        return Variable(spec.name, spec.kind, atoms=distinct.tolist(), codes=[[]], span=(distinct[0], distinct[0]))
    is_flag = spec.kind == "integer" and distinct.tolist() == [0, 1]
    is_few = len(distinct) <= KNOBS.get("few", FEW_VALUES) and len(ordered) >= 8 * len(distinct) and (counts == 1).sum() <= 0.01 * len(ordered)
    is_atom = _is_atom(counts)
    if ((is_flag or is_few) and not spec.never_discrete) or (~is_atom).sum() < 2:
        return _few_valued(spec, ordered, distinct)
    is_end = is_atom & ((distinct == distinct[0]) | (distinct == distinct[-1]))
    rest = np.repeat(distinct[~is_end], counts[~is_end])
    lower, upper = trusted_range(rest)
    rest = rest[(rest >= lower) & (rest <= upper)]
    atoms, bounds = distinct[is_atom], scaling.support(spec, keep_sign=True)
    rest = _off_the_bounds(rest, bounds)
    scale = _best_scale(spec, rest, bounds)
    z = scale.forward(np.unique(rest))
    codes = np.clip(scale.standardise(atoms) if KNOBS.get("unwarped", 0) else scale.forward(atoms), z[0] - 1, z[-1] + 1)
    steps = np.diff(z)
    floor = float(np.median(steps)) ** 2 / 12 if len(steps) and len(z) < 0.9 * len(rest) else 0.0
    return Variable(
        spec.name,
        spec.kind,
        scale,
        atoms.tolist(),
        codes[:, None].tolist(),
        floor=max(min(floor, ATOM_FLOOR), LEAST_FLOOR) + KNOBS.get("atomfloor", ATOM_FLOOR) * counts[is_end].sum() / len(ordered) + KNOBS.get("heapfloor", 0.01) * counts[is_atom & ~is_end].sum() / len(ordered),
        span=(float(rest[0]), float(rest[-1])),
        trusted=(min([lower, *atoms.tolist()]), max([upper, *atoms.tolist()])),
    )


def _few_valued(spec: Spec, ordered: Floats, distinct: Floats) -> Variable:
    """All atoms, on one coordinate: their values, or their ranks if one of them lies far from the others."""
    steps = np.diff(distinct)
    positions = np.arange(len(distinct)) if steps.max() > 5 * steps.min() else (distinct - distinct[0]) / steps.max()
    taken = positions[np.searchsorted(distinct, ordered)]
    codes = (positions - taken.mean()) / max(taken.std(), 0.25)
    span = (float(distinct[0]), float(distinct[-1]))
    return Variable(spec.name, spec.kind, None, distinct.tolist(), codes[:, None].tolist(), KNOBS.get("fewfloor", ATOM_FLOOR), span)


def _off_the_bounds(ordered: Floats, bounds: tuple[float, float]) -> Floats:
    """Move the odd value that lies on a bound half way to its neighbour, where its coordinate is finite."""
    distinct = np.unique(ordered)
    if len(distinct) < 2:
        return ordered
    reach = min(0.5, 1 / 3 if len(distinct) == 2 else 1)
    inner = distinct[0] + reach * (distinct[1] - distinct[0]), distinct[-1] - reach * (distinct[-1] - distinct[-2])
    return np.where(ordered <= bounds[0], inner[0], np.where(ordered >= bounds[1], inner[1], ordered))


def _best_scale(spec: Spec, ordered: Floats, bounds: tuple[float, float]) -> Scale:
    """The candidate under which the values are likeliest as a normal."""
    if spec.transform != "auto" or spec.kind == "datetime":
        return scaling.declared(spec, ordered, bounds)
    judged = ordered[np.linspace(0, len(ordered) - 1, min(len(ordered), JUDGED_ROWS)).round().astype(int)]

    def log_likelihood(scale: Scale) -> float:
        z = scale.forward(judged)
        gain = float((scale.log_jacobian(judged, z) - z**2 / 2).sum())
        return gain - (KNOBS.get("bendcost", 1.0) + KNOBS.get("bendrate", 0.0) * len(judged)) * (scale.shape != "identity") if math.isfinite(gain) else -math.inf

    return max(scaling.candidates(judged, bounds), key=log_likelihood)
