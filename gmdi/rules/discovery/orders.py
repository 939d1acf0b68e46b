"""Columns of which one never exceeds the other, though their ranges overlap."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from gmdi.models.arrays import Bools, Floats
from gmdi.rules.discovery.evidence import TYPOS, most_exceptions, needed
from gmdi.rules.measures import Measure
from gmdi.rules.wording import name_of
from gmdi.tables import Column

SCREENED_ROWS = 100
FEWEST_VALUES = 5
LIKE = 8.0  # the greatest ratio of the spreads of like columns
ALONG = 0.4  # of the columns' spread: the least over which the rows that come nearest to the limit lie
RELATED = 0.6  # the correlation below which columns may be unlike, so that a closer look must agree
CLOSE = 0.2  # of the columns' spread: a difference that varies less is a span of the same thing
NEAREST = 8  # one row in so many counts as near the limit
VERY_NEAREST = 24  # the same, for the closer look


def orders(
    values: Floats, columns: Sequence[Column], measures: Sequence[Measure], tied: Sequence[set[int]]
) -> Iterator[str]:
    """Rules such as `start <= end`. Those that follow from two others, or from a `tied` set's equality, are omitted."""
    threshold = needed(len(columns) ** 2)
    holds = np.zeros((len(columns), len(columns)), bool)
    for lesser, greater in np.argwhere(_candidates(values, columns, measures)).tolist():
        if any({lesser, greater} <= equality for equality in tied):
            continue
        pairs = values[:, [lesser, greater]]
        complete = pairs[~np.isnan(pairs).any(axis=1)]
        holds[lesser, greater] = _is_an_order(
            complete[:, 0],
            complete[:, 1],
            step=max(measures[lesser].step, measures[greater].step),
            spread=min(measures[lesser].spread, measures[greater].spread),
            are_dates=columns[lesser].type == "datetime",
            threshold=threshold,
        )
    follows_from_two = holds @ holds
    for lesser, greater in np.argwhere(holds & ~follows_from_two).tolist():
        yield f"{name_of(columns[lesser].name)} <= {name_of(columns[greater].name)}"


def _candidates(values: Floats, columns: Sequence[Column], measures: Sequence[Measure]) -> Bools:
    """(lesser, greater) the pairs worth a test: alike, with ranges that overlap, and in order in a few rows."""
    is_date = np.array([column.type == "datetime" for column in columns])
    is_category = np.array([bool(column.levels) for column in columns])
    ascending = np.sort(values, axis=0)
    different_values = 1 + (np.diff(ascending, axis=0) > 0).sum(axis=0)
    is_eligible = ~is_category & (different_values >= FEWEST_VALUES)

    spreads = np.array([measure.spread for measure in measures])
    are_alike = (is_date[:, None] == is_date) & (abs(np.log(spreads[:, None] / spreads)) < math.log(LIKE))
    overlap = np.fmax.reduce(values)[:, None] > ascending[0]

    screened = values[:: len(values) // SCREENED_ROWS + 1]
    times_above = (screened[:, :, None] > screened[:, None]).sum(axis=0)
    times_below = times_above.T
    seem_ordered = (times_below > 0) & (times_above <= 1 + 3 * TYPOS * times_below)
    return np.asarray(is_eligible[:, None] & is_eligible & are_alike & overlap & seem_ordered)


def _is_an_order(
    lesser: Floats, greater: Floats, step: float, spread: float, are_dates: bool, threshold: float
) -> bool:
    """Shuffled rows must often break it. Numbers must also stop at it, and not merely thin out before it."""
    exceptions = int((lesser > greater).sum())
    pairs_out_of_order = (len(lesser) - np.sort(lesser).searchsorted(greater, "right")).sum()
    exceptions_if_shuffled = pairs_out_of_order / max(len(lesser), 1)
    if exceptions_if_shuffled < threshold or exceptions > most_exceptions(exceptions_if_shuffled):
        return False
    if are_dates:
        return True

    is_telling = (lesser <= greater) & (greater > lesser.min())  # two counts that are both zero say nothing
    lesser = lesser[is_telling]
    greater = greater[is_telling]
    if _touch_only_at_a_corner(lesser, greater):
        return False
    if _stop_at_the_limit(lesser, greater, step, exceptions, threshold):
        return True
    # A duration need not crowd up to zero. It is small beside its start and its end, and skewed away from zero.
    differences = greater - lesser
    is_small = differences.std() < CLOSE * spread
    return not exceptions and is_small and _skew_evidence(differences + step / 2) > threshold / 2


def _touch_only_at_a_corner(lesser: Floats, greater: Floats) -> bool:
    """Whether the rows that come nearest to the limit all lie at one place along it, as those of two clouds do."""
    nearest_rows = (greater - lesser).argsort(kind="stable")[: max(len(lesser) // NEAREST, 1)]
    return bool(lesser[nearest_rows].std() < ALONG * min(lesser.std(), greater.std()))


def _stop_at_the_limit(lesser: Floats, greater: Floats, step: float, exceptions: int, threshold: float) -> bool:
    """Whether the differences are truncated at zero, and the log ratios too if the numbers are positive."""
    scales = [(greater - lesser, step)]
    if lesser.min() > 0:
        scales.append((np.log(greater / lesser), step / float(np.median(greater))))
    are_related = np.corrcoef(lesser, greater)[0, 1] > RELATED
    looks = [NEAREST] if are_related else [NEAREST, VERY_NEAREST]
    return all(
        _is_truncated(np.sort(distances), scale_step, one_in, exceptions, threshold)
        for distances, scale_step in scales
        for one_in in looks
    )


def _is_truncated(ascending: Floats, step: float, one_in: int, exceptions: int, threshold: float) -> bool:
    """Whether distances from the limit crowd up to zero, so that a smooth tail would have crossed it in many rows.

    The counts in two bins beside zero foretell that in the bin beyond it. The first holds one in `one_in` of the rows.
    """
    width = (math.floor(ascending[len(ascending) // one_in] / step + 1e-6) + 1) * step  # a whole number of steps
    reaches_zero = ascending[len(ascending) // 200] <= width / 4
    if not reaches_zero:
        return False
    edges = np.arange(3) * width - step / 2
    first_bin, second_bin = np.diff(ascending.searchsorted(edges))
    decline = min(first_bin / max(second_bin, 1), 1)
    expected = first_bin * decline**2  # a normal tail falls ever faster
    chance_of_so_few = special.pdtr(exceptions, expected)  # Poisson
    return bool(chance_of_so_few < math.exp(-threshold * 0.6) and exceptions <= 0.1 * expected)


def _skew_evidence(positive: Floats) -> float:
    """The log likelihood of a gamma distribution, which starts at zero, less that of a normal."""
    mean_log = np.log(positive).mean()
    log_ratio = math.log(positive.mean()) - mean_log  # of the arithmetic mean to the geometric
    if not log_ratio > 1e-9:
        return 0.0
    shape = (3 - log_ratio + math.sqrt((log_ratio - 3) ** 2 + 24 * log_ratio)) / (12 * log_ratio)  # Minka (2002)
    gamma = shape * (math.log(shape) - log_ratio - 1) - special.gammaln(shape) - mean_log
    normal = -math.log(math.tau * math.e * positive.var()) / 2
    return float(len(positive) * (gamma - normal))
