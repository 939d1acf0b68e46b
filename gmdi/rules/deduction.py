"""What the rules say of a row's gaps, given its other cells: a value, or bounds, or some levels."""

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
    """Where a rule needs a value that the model would not give, such as a negative one, the rule wins."""
    domains = _within(book, known, book.usual_limits)
    if domains.conflict.any():
        rows = np.flatnonzero(domains.conflict)
        domains.put(rows, _within(book, known.take(rows), book.declared_limits))
    return domains


def assuming(book: Rulebook, domains: Domains, rows: Bools, skip: Skipped, truth: bool) -> Domains:
    """Some of the rows, with a skip's condition taken to be true or false."""
    part = domains.take(rows)
    with np.errstate(all="ignore"):
        skip.assume(part, truth, np.ones(len(part.lower), bool))
    propagate(book, part)
    return part


@np.errstate(all="ignore")
def propagate(book: Rulebook, domains: Domains) -> None:
    """Narrow the open cells, until the rules say no more."""
    rows = np.flatnonzero(domains.open[:, book.ruled].any(axis=1))
    for _ in range(MOST_PASSES):
        if not len(rows):
            break
        part = domains.take(rows)
        before = _state(book, part)
        for constraint, excused in zip(book.constraints, part.excused.T, strict=True):
            columns = constraint.columns
            if (where := (part.lower[:, columns] < part.upper[:, columns]).any(axis=1) & ~excused).any():
                constraint.narrow(part, where)
                if isinstance(constraint, Formula) and constraint.is_rounded:
                    _solve(constraint, part, where)
        book.mark_blanks(part)
        domains.put(rows, part)
        rows = rows[(_state(book, part) != before).any(axis=1) & part.open[:, book.ruled].any(axis=1)]


def _within(book: Rulebook, known: Known, limits: Floats) -> Domains:
    domains = book.domains(known, limits)
    propagate(book, domains)
    domains.excused = book.broken(domains)
    for constraint, broken in zip(book.constraints, domains.excused.T, strict=True):
        domains.conflict |= broken & domains.gaps[:, constraint.columns].any(axis=1)
    return domains


def _state(book: Rulebook, domains: Domains) -> Floats:
    counts = [own.sum(axis=1) for own in domains.allowed.values()]
    return np.nan_to_num(np.column_stack([domains.lower[:, book.ruled], domains.upper[:, book.ruled], *counts]))


def _solve(equality: Formula, domains: Domains, where: Bools) -> None:
    """Fix an equality's last open cell at the value that the others give, as they are written."""
    columns, space = sorted(equality.body.columns), domains.space
    widths, measures = (domains.upper - domains.lower)[:, columns], [space.measures[j] for j in columns]
    is_last = (widths > 0) & ((widths > 0).sum(axis=1) == 1)[:, None] & (where & equality.applies(domains))[:, None]
    is_last &= widths <= [NARROW * own.spread for own in measures]
    if not len(rows := np.flatnonzero(is_last.any(axis=1))):
        return
    part = domains.take(rows)
    values = part.lower / 2 + part.upper / 2
    project([equality], np.ones((len(rows), 1), bool), part, values, np.ones(values.shape))
    for j, own in zip(columns, is_last[rows].T, strict=True):
        value = domains.nearest(j, rows[own], values[own, j])
        domains.rounding[rows[own], j] = np.maximum(value - part.lower[own, j], part.upper[own, j] - value)
        domains.fix(j, rows[own], value)
