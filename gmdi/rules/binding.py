"""A rule's tree as a formula over a table's columns: names become cells, and labels and dates become numbers."""

import ast
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gmdi.errors import BadInput
from gmdi.rules import algebra
from gmdi.rules.expressions import Absolute, Cell, Equal, Increasing, Less, Level, Node, slopes
from gmdi.rules.measures import Measure
from gmdi.rules.syntax import parse, refusal, signed_terms
from gmdi.tables import Column
from gmdi.tables.spelling import DAY

_COMPARISONS: dict[type[ast.cmpop], Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


@dataclass(frozen=True)
class Binder:
    """Reads formulas about one table's columns."""

    columns: Sequence[Column]
    position: Callable[[str], int]  # refuses a name that a formula cannot use
    measure: Callable[[int], Measure]

    @np.errstate(all="ignore")
    def formula(self, text: str) -> Node:
        """The truth that the text states, or a refusal that quotes it."""
        try:
            truth = self.truth(parse(text))
        except BadInput as error:
            raise refusal(text, error) from None
        if not truth.columns:
            raise refusal(text, "it depends on no column.")
        return truth

    @np.errstate(all="ignore")
    def sensitivities(self, node: Node) -> dict[int, float]:
        """By column: how far the node moves, in a typical row, when that column moves by its spread."""
        measures = {j: self.measure(j) for j in sorted(node.columns)}
        row = np.zeros((1, len(self.columns)))
        for j, measure in measures.items():
            row[0, j] = measure.typical + measure.spread / 7  # a typical value may be zero, where slopes mislead
        steps = {j: measure.spread / 100 for j, measure in measures.items()}
        derivatives = slopes(node, row, steps)[0].tolist()
        return {j: abs(slope) * measures[j].spread for j, slope in zip(measures, derivatives, strict=True)}

    def margin(self, left: Node, right: Node) -> float:
        """A difference between two nodes that is far below what their cells can show, and far above round-off."""
        effects_of_a_step = []
        magnitudes = []
        for side in (left, right):
            if not side.columns:
                continue
            for j, sensitivity in self.sensitivities(side).items():
                measure = self.measure(j)
                magnitudes.append(sensitivity * (abs(measure.typical) / measure.spread + 10))
                if sensitivity:
                    effects_of_a_step.append(sensitivity * min(measure.step / measure.spread, 1))
        return 1e-4 * min(effects_of_a_step, default=1.0) + 1e-11 * sum(magnitudes)

    def truth(self, tree: ast.expr) -> Node:
        """A part of a rule that must be true or false."""
        match tree:
            case ast.BoolOp(op=ast.And()):
                return algebra.all_of([self.truth(part) for part in tree.values])
            case ast.BoolOp(op=ast.Or()):
                return algebra.any_of([self.truth(part) for part in tree.values])
            case ast.UnaryOp(op=ast.Not()):
                return algebra.negation(self.truth(tree.operand))
            case ast.Compare():  # `a < b < c` is `a < b and b < c`
                links = zip([tree.left, *tree.comparators], tree.ops, tree.comparators, strict=False)
                return algebra.all_of([self._comparison(*link) for link in links])
            case ast.Name() if _is_flag(self._column(tree)):
                return self._comparison(tree, ast.Eq(), ast.Constant(True))
        raise BadInput("It needs a comparison, such as == or <=, wherever something is to be true or false.")

    def _comparison(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Node:
        if isinstance(op, ast.In):
            return self._membership(left, right)
        if isinstance(op, ast.NotIn):
            return algebra.negation(self._membership(left, right))
        if level_test := self._level_test(left, op, right):
            return level_test
        first, second = self._sides(left, op, right)
        margin = self.margin(first, second)
        match op:
            case ast.Eq():
                return Equal((first, second), margin)
            case ast.NotEq():
                return algebra.negation(Equal((first, second), margin))
            case ast.Lt():
                return Less((first, second), margin)
            case ast.Gt():
                return Less((second, first), margin)
            case ast.GtE():
                return algebra.negation(Less((first, second), margin))
            case _:
                return algebra.negation(Less((second, first), margin))

    def _membership(self, member: ast.expr, listed: ast.expr) -> Node:
        """`member in listed`. One constant may stand for a list of one."""
        if isinstance(listed, ast.List) and listed.elts:
            items = listed.elts
        elif _literal(listed) is not None:
            items = [listed]
        else:
            raise BadInput("`in` takes a list, such as ['a', 'b'].")
        return algebra.any_of([self._comparison(member, ast.Eq(), item) for item in items])

    def _level_test(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Level | None:
        """Which levels pass, if the comparison is between a category and one of its levels."""
        for column_side, literal_side, direction in [(left, right, 1), (right, left, -1)]:
            column = self._column(column_side)
            literal = _literal(literal_side)
            if not column or not column.levels or literal is None:
                continue
            if not _is_equality(op):
                if column.kind == "number" and not isinstance(literal, str):
                    continue  # levels that are numbers are ordered as numbers
                if column.type != "ordinal":
                    raise BadInput(
                        f"The levels of {column.name!r} have no order. Use ==, != or in, or make it ordinal."
                    )
            places_above_the_literal = np.arange(len(column.levels)) - column.to_number(literal)
            passes = _COMPARISONS[type(op)](direction * places_above_the_literal, 0)
            return Level((), self.position(column.name), tuple(passes.astype(float)))
        return None

    def _sides(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> tuple[Node, Node]:
        """The two numbers that a comparison compares. Two categories are compared by their labels."""
        first = self._column(left)
        second = self._column(right)
        if not (first and second and first.levels and second.levels and "label" in (first.kind, second.kind)):
            return self._side(left, compared_with=second), self._side(right, compared_with=first)
        share_an_order = first.type == second.type == "ordinal" and first.levels == second.levels
        if not (_is_equality(op) or share_an_order):
            raise BadInput(f"The levels of {first.name!r} and {second.name!r} share no order. Use == or !=.")
        labels = dict.fromkeys(first.levels + second.levels)
        codes = {label: float(code) for code, label in enumerate(labels)}
        return (
            Level((), self.position(first.name), tuple(codes[label] for label in first.levels)),
            Level((), self.position(second.name), tuple(codes[label] for label in second.levels)),
        )

    def _side(self, tree: ast.expr, compared_with: Column | None) -> Node:
        """Text is read as the column on the other side would read it, so that beside a date it is a date."""
        literal = _literal(tree)
        if compared_with and isinstance(literal, str):
            return algebra.constant(compared_with.to_number(literal) / unit_of(compared_with))
        if compared_with and compared_with.type == "datetime" and literal is not None:
            name = compared_with.name
            raise BadInput(f"Column {name!r} holds dates. Compare it with one in quotes, as '2024-01-31'.")
        return self.number(tree)

    def number(self, tree: ast.expr) -> Node:
        """A part of a rule that must be a number. A truth counts as 0 or 1."""
        match tree:
            case ast.Constant(value=str() as text):
                raise BadInput(f"The text {text[:60]!r} is not a number. Compare it with a column, or drop its quotes.")
            case ast.Constant(value=float() | bool() as number):
                return algebra.constant(float(number))
            case ast.Name():
                return self._cell(self.position(tree.id))
            case ast.UnaryOp(op=ast.UAdd()):
                return self.number(tree.operand)
            case ast.UnaryOp(op=ast.USub()):
                return algebra.scaled(self.number(tree.operand), -1)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return algebra.total([algebra.scaled(self.number(term), sign) for sign, term in signed_terms(tree)])
            case ast.BinOp(op=ast.Mult()):
                return algebra.product(self.number(tree.left), self.number(tree.right))
            case ast.BinOp(op=ast.Div()):
                reciprocal = algebra.power(self.number(tree.right), algebra.constant(-1))
                return algebra.product(self.number(tree.left), reciprocal)
            case ast.BinOp(op=ast.Pow()):
                return algebra.power(self.number(tree.left), self.number(tree.right))
            case ast.Call(func=ast.Name(id=function), args=[argument]):
                return algebra.folded(_call(function, self.number(argument)))
            case ast.List():
                raise BadInput("A list can only follow `in`.")
        return self.truth(tree)

    def _cell(self, j: int) -> Node:
        """A column as a number."""
        column = self.columns[j]
        if column.levels is None:
            return algebra.scaled(Cell((), j), 1 / unit_of(column))
        if column.kind == "number":
            return Level((), j, tuple(float(level) for level in column.levels))
        if _is_flag(column):
            return Level((), j, tuple(float(level.lower() == "true") for level in column.levels))
        raise BadInput(
            f"Column {column.name!r} has labels, not numbers. Compare it with one, such as {column.levels[0]!r}."
        )

    def _column(self, tree: ast.expr) -> Column | None:
        """The column, if the tree is only its name."""
        return self.columns[self.position(tree.id)] if isinstance(tree, ast.Name) else None


def unit_of(column: Column) -> float:
    """What a rule counts as 1, in the model's numbers: a rule has dates in days, and the model in seconds."""
    return DAY if column.type == "datetime" else 1


def _call(function: str, argument: Node) -> Node:
    match function:
        case "abs":
            return Absolute((argument,))
        case "log":
            return Increasing((argument,), "log")
        case "exp":
            return Increasing((argument,), "exp")
        case _:
            return Increasing((argument,), 0.5)  # sqrt


def _literal(tree: ast.expr) -> object:
    """The constant, if the tree is only one, with or without a minus sign. Otherwise None."""
    match tree:
        case ast.Constant():
            return tree.value
        case ast.UnaryOp(op=ast.USub()):
            operand = _literal(tree.operand)
            return -operand if isinstance(operand, float) else None
    return None


def _is_equality(op: ast.cmpop) -> bool:
    return isinstance(op, ast.Eq | ast.NotEq)


def _is_flag(column: Column | None) -> bool:
    """Whether it holds true and false, or 0 and 1, so that its name alone is a truth."""
    if column is None:
        return False
    if column.levels:
        return {level.lower() for level in column.levels} <= {"true", "false"}
    return column.type == "integer" and {column.min, column.max} <= {0, 1}
