"""Columns that show one thing: a class that was cut from a number, and flags that exclude each other."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gmdi.models import dependence
from gmdi.models.arrays import Floats
from gmdi.models.variables import Variable

EVIDENCE = 8.0  # minus the log of the chance that any pair of unrelated columns in the table looks tied
MOST_CLASSES = 24  # a column with more values is a number in its own right
NEAR_A_CUT = 5  # distinct values on each side of a cut, whose spread shows how wide a space is usual there
WIDEST_SPACE = 0.6  # at a cut, as a share of that spread. Classes that lie further apart are clusters
FEWEST_COMPLETE_ROWS = 30  # to believe that one of some flags is always set


def with_classes(values: Floats, variables: list[Variable]) -> list[Variable]:
    """A column whose levels hold adjoining ranges of a number becomes intervals of that number's coordinate."""
    tied = list(variables)
    numbers = [j for j, variable in enumerate(variables) if variable.has_coordinate and not variable.is_category]
    needed = _needed_evidence(len(variables))
    for j, variable in enumerate(variables):
        if variable.scale or not 2 <= len(variable.atoms) <= MOST_CLASSES or _is_a_source(j, tied):
            continue
        rows = np.flatnonzero(~np.isnan(values[:, j]))
        classes = variable.nearest_atom(values[rows, j])
        if not np.bincount(classes, minlength=len(variable.atoms)).all():
            continue
        for cuts in dependence.by_cuts(values[rows][:, numbers], classes):
            source = numbers[cuts.key]
            if tied[source].source is None and cuts.evidence > needed and _adjoin(values[rows, source], cuts):
                tied[j] = replace(variable, stretches=_intervals(variables[source], cuts), source=source)
                break
    return tied


def with_exclusions(values: Floats, variables: list[Variable]) -> list[Variable]:
    """Two-valued columns that are never set together become one factor: which of them is set, if any.

    Either value of a flag may be the one that counts as set. So flag f has two states, numbered 2 f and 2 f + 1.
    """
    flags = [
        j
        for j, variable in enumerate(variables)
        if variable.scale is None
        and len(variable.atoms) == 2
        and variable.source is None
        and not _is_a_source(j, variables)
    ]
    if len(flags) < 2:
        return variables
    in_state = np.column_stack([values[:, j] == atom for j in flags for atom in variables[j].atoms])
    tied = list(variables)
    for states in _exclusive_states(_surprises(in_state.astype(float)), _needed_evidence(len(flags))):
        members = [flags[state // 2] for state in states]
        is_complete = ~np.isnan(values[:, members]).any(axis=1)
        is_one_always_set = in_state[is_complete][:, states].any(axis=1).all()
        has_level_for_none = is_complete.sum() < FEWEST_COMPLETE_ROWS or not is_one_always_set
        levels = len(members) + 1 if has_level_for_none else len(members)
        for level, (j, state) in enumerate(zip(members, states, strict=True)):
            set_atom = state % 2
            outcome_of = [set_atom if other == level else 1 - set_atom for other in range(levels)]
            source = members[0] if level else None
            tied[j] = replace(variables[j], stretches=[], outcome_of=outcome_of, source=source)
    return tied


def _needed_evidence(columns: int) -> float:
    return EVIDENCE + 2 * math.log(columns)


def _is_a_source(j: int, variables: list[Variable]) -> bool:
    return any(variable.source == j for variable in variables)


def _either_side(cuts: dependence.Cuts) -> tuple[Floats, Floats]:
    """The observed numbers just below and just above each cut."""
    return np.sort(cuts.highs)[:-1], np.sort(cuts.lows)[1:]


def _adjoin(numbers: Floats, cuts: dependence.Cuts) -> bool:
    """Whether there are more numbers than classes, and no class lies apart from the next as a cluster would."""
    below, above = _either_side(cuts)
    distinct = np.unique(numbers[~np.isnan(numbers)])
    at = distinct.searchsorted(below)
    spread = distinct.take(at + 1 + NEAR_A_CUT, mode="clip") - distinct.take(at - NEAR_A_CUT, mode="clip")
    return len(distinct) > len(cuts.lows) and bool((above - below <= WIDEST_SPACE * spread).all())


def _intervals(number: Variable, cuts: dependence.Cuts) -> list[tuple[float, float]]:
    """Each class's interval of the number's coordinate. A cut lies halfway between the numbers on either side."""
    below, above = _either_side(cuts)
    ends = np.r_[-np.inf, number.below(above / 2 + below / 2), np.inf].tolist()
    return [(ends[rank], ends[rank + 1]) for rank in cuts.lows.argsort().argsort()]


def _surprises(in_state: Floats) -> Floats:
    """(states, states) how many rows would have both by chance, if none has; and otherwise minus infinity.

    For a Poisson count, that is minus the log of the chance that none has.
    """
    flags = in_state.shape[1] // 2
    both = in_state.T @ in_state
    two_by_two = both.reshape(flags, 2, flags, 2)
    margins = two_by_two.sum(axis=3).reshape(2 * flags, flags).repeat(2, axis=1)
    totals = two_by_two.sum(axis=(1, 3)).repeat(2, axis=0).repeat(2, axis=1)
    expected = margins * margins.T / np.maximum(totals, 1)
    flag_of = np.arange(2 * flags) // 2
    return np.where((both == 0) & (flag_of[:, None] != flag_of), expected, -np.inf)


def _exclusive_states(surprises: Floats, needed: float) -> Iterator[list[int]]:
    """Sets of states that exclude each other, grown greedily. A flag is in at most one of them."""
    surprises = surprises.copy()
    flag_of = np.arange(len(surprises)) // 2
    while (can_start := surprises.max(axis=1) > needed).any():
        support = surprises.clip(min=0).sum(axis=1)
        states = [int((support * can_start).argmax())]
        # Three states show that the set is real, and after them even a rare one may join it.
        while (joint := surprises[states].sum(axis=0)).max() > (needed if len(states) < 3 else 1):
            states.append(int(joint.argmax()))
        yield states
        is_taken = np.isin(flag_of, flag_of[states])
        surprises[is_taken] = -np.inf
        surprises[:, is_taken] = -np.inf
