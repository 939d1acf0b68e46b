"""How exactly a table's rows keep to an equality, and which of its whole numbers were rounded.

A count is exact: 3 does not stand for anything from 2.5 to 3.5. A percentage looks the same, but was rounded. So a
whole number is taken to be exact, unless the observed rows miss the equality by what only its rounding explains.
"""

import math
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from gmdi.rules.constraints import Formula
from gmdi.rules.domains import Domains
from gmdi.rules.expressions import Node, slopes

SLIPS = 0.02  # the share of rows that may miss an exact equality by less than their rounding


class Exactness(NamedTuple):
    """As the fields of a `Formula`."""

    is_rounded: bool
    exact: frozenset[int]


@np.errstate(all="ignore")
def exactness(formula: Formula, domains: Domains) -> Exactness:
    """What the rows that have all of a formula's cells show. Only an equality allows for rounding."""
    if not formula.residual:
        return Exactness(False, frozenset())
    space = domains.space
    whole = frozenset(j for j in formula.body.columns if space.measures[j].digits is None)
    tests = domains.take(formula.applies(domains) & ~domains.is_open(formula.columns).any(axis=1))
    if len(tests.lower):
        broken_if_exact = _count_broken(formula, tests, exact=frozenset(formula.body.columns))
        broken_if_rounded = _count_broken(formula, tests, exact=frozenset())
        is_rounded = broken_if_exact > broken_if_rounded + SLIPS * len(tests.lower)
    else:  # with no row to go by, only sums of whole numbers are taken to hold exactly
        is_rounded = not (formula.residual.is_linear and all(space.lattice(j) for j in formula.body.columns))
    if not is_rounded:
        return Exactness(False, whole)
    return Exactness(True, whole - _rounded_whole_numbers(formula, tests, whole))


def _rounded_whole_numbers(formula: Formula, tests: Domains, whole: frozenset[int]) -> frozenset[int]:
    """Of the sets of whole numbers whose rounding would explain the rows' misses, that which allows the least."""
    assert formula.residual
    room = _room_by_column(formula.residual, tests)
    broken_anyway = _count_broken(formula, tests, exact=frozenset())

    def explains(rounded: frozenset[int]) -> bool:
        exact = whole - rounded
        room_lost = sum(room[j] for j in exact)
        room_left = sum(room[j] for j in room if j not in exact)
        # Rounding that gave most of the room would show in many rows. Finer rounding shows in only a few.
        slips = SLIPS * len(tests.lower) if room_lost > room_left else 0
        return room_left > 0 and _count_broken(formula, tests, exact) <= broken_anyway + slips

    # Spare the coarsest first. Columns that count alike, as shares of a whole do, go together.
    coarsest_first = sorted(whole, key=lambda j: (-room[j], j))
    needed = whole
    for _, alike in groupby(coarsest_first, key=lambda j: f"{room[j]:.3g}"):
        fewer = needed - frozenset(alike)
        if explains(fewer):
            needed = fewer
    # Several fine columns can pass for one coarser column that was worked out from them, so each is tried alone too.
    alone = [frozenset([j]) for j in coarsest_first if explains(frozenset([j]))]
    return min([needed, *alone], key=lambda rounded: sum(room[j] for j in rounded))


def _room_by_column(residual: Node, tests: Domains) -> dict[int, float]:
    """How far each column's rounding could move an equality's residual, in the median row or else in a typical one."""
    measures = {j: tests.space.measures[j] for j in sorted(residual.columns)}
    rows = tests.lower
    if not len(rows):
        rows = np.zeros((1, rows.shape[1]))
        rows[0, list(measures)] = [measure.typical for measure in measures.values()]
    roundings = {j: measure.rounding(rows[:, j]) for j, measure in measures.items()}
    moves = abs(slopes(residual, rows, roundings)) * np.column_stack(list(roundings.values()))
    room = dict(zip(measures, np.median(moves, axis=0).tolist(), strict=True))
    for j in measures:
        if tests.space.columns[j].levels:  # a level is never rounded
            room[j] = 0.0
        elif not room[j]:  # as of a factor beside one that is mostly zero
            room[j] = math.ulp(0)
    return room


def _count_broken(formula: Formula, tests: Domains, exact: frozenset[int]) -> int:
    """How many rows break an equality if all its other columns were rounded."""
    return int(replace(formula, is_rounded=True, exact=exact).is_broken(tests).sum())
