"""Columns of which one never exceeds the other, though their ranges overlap."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from gmdi.models.arrays import Floats
from gmdi.rules.discovery.evidence import TYPOS, most_exceptions, needed
from gmdi.rules.measures import Measure
from gmdi.rules.syntax import name_of
from gmdi.tables import Column

SCREENED_ROWS = 100
FEWEST_VALUES = 5
LIKE = 8.0  # the greatest ratio of the spreads of like columns
ALONG = 0.4  # of the columns' spread: the least over which the rows that come nearest to the limit lie
RELATED = 0.6  # the correlation below which columns may be unlike, so that a closer look must agree
CLOSE = 0.2  # of the columns' spread: a difference that varies less is a span of the same thing


def orders(
    values: Floats, columns: Sequence[Column], measures: Sequence[Measure], tied: Sequence[set[int]]
) -> Iterator[str]:
    """Those that follow from others, or from a sum, are left out."""
    kinds = np.array([0 if column.levels else 1 + (column.type == "datetime") for column in columns])
    spreads, some = np.array([own.spread for own in measures]), values[:: len(values) // SCREENED_ROWS + 1]
    above = (some[:, :, None] > some[:, None]).sum(axis=0)
    is_like = (kinds[:, None] == kinds) & (kinds > 0) & (abs(np.log(spreads[:, None] / spreads)) < math.log(LIKE))
    ordered = np.sort(values, axis=0)
    overlap = np.fmax.reduce(values)[:, None] > ordered[0]
    is_varied = (np.diff(ordered, axis=0) > 0).sum(axis=0) >= FEWEST_VALUES - 1
    candidates = is_like & overlap & (above <= 1 + 3 * TYPOS * above.T) & (above.T > 0) & is_varied & is_varied[:, None]
    holds, threshold = np.zeros_like(candidates), needed(len(columns) ** 2)
    for a, b in np.argwhere(candidates).tolist():
        if not any({a, b} <= own for own in tied):
            pairs = values[:, [a, b]]
            step, spread = max(measures[a].step, measures[b].step), min(spreads[a], spreads[b])
            lesser, greater = pairs[~np.isnan(pairs).any(axis=1)].T
            holds[a, b] = _is_order(lesser, greater, step, spread, kinds[a] == 2, threshold)
    for a, b in np.argwhere(holds & ~(holds @ holds)).tolist():
        yield f"{name_of(columns[a].name)} <= {name_of(columns[b].name)}"


def _is_order(a: Floats, b: Floats, step: float, spread: float, are_dates: bool, threshold: float) -> bool:
    """Shuffled rows must often break it. Numbers must also stop at it, and not merely thin out before it."""
    by_chance, exceptions = (len(a) - np.sort(a).searchsorted(b, "right")).sum() / max(len(a), 1), int((a > b).sum())
    if by_chance < threshold or exceptions > most_exceptions(by_chance):
        return False
    if are_dates:
        return True
    kept = (a <= b) & (b > a.min())  # two counts that are both zero say nothing
    a, b = a[kept], b[kept]
    nearest = a[(b - a).argsort(kind="stable")[: max(len(a) // 8, 1)]]
    if nearest.std() < ALONG * min(a.std(), b.std()):  # two clouds that touch at a corner
        return False
    scales = [(b - a, step), *([(np.log(b / a), step / float(np.median(b)))] if a.min() > 0 else [])]
    bands = (8,) if np.corrcoef(a, b)[0, 1] > RELATED else (8, 24)
    if all(_is_a_wall(np.sort(gaps), own, band, exceptions, threshold) for gaps, own in scales for band in bands):
        return True
    gaps = b - a
    return not exceptions and gaps.std() < CLOSE * spread and _skew_evidence(gaps + step / 2) > threshold / 2


def _is_a_wall(gaps: Floats, step: float, band: int, exceptions: int, threshold: float) -> bool:
    """Whether ascending differences crowd up to zero, so that a smooth tail would have crossed it in many rows.

    It is judged on the nearest one in `band` of them.
    """
    width = (math.floor(gaps[len(gaps) // band] / step + 1e-6) + 1) * step
    first, second = np.diff(gaps.searchsorted(np.arange(3) * width - step / 2))
    if gaps[len(gaps) // 200] > width / 4:
        return False
    expected = first * min(first / max(second, 1), 1) ** 2  # a normal tail falls ever faster
    return bool(special.pdtr(exceptions, expected) < math.exp(-threshold * 0.6) and exceptions <= 0.1 * expected)


def _skew_evidence(gaps: Floats) -> float:
    """The log likelihood of a gamma distribution, which starts at zero, less that of a normal."""
    excess = math.log(gaps.mean()) - np.log(gaps).mean()
    if not excess > 1e-9:
        return 0.0
    shape = (3 - excess + math.sqrt((excess - 3) ** 2 + 24 * excess)) / (12 * excess)  # Minka (2002)
    gamma = shape * (math.log(shape) - excess - 1) - special.gammaln(shape) - np.log(gaps).mean()
    return float(len(gaps) * (gamma + math.log(math.tau * math.e * gaps.var()) / 2))
