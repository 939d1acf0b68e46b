"""Differences between ordered columns, as further variables of the model.

A stay of two hours is lost beside arrivals that spread over years, so the model is given the stay itself.
"""

from collections.abc import Iterator

import numpy as np

from gmdi.models.arrays import Floats
from gmdi.rules.algebra import without_negation
from gmdi.rules.constraints import Constraint, Formula
from gmdi.rules.expressions import Cell, Less, Node, Scaled
from gmdi.rules.findings import Difference
from gmdi.rules.measures import measure
from gmdi.rules.rulebook import Rulebook
from gmdi.rules.wording import name_of
from gmdi.tables import Column

CLOSE = 0.15  # of a column's spread: a difference that varies less would be lost beside it
FEWEST_DIFFERENCES = 10


def differences(book: Rulebook, values: Floats) -> Iterator[tuple[Difference, Floats]]:
    """Those that are worth modelling, each with its value in each row."""
    pairs = {pair for constraint in book.constraints if (pair := _ordered_pair(constraint))}
    for earlier, later in sorted(pairs):
        are_equal = (later, earlier) in pairs
        share_an_equality = any({earlier, later} <= equality.body.columns for equality in book.equalities.values())
        if are_equal or share_an_equality or any(_counts_months(book.columns[j]) for j in (earlier, later)):
            continue
        difference = _difference(book, earlier, later)
        cells = (values[:, later] - values[:, earlier]) / difference.unit
        cells = np.where(cells >= 0, cells, np.nan)  # a row that breaks the order has none
        spread = measure(difference.column, cells).spread * difference.unit
        would_be_lost = spread < CLOSE * min(book.space.measures[j].spread for j in (earlier, later))
        has_a_free_name = difference.column.name not in book.positions
        if would_be_lost and has_a_free_name and np.isfinite(cells).sum() >= FEWEST_DIFFERENCES:
            yield difference, cells


def _difference(book: Rulebook, earlier: int, later: int) -> Difference:
    """It counts whole steps if the two columns have the same ones."""
    earlier_name = book.columns[earlier].name
    later_name = book.columns[later].name
    name = f"{name_of(later_name)} - {name_of(earlier_name)}"
    lattice = book.space.lattice(earlier)
    if lattice and lattice.step >= 1 and lattice == book.space.lattice(later):
        column = Column(name=name, type="integer", min=0)
        unit = lattice.step
    else:
        column = Column(name=name, type="continuous", min=0)
        unit = 1.0
    return Difference(column=column, earlier=earlier_name, later=later_name, unit=unit)


def _ordered_pair(constraint: Constraint) -> tuple[int, int] | None:
    """The lesser and the greater column, if the constraint says only that."""
    if not isinstance(constraint, Formula) or constraint.condition:
        return None
    comparison, is_negated = without_negation(constraint.body)
    if not isinstance(comparison, Less):
        return None
    sides = comparison.parts[::-1] if is_negated else comparison.parts
    lesser, lesser_factor = _without_factor(sides[0])
    greater, greater_factor = _without_factor(sides[1])
    if type(lesser) is Cell and type(greater) is Cell and lesser != greater and lesser_factor == greater_factor > 0:
        return lesser.column, greater.column
    return None


def _without_factor(node: Node) -> tuple[Node, float]:
    """A multiple's part and its factor. A date is a multiple of its cell, since rules count days."""
    if isinstance(node, Scaled) and not node.offset:
        return node.parts[0], node.factor
    return node, 1.0


def _counts_months(column: Column) -> bool:
    """Months are of unequal lengths, so their differences have no unit."""
    return column.type == "datetime" and column.spelling.text and "d" not in column.spelling.pattern
