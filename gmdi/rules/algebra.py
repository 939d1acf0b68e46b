"""Putting formulas together from their parts, as simply as they can be written, and taking them apart."""

import math
from collections.abc import Callable

import numpy as np

from gmdi.errors import BadInput
from gmdi.rules.expressions import Absolute, Both, Increasing, Level, Node, Number, Product, Reciprocal, Scaled, Sum
from gmdi.rules.syntax import GREATEST_POWER

GREATEST_CONSTANT = 1e150  # whose square is still finite


def constant(number: float) -> Number:
    """Refuses one that arithmetic could not work with."""
    _refuse_too_large(number)
    return Number((), float(number))


def folded(node: Node) -> Node:
    """The node, or its value if it depends on no column."""
    if node.columns:
        return node
    row_of_no_cells = np.empty((1, 0))
    return constant(node.value(row_of_no_cells)[0])


def scaled(node: Node, factor: float, offset: float = 0.0) -> Node:
    """`factor * node + offset`. Scalings of scalings are merged."""
    if isinstance(node, Scaled):
        offset = offset + factor * node.offset
        factor = factor * node.factor
        node = node.parts[0]
    _refuse_too_large(factor)
    if factor == 0:
        return constant(offset)
    if factor == 1 and offset == 0:
        return node
    return folded(Scaled((node,), factor, offset))


def total(terms: list[Node]) -> Node:
    return _balanced(Sum, terms)


def difference(left: Node, right: Node) -> Node:
    return Sum((left, scaled(right, -1)))


def product(left: Node, right: Node) -> Node:
    if isinstance(left, Number):
        return scaled(right, left.number)
    if isinstance(right, Number):
        return scaled(left, right.number)
    return Product((left, right))


def power(base: Node, exponent: Node) -> Node:
    """`base ** exponent`, out of increasing functions, which are easy to invert."""
    if not isinstance(exponent, Number):
        logarithm = folded(Increasing((base,), "log"))
        return Increasing((product(exponent, logarithm),), "exp")
    size = abs(exponent.number)
    if size > GREATEST_POWER:
        raise BadInput(f"The power {exponent.number:g} is beyond the limit of {GREATEST_POWER}.")
    if size == 0:
        return constant(1)
    if size % 2 == 0:
        base = Absolute((base,))
    raised = base if size == 1 else folded(Increasing((base,), size))
    return raised if exponent.number > 0 else folded(Reciprocal((raised,)))


def negation(truth: Node) -> Node:
    """One less the truth."""
    return scaled(truth, -1, 1)


def all_of(truths: list[Node]) -> Node:
    return _balanced(Both, truths)


def any_of(truths: list[Node]) -> Node:
    """Tests of one category become a single test, which can rule out any of its levels. Others go by De Morgan."""
    tests = [truth for truth in truths if isinstance(truth, Level) and truth.columns == truths[0].columns]
    if len(tests) == len(truths):
        passes_any = np.max([test.numbers for test in tests], axis=0)
        return Level((), tests[0].column, tuple(passes_any))
    return negation(all_of([negation(truth) for truth in truths]))


def conjuncts(truth: Node) -> list[Node]:
    """The truths that `and` joins."""
    if not isinstance(truth, Both):
        return [truth]
    return [conjunct for part in truth.parts for conjunct in conjuncts(part)]


def without_negation(truth: Node) -> tuple[Node, bool]:
    """What a truth negates, or else the truth itself; and whether it is a negation."""
    if isinstance(truth, Scaled):
        return truth.parts[0], True
    return truth, False


def _balanced(join: Callable[[tuple[Node, Node]], Node], parts: list[Node]) -> Node:
    """The parts joined in pairs, as a tree that stays shallow however many there are."""
    if len(parts) == 1:
        return parts[0]
    half = len(parts) // 2
    return folded(join((_balanced(join, parts[:half]), _balanced(join, parts[half:]))))


def _refuse_too_large(number: float) -> None:
    if not (math.isfinite(number) and abs(number) < GREATEST_CONSTANT):
        raise BadInput("A part of it has no finite value, or is too large.")
