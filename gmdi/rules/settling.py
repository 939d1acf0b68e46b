"""From proposed values to rows that obey the rules as they are written."""

from collections.abc import Mapping

import numpy as np

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.rules.constraints import Formula
from gmdi.rules.deduction import propagate
from gmdi.rules.domains import Domains
from gmdi.rules.projection import project
from gmdi.rules.rulebook import Rulebook

COARSE = 0.02  # of its column's spread: a step that is large enough for its cell to be rounded before the others
MOST_STEPS = 20  # from its proposed value, within which a whole number that suits the rules is looked for
_NEAREST_FIRST = sorted(range(-MOST_STEPS, MOST_STEPS + 1), key=abs)
BROKEN_FIRST = 10  # more than any two cells' sureness differs by


@np.errstate(all="ignore")
def reconcile(book: Rulebook, domains: Domains, values: Floats, scales: Floats, judged_by: Domains) -> Bools:
    """Move `values` in place until the equalities hold. Gives the rows in which a bound stood in the way.

    `judged_by` has the cells that decide whether a conditional equality applies.
    """
    proposed = domains.at(values.copy())
    is_stopped = np.zeros(len(values), bool)
    for system in book.systems:
        equalities = list(system.values())
        active = np.column_stack(
            [equality.applies(judged_by) & _needs_solving(equality, domains, proposed) for equality in equalities]
        )
        is_excused = (active & domains.excused[:, list(system)]).any(axis=1)
        is_stopped |= project(equalities, active, domains, values, scales) & ~is_excused
    return is_stopped


@np.errstate(all="ignore")
def settle(
    book: Rulebook, domains: Domains, values: Floats, scales: Floats, probabilities: Mapping[int, Floats]
) -> Floats:
    """The nearest rows that obey, with NaN in their blanks. `probabilities` are those of categories' levels.

    Rounding a row that obeys may break a rule again. So until a row obeys as it is written, its surest open cell is
    fixed, and the rules narrow the others.
    """
    result = values.copy()
    # Two levels need no such care: their value is the probability of the second.
    factors = {j: levels for j, levels in probabilities.items() if levels.shape[1] > 2}
    values = values.copy()
    rows = np.arange(len(values))  # those that do not obey yet. `values` and `domains` have only these
    while len(rows):
        for j, levels in factors.items():
            values[:, j] = (domains.allowed[j] * (levels[rows] + 1e-12)).argmax(axis=1)
        values[:, book.ruled] = values.clip(domains.lower, domains.upper)[:, book.ruled]
        reconcile(book, domains, values, scales[rows], judged_by=book.completed(domains, domains.written(values)))
        written = book.completed(domains, domains.written(values))
        result[rows] = np.where(written.absent, np.nan, written.lower)

        is_unsettled = ~book.are_obeyed(written) & domains.is_open(book.ruled).any(axis=1)
        rows = rows[is_unsettled]
        values = values[is_unsettled]
        domains = domains.take(is_unsettled)
        written = written.take(is_unsettled)

        sureness = _sureness(domains, values, written, scales[rows], {j: levels[rows] for j, levels in factors.items()})
        surest = _surest_columns(book, domains, written, sureness)
        domains = _with_a_cell_fixed(book, domains, surest, written.lower)
    return result


def _with_a_cell_fixed(book: Rulebook, domains: Domains, columns: Ints, written: Floats) -> Domains:
    """The rows with each one's cell in `columns` (rows,) fixed as it is written, and the others narrowed.

    Among exact whole numbers that may be a dead end: at a price of 12.33, no whole cost goes with a count of 2. Such a
    row takes instead the nearest whole number that leads somewhere, in the coarsest column that has one.
    """
    fixed = domains.take(np.arange(len(written)))
    for j in np.unique(columns).tolist():
        chosen = np.flatnonzero(columns == j)
        fixed.fix(j, chosen, written[chosen, j])
    propagate(book, fixed)

    is_stuck = _are_dead_ends(book, fixed) & ~domains.conflict
    for j in book.exact_columns:
        lattice = domains.space.lattice(j)
        for steps in _NEAREST_FIRST:
            rows = np.flatnonzero(is_stuck & domains.is_open(j))
            if not lattice or not len(rows):
                break
            tried = domains.take(rows)
            tried.fix(j, np.arange(len(rows)), domains.nearest(j, rows, written[rows, j] + steps * lattice.step))
            propagate(book, tried)
            leads_on = ~_are_dead_ends(book, tried)
            fixed.put(rows[leads_on], tried.take(leads_on))
            is_stuck[rows[leads_on]] = False
    return fixed


def _are_dead_ends(book: Rulebook, domains: Domains) -> Bools:
    """(rows,) whether no values of the open cells can obey the constraints from which a row is not excused."""
    return np.asarray(domains.conflict | (book.broken(domains) & ~domains.excused).any(axis=1))


def _needs_solving(equality: Formula, domains: Domains, proposed: Domains) -> Bools:
    """A lone open cell stays where it is, if rounding accounts for what it misses by."""
    open_cells = domains.is_open(sorted(equality.body.columns)).sum(axis=1)
    misses = equality.truth(proposed).is_false
    return np.asarray((open_cells > 1) | ((open_cells == 1) & misses))


def _sureness(
    domains: Domains, values: Floats, written: Domains, scales: Floats, factors: Mapping[int, Floats]
) -> Floats:
    """(rows, columns) how safely each cell can be fixed as it is written.

    Levels and coarse numbers come first, by how clear they are. Fine numbers can take up what those leave, so they come
    last, and the narrowest of them first.
    """
    sureness = np.full(values.shape, -np.inf)
    for j, measure in domains.space.measures.items():
        lattice = domains.space.lattice(j)
        if j in factors:
            allowed_levels = domains.allowed[j] * factors[j]
            sureness[:, j] = allowed_levels.max(axis=1) / (allowed_levels.sum(axis=1) + 1e-12)
        elif lattice and lattice.step > COARSE * measure.spread:
            steps_rounded = abs(values[:, j] - written.lower[:, j]) / lattice.step
            sureness[:, j] = 1 - np.minimum(steps_rounded, 0.5)
        elif j in domains.space.options:
            sureness[:, j] = 0.5
        else:
            head_start = 0.1 if lattice else 0.0
            sureness[:, j] = head_start - np.arctan(scales[:, j] / measure.spread)
    return sureness


def _surest_columns(book: Rulebook, domains: Domains, written: Domains, sureness: Floats) -> Ints:
    """(rows,) the column of each row's surest open cell, among those of broken constraints if it has any."""
    is_in_a_broken_constraint = np.zeros(sureness.shape, bool)
    for constraint, is_broken in zip(book.constraints, book.broken(written).T, strict=True):
        is_in_a_broken_constraint[np.ix_(is_broken, constraint.columns)] = True
    priority = np.where(is_in_a_broken_constraint, sureness + BROKEN_FIRST, sureness)
    priority = np.nan_to_num(priority, neginf=-np.inf)
    return np.asarray(np.where(domains.open, priority, -np.inf).argmax(axis=1))
