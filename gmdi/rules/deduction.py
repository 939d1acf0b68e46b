"""What the rules say of a row's gaps, given its other cells: a value, or bounds, or some levels.

This is constraint propagation: each constraint in turn narrows its open cells, until none changes.
"""

import numpy as np

from gmdi.models.arrays import Bools, Floats
from gmdi.models.known import Known
from gmdi.rules.constraints import Formula, Skipped
from gmdi.rules.domains import Domains
from gmdi.rules.projection import project
from gmdi.rules.rulebook import Rulebook

MOST_PASSES = 8
NARROW = 0.3  # of a column's spread. A cell that rounding leaves less room than this is fixed, and not modelled


def deduce(book: Rulebook, known: Known) -> Domains:
    """What each cell may be under the rules.

    Where a rule needs a value that the model would not give, such as a negative one, the rule wins.
    """
    domains = _deduce_within(book, known, book.usual_limits)
    conflicting = np.flatnonzero(domains.conflict)
    if len(conflicting):
        domains.put(conflicting, _deduce_within(book, known.take(conflicting), book.declared_limits))
    return domains


@np.errstate(all="ignore")
def unmet_rules(book: Rulebook, known: Known) -> Bools:
    """(rows, rules) those that cannot hold in a row beside the others, whatever its gaps are filled with."""
    unmet = np.zeros((len(known.values), len(book.constraints)), bool)
    for batch in book.batches(len(unmet)):
        domains = deduce(book, known.take(batch))
        unmet[batch] = domains.excused
        # A cell that has no value left stays open, so its constraint does not look broken. Narrowing again shows it.
        conflicting = np.flatnonzero(domains.conflict)
        if not len(conflicting):
            continue
        for place, constraint in enumerate(book.constraints):
            probe = domains.take(conflicting)
            probe.conflict[:] = False
            constraint.narrow(probe, where=np.ones(len(conflicting), bool))
            unmet[batch.start + conflicting, place] |= probe.conflict
    return book.by_rule(unmet)


@np.errstate(all="ignore")
def assuming(book: Rulebook, domains: Domains, rows: Bools, skip: Skipped, *, is_skipped: bool) -> Domains:
    """A copy of some rows, with all that follows if a skip's condition is true, or if it is false."""
    assumed = domains.take(rows)
    skip.assume(assumed, is_skipped, where=np.ones(len(assumed.lower), bool))
    propagate(book, assumed)
    return assumed


@np.errstate(all="ignore")
def propagate(book: Rulebook, domains: Domains) -> None:
    """Narrow the open cells in place, until the rules say no more."""
    rows = np.flatnonzero(domains.is_open(book.ruled).any(axis=1))
    for _ in range(MOST_PASSES):
        if not len(rows):
            break
        narrowed = domains.take(rows)
        before = _snapshot(book, narrowed)
        _narrow_once(book, narrowed)
        domains.put(rows, narrowed)
        has_changed = (_snapshot(book, narrowed) != before).any(axis=1)
        rows = rows[has_changed & narrowed.is_open(book.ruled).any(axis=1)]


def _deduce_within(book: Rulebook, known: Known, limits: Floats) -> Domains:
    """A row is excused from a constraint that it cannot obey. That is a conflict if the constraint has a gap."""
    domains = book.domains(known, limits)
    propagate(book, domains)
    domains.excused = book.broken(domains)
    for constraint, is_broken in zip(book.constraints, domains.excused.T, strict=True):
        domains.conflict |= is_broken & domains.gaps[:, constraint.columns].any(axis=1)
    return domains


def _narrow_once(book: Rulebook, domains: Domains) -> None:
    for constraint, is_excused in zip(book.constraints, domains.excused.T, strict=True):
        where = domains.is_open(constraint.columns).any(axis=1) & ~is_excused
        if not where.any():
            continue
        constraint.narrow(domains, where)
        if isinstance(constraint, Formula) and constraint.is_rounded:
            _fix_last_open_cell(constraint, domains, where)
    book.mark_blanks(domains)


def _snapshot(book: Rulebook, domains: Domains) -> Floats:
    """Some numbers for each row that change whenever one of its cells is narrowed."""
    option_counts = [allowed.sum(axis=1) for allowed in domains.allowed.values()]
    return np.nan_to_num(np.column_stack([domains.lower[:, book.ruled], domains.upper[:, book.ruled], *option_counts]))


def _fix_last_open_cell(equality: Formula, domains: Domains, where: Bools) -> None:
    """Fix a rounded equality's last open cell at the value that the others give, as they are written.

    Narrowing alone leaves it a small interval, which is kept as its `rounding`.
    """
    columns = sorted(equality.body.columns)
    widths = domains.upper[:, columns] - domains.lower[:, columns]
    is_open = widths > 0
    is_narrow = widths <= [NARROW * domains.space.measures[j].spread for j in columns]
    is_solvable = where & equality.applies(domains) & (is_open.sum(axis=1) == 1)
    is_last = is_open & is_narrow & is_solvable[:, None]
    rows = np.flatnonzero(is_last.any(axis=1))
    if not len(rows):
        return

    unsolved = domains.take(rows)
    solution = unsolved.lower / 2 + unsolved.upper / 2
    project([equality], np.ones((len(rows), 1), bool), unsolved, solution, scales=np.ones(solution.shape))
    for j, is_solved in zip(columns, is_last[rows].T, strict=True):
        solved_rows = rows[is_solved]
        value = domains.nearest(j, solved_rows, solution[is_solved, j])
        room_below = value - unsolved.lower[is_solved, j]
        room_above = unsolved.upper[is_solved, j] - value
        domains.rounding[solved_rows, j] = np.maximum(room_below, room_above)
        domains.fix(j, solved_rows, value)
