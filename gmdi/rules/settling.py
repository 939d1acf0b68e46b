"""From proposed values to rows that obey the rules as they are written."""

from collections.abc import Mapping

import numpy as np

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.rules.deduction import propagate
from gmdi.rules.domains import Domains
from gmdi.rules.projection import project
from gmdi.rules.rulebook import Rulebook

COARSE = 0.02  # of its column's spread: a step that is large enough for its cell to be rounded before the others


@np.errstate(all="ignore")
def reconcile(book: Rulebook, domains: Domains, values: Floats, scales: Floats, at: Domains) -> Bools:
    """Make the equalities that apply `at` some cells hold, in place. Gives the rows in which a bound stood in the way.

    A lone open cell stays where it is, if rounding accounts for what it misses by.
    """
    is_stopped, points = np.zeros(len(values), bool), domains.at(values.copy())
    for system in book.systems:
        active = []
        for own in system.values():
            count = domains.open[:, sorted(own.body.columns)].sum(axis=1)
            misses = own.body.span(points, own.is_rounded).high < 0.5
            active.append(own.applies(at) & (count + misses > 1) & (count > 0))
        active_rows = np.array(active).T
        is_excused = (active_rows & domains.excused[:, list(system)]).any(axis=1)
        is_stopped |= project(list(system.values()), active_rows, domains, values, scales) & ~is_excused
    return is_stopped


@np.errstate(all="ignore")
def settle(book: Rulebook, domains: Domains, values: Floats, scales: Floats, chances: Mapping[int, Floats]) -> Floats:
    """The nearest rows that obey, with NaN in their blanks. `chances` are the probabilities of categories' levels.

    Until a row obeys, its surest open cell is fixed, and the rules narrow the others.
    """
    result, rows, values = values.copy(), np.arange(len(values)), values.copy()
    while len(rows):
        for j, own in chances.items():
            if own.shape[1] > 2:
                values[:, j] = (domains.allowed[j] * (own[rows] + 1e-12)).argmax(axis=1)
        values[:, book.ruled] = values.clip(domains.lower, domains.upper)[:, book.ruled]
        reconcile(book, domains, values, scales[rows], book.at(domains, domains.written(values)))
        points = book.at(domains, domains.written(values))
        result[rows] = np.where(points.absent, np.nan, points.lower)
        left = ~book.are_obeyed(points, book.constraints) & domains.open[:, book.ruled].any(axis=1)
        rows, values, domains, points = rows[left], values[left], domains.take(left), points.take(left)
        surest = _surest(book, domains, values, scales[rows], points, {j: own[rows] for j, own in chances.items()})
        for j in np.unique(surest).tolist():
            domains.fix(j, np.flatnonzero(surest == j), points.lower[surest == j, j])
        propagate(book, domains)
    return result


def _surest(
    book: Rulebook, domains: Domains, values: Floats, scales: Floats, points: Domains, chances: Mapping[int, Floats]
) -> Ints:
    """Among the cells of broken rules: levels and coarse numbers by how clear they are, and then the narrowest."""
    sureness, space = np.full(values.shape, -np.inf), domains.space
    for j, measure in space.measures.items():
        step = (space.lattice(j) or (0,))[0]
        if j in chances and chances[j].shape[1] > 2:
            own = domains.allowed[j] * chances[j]
            sureness[:, j] = own.max(axis=1) / (own.sum(axis=1) + 1e-12)
        elif step > COARSE * measure.spread:
            sureness[:, j] = 1 - np.minimum(abs(values[:, j] - points.lower[:, j]) / step, 0.5)
        else:
            sureness[:, j] = 0.5 if j in space.options else 0.1 * (step > 0) - np.arctan(scales[:, j] / measure.spread)
    for constraint, broken in zip(book.constraints, book.broken(points).T, strict=True):
        sureness[np.ix_(broken, constraint.columns)] += 10 * (sureness[np.ix_(broken, constraint.columns)] < 5)
    return np.asarray(np.where(domains.open, np.nan_to_num(sureness, neginf=-np.inf), -np.inf).argmax(axis=1))
