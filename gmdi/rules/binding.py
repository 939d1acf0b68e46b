"""A rule's tree as a formula over a table's columns."""

import ast
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gmdi.errors import BadInput
from gmdi.rules import expressions as nodes
from gmdi.rules.expressions import Node, Number
from gmdi.rules.measures import Measure
from gmdi.rules.syntax import GREATEST_POWER, parse, refusal, terms_of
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
    columns: Sequence[Column]
    position: Callable[[str], int]  # refuses a name that a formula cannot use
    measure: Callable[[int], Measure]

    @np.errstate(all="ignore")
    def formula(self, text: str) -> Node:
        tree = parse(text)
        try:
            node = self._truth(tree)
        except BadInput as error:
            raise refusal(text, str(error)[0].lower() + str(error)[1:]) from None
        if not node.columns:
            raise refusal(text, "it depends on no column.")
        return node

    def sizes(self, node: Node) -> dict[int, float]:
        """By how much each column's spread moves a node, in a typical row."""
        measures, row = {j: self.measure(j) for j in sorted(node.columns)}, np.zeros((1, len(self.columns)))
        row[0, list(measures)] = [own.typical + own.spread / 7 for own in measures.values()]
        with np.errstate(all="ignore"):
            slopes = nodes.slopes(node, row, {j: own.spread / 100 for j, own in measures.items()})[0]
        return {j: abs(slope) * own.spread for (j, own), slope in zip(measures.items(), slopes.tolist(), strict=True)}

    def margin(self, a: Node, b: Node) -> float:
        """A difference between two nodes that is far below what their cells can show, and far above round-off."""
        own = [(self.measure(j), size) for side in (a, b) if side.columns for j, size in self.sizes(side).items()]
        finest = min((size * min(m.step / m.spread, 1) for m, size in own if size), default=1.0)
        return 1e-4 * finest + 1e-11 * sum(size * (abs(m.typical) / m.spread + 10) for m, size in own)

    def _truth(self, tree: ast.expr) -> Node:
        match tree:
            case ast.BoolOp(op=ast.And()):
                return _joined(nodes.Both, [self._truth(part) for part in tree.values])
            case ast.BoolOp():
                return _any([self._truth(part) for part in tree.values])
            case ast.UnaryOp(op=ast.Not()):
                return _not(self._truth(tree.operand))
            case ast.Compare():
                pairs = zip([tree.left, *tree.comparators], tree.ops, tree.comparators, strict=False)
                return _joined(nodes.Both, [self._comparison(*pair) for pair in pairs])
            case ast.Name() if _is_flag(self._column(tree)):
                return self._comparison(tree, ast.Eq(), ast.Constant(True))
        raise BadInput("It needs a comparison, such as == or <=, wherever something is to be true or false.")

    def _comparison(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> Node:
        if isinstance(op, ast.In | ast.NotIn):
            items = right.elts if isinstance(right, ast.List) else [right] if _literal(right) is not None else []
            if not items:
                raise BadInput("`in` takes a list, such as ['a', 'b'].")
            among = _any([self._comparison(left, ast.Eq(), item) for item in items])
            return among if isinstance(op, ast.In) else _not(among)
        compare, is_equality = _COMPARISONS[type(op)], isinstance(op, ast.Eq | ast.NotEq)
        for own, other, sign in [(left, right, 1), (right, left, -1)]:
            column, literal = self._column(own), _literal(other)
            if column and column.levels and literal is not None and (is_equality or not _are_numbers(column, literal)):
                if column.type != "ordinal" and not is_equality:
                    raise BadInput(
                        f"The levels of {column.name!r} have no order. Use ==, != or in, or make it ordinal."
                    )
                places = sign * (np.arange(len(column.levels)) - column.to_number(literal))
                return nodes.Level((), self.position(column.name), tuple(1.0 * compare(places, 0)))
        a, b = self._sides(left, right, is_equality)
        margin = self.margin(a, b)
        if is_equality:
            return nodes.Equal((a, b), margin) if isinstance(op, ast.Eq) else _not(nodes.Equal((a, b), margin))
        less = nodes.Less((a, b) if isinstance(op, ast.Lt | ast.GtE) else (b, a), margin)
        return less if isinstance(op, ast.Lt | ast.Gt) else _not(less)

    def _sides(self, left: ast.expr, right: ast.expr, is_equality: bool) -> tuple[Node, Node]:
        """Two categories are compared by their labels, and text beside a date is a date."""
        first, second = self._column(left), self._column(right)
        if first and second and first.levels and second.levels and "label" in (first.kind, second.kind):
            if not (is_equality or (first.type == second.type == "ordinal" and first.levels == second.levels)):
                raise BadInput(f"The levels of {first.name!r} and {second.name!r} share no order. Use == or !=.")
            codes = {label: float(code) for code, label in enumerate(dict.fromkeys(first.levels + second.levels))}
            a, b = (
                nodes.Level((), self.position(c.name), tuple(codes[x] for x in c.levels or ())) for c in (first, second)
            )
            return a, b
        sides: list[Node] = []
        for own, other in [(left, second), (right, first)]:
            if other and isinstance(literal := _literal(own), str):
                sides.append(_constant(other.to_number(literal) / (DAY if other.type == "datetime" else 1)))
            elif other and other.type == "datetime" and literal is not None:
                raise BadInput(f"Column {other.name!r} holds dates. Compare it with one in quotes, as '2024-01-31'.")
            else:
                sides.append(self._number(own))
        return sides[0], sides[1]

    def _number(self, tree: ast.expr) -> Node:
        match tree:
            case ast.Constant(value=str() as text):
                raise BadInput(f"The text {text[:60]!r} is not a number. Compare it with a column, or drop its quotes.")
            case ast.Constant(value=float() | bool() as number):
                return _constant(float(number))
            case ast.Name():
                return self._cell(self.position(tree.id))
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                return _scaled(self._number(tree.operand), -1 if isinstance(tree.op, ast.USub) else 1)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return _joined(nodes.Sum, [_scaled(self._number(term), sign) for sign, term in terms_of(tree)])
            case ast.BinOp(op=ast.Pow()):
                return _power(self._number(tree.left), self._number(tree.right))
            case ast.BinOp():
                right = self._number(tree.right)
                return _times(
                    self._number(tree.left), _power(right, _constant(-1)) if isinstance(tree.op, ast.Div) else right
                )
            case ast.Call(func=ast.Name(id=name), args=[argument]):
                inner = (self._number(argument),)
                if name == "abs":
                    return _folded(nodes.Absolute(inner))
                return _folded(nodes.Rising(inner, "log" if name == "log" else "exp" if name == "exp" else 0.5))
            case ast.List():
                raise BadInput("A list can only follow `in`.")
        return self._truth(tree)

    def _cell(self, j: int) -> Node:
        column = self.columns[j]
        if column.levels is None:
            return _scaled(nodes.Cell((), j), 1 / DAY if column.type == "datetime" else 1)
        if column.kind == "number":
            return nodes.Level((), j, tuple(map(float, column.levels)))
        if _is_flag(column):
            return nodes.Level((), j, tuple(float(level.lower() == "true") for level in column.levels))
        raise BadInput(
            f"Column {column.name!r} has labels, not numbers. Compare it with one, such as {column.levels[0]!r}."
        )

    def _column(self, tree: ast.expr) -> Column | None:
        return self.columns[self.position(tree.id)] if isinstance(tree, ast.Name) else None


def difference(a: Node, b: Node) -> Node:
    return nodes.Sum((a, _scaled(b, -1)))


def conjuncts(node: Node) -> list[Node]:
    return [inner for part in node.parts for inner in conjuncts(part)] if isinstance(node, nodes.Both) else [node]


def _literal(tree: ast.expr) -> object:
    if (
        isinstance(tree, ast.UnaryOp)
        and isinstance(tree.op, ast.USub)
        and isinstance(x := _literal(tree.operand), float)
    ):
        return -x
    return tree.value if isinstance(tree, ast.Constant) else None


def _are_numbers(column: Column, literal: object) -> bool:
    return column.kind == "number" and not isinstance(literal, str)


def _is_flag(column: Column | None) -> bool:
    if column and column.levels:
        return {level.lower() for level in column.levels} <= {"true", "false"}
    return column is not None and column.type == "integer" and {column.min, column.max} <= {0, 1}


def _constant(number: float) -> Number:
    if not (math.isfinite(number) and abs(number) < 1e150):
        raise BadInput("A part of it has no finite value, or is too large.")
    return Number((), float(number))


def _folded(node: Node) -> Node:
    return node if node.columns else _constant(node.value(np.empty((1, 0)))[0])


def _scaled(node: Node, factor: float, offset: float = 0.0) -> Node:
    if isinstance(node, nodes.Scaled):
        factor, offset, node = factor * node.factor, offset + factor * node.offset, node.parts[0]
    if _constant(factor).number == 0:
        return _constant(offset)
    return node if (factor, offset) == (1, 0) else _folded(nodes.Scaled((node,), factor, offset))


def _times(a: Node, b: Node) -> Node:
    if isinstance(a, Number):
        return _scaled(b, a.number)
    return _scaled(a, b.number) if isinstance(b, Number) else nodes.Product((a, b))


def _power(base: Node, exponent: Node) -> Node:
    if not isinstance(exponent, Number):
        return nodes.Rising((_times(exponent, _folded(nodes.Rising((base,), "log"))),), "exp")
    if (power := abs(exponent.number)) > GREATEST_POWER:
        raise BadInput(f"The power {exponent.number:g} is beyond the limit of {GREATEST_POWER}.")
    if power == 0:
        return _constant(1)
    if power != 1:
        base = _folded(nodes.Rising((nodes.Absolute((base,)) if power % 2 == 0 else base,), power))
    return base if exponent.number > 0 else _folded(nodes.Reciprocal((base,)))


def _not(node: Node) -> Node:
    return _scaled(node, -1, 1)


def _any(parts: list[Node]) -> Node:
    levels = [part for part in parts if isinstance(part, nodes.Level) and part.columns == parts[0].columns]
    if len(levels) == len(parts):
        return nodes.Level((), levels[0].column, tuple(np.max([level.numbers for level in levels], axis=0)))
    return _not(_joined(nodes.Both, [_not(part) for part in parts]))


def _joined(kind: Callable[[tuple[Node, Node]], Node], parts: list[Node]) -> Node:
    """As a balanced tree, which stays shallow however many there are."""
    half = len(parts) // 2
    return _folded(kind((_joined(kind, parts[:half]), _joined(kind, parts[half:])))) if half else parts[0]
