"""Formulas over a row's cells, as trees of nodes. A truth is the number 0 or 1.

Besides its value, a node gives the interval in which it must lie (`span`), and passes a narrower interval back down to
the cells (`narrow`). That is the HC4 algorithm of Benhamou, Goualard, Granvilliers and Puget (1999). It is what makes
a rule work in every direction. Callers silence NumPy's warnings: an undefined result is NaN, and says nothing.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from gmdi.models.arrays import Bools, Floats
from gmdi.rules.domains import Domains

Numbers = Any  # an array with one for each row, or one number for all
Interval = tuple[Numbers, Numbers]  # the least and the greatest value

NOISE = 1e-3  # of a comparison's margin: what arithmetic may have lost
TINY = 1e-9  # what arithmetic may have lost of a truth, or of a level's number


class Span(NamedTuple):
    """The interval in which a node must lie, with those of its parts."""

    low: Numbers
    high: Numbers
    parts: tuple["Span", ...] = ()
    is_rounded: bool = False  # of a cell: whether the interval was widened by its rounding

    @property
    def interval(self) -> Interval:
        return self.low, self.high

    @property
    def is_true(self) -> Numbers:
        """Where a truth holds whatever the open cells may be."""
        return self.low > 0.5

    @property
    def is_false(self) -> Numbers:
        """Where a truth fails whatever the open cells may be."""
        return self.high < 0.5

    @property
    def may_be_true(self) -> Numbers:
        return self.high > 0.5

    @property
    def may_be_false(self) -> Numbers:
        return self.low < 0.5


@dataclass(frozen=True)
class Node(ABC):
    parts: tuple["Node", ...]

    @abstractmethod
    def value(self, rows: Floats) -> Numbers:
        """Its value in each of some complete rows."""

    def span(self, domains: Domains, rounded: Collection[int] = ()) -> Span:
        """The forward pass. A cell of a `rounded` column stands for any number that would be written as it is."""
        parts = tuple(part.span(domains, rounded) for part in self.parts)
        low, high = self._forward(*parts)
        return Span(*_unbounded_if_undefined(low, high), parts)

    def narrow(self, domains: Domains, span: Span, low: Numbers, high: Numbers, where: Bools) -> None:
        """The backward pass: confine the cells of some rows to what lets the node lie between `low` and `high`."""
        intervals = self._backward(low, high, *span.parts)
        for part, part_span, interval in zip(self.parts, span.parts, intervals, strict=True):
            part.narrow(domains, part_span, *_unbounded_if_undefined(*interval), where)

    @property
    def columns(self) -> set[int]:
        """The positions of the columns that it depends on."""
        return set().union(*(part.columns for part in self.parts))

    @property
    def is_linear(self) -> bool:
        return isinstance(self, Scaled | Sum | Cell | Number) and all(part.is_linear for part in self.parts)

    def _forward(self, *parts: Span) -> Interval:
        """Its interval, from those of its parts."""
        return -np.inf, np.inf

    def _backward(self, low: Numbers, high: Numbers, *parts: Span) -> list[Interval]:
        """Each part's interval, from the node's and those of the other parts."""
        return []


@dataclass(frozen=True)
class Number(Node):
    """A constant."""

    number: float

    def value(self, rows: Floats) -> Numbers:
        return np.full(len(rows), self.number)

    def _forward(self, *parts: Span) -> Interval:
        return self.number, self.number


@dataclass(frozen=True)
class Cell(Node):
    """A column's cell, in the model's numbers."""

    column: int

    def value(self, rows: Floats) -> Numbers:
        return rows[:, self.column]

    def span(self, domains: Domains, rounded: Collection[int] = ()) -> Span:
        low = domains.lower[:, self.column].copy()
        high = domains.upper[:, self.column].copy()
        is_rounded = self.column in rounded
        if is_rounded:
            low, high = self._widened_by_rounding(domains, low, high)
        return Span(low, high, is_rounded=is_rounded)

    def narrow(self, domains: Domains, span: Span, low: Numbers, high: Numbers, where: Bools) -> None:
        if span.is_rounded:
            low, high = self._widened_by_rounding(domains, low, high)
        domains.confine(self.column, low, high, where)

    @property
    def columns(self) -> set[int]:
        return {self.column}

    def _widened_by_rounding(self, domains: Domains, low: Numbers, high: Numbers) -> Interval:
        measure = domains.space.measures[self.column]
        return low - measure.rounding(low), high + measure.rounding(high)


@dataclass(frozen=True)
class Level(Cell):
    """A number for each level of a category: the level's own value, or whether it passes a comparison."""

    numbers: tuple[float, ...]

    @property
    def is_linear(self) -> bool:
        return len(self.numbers) <= 2

    def value(self, rows: Floats) -> Numbers:
        codes = rows[:, self.column]
        if len(self.numbers) == 2:  # a straight line, so that the code may be the second level's probability
            first, second = self.numbers
            return first + (second - first) * codes
        return np.interp(codes, np.arange(len(self.numbers)), self.numbers)

    def span(self, domains: Domains, rounded: Collection[int] = ()) -> Span:
        low = self.value(domains.lower)
        high = low.copy()
        open_rows = np.flatnonzero(domains.is_open(self.column))
        if len(open_rows):
            possible = np.where(domains.allowed[self.column][open_rows], self.numbers, np.nan)
            low[open_rows] = np.fmin.reduce(possible, axis=1)
            high[open_rows] = np.fmax.reduce(possible, axis=1)
        return Span(low, high)

    def narrow(self, domains: Domains, span: Span, low: Numbers, high: Numbers, where: Bools) -> None:
        low = np.broadcast_to(low - TINY, where.shape)
        high = np.broadcast_to(high + TINY, where.shape)
        is_narrower = (low > span.low) | (high < span.high)
        rows = np.flatnonzero(where & domains.is_open(self.column) & is_narrower)
        if len(rows):
            is_within = (low[rows, None] <= self.numbers) & (high[rows, None] >= self.numbers)
            domains.keep(self.column, rows, is_within)


@dataclass(frozen=True)
class Scaled(Node):
    """Its part times a factor, plus an offset."""

    factor: float  # not zero
    offset: float = 0.0

    def value(self, rows: Floats) -> Numbers:
        return self.parts[0].value(rows) * self.factor + self.offset

    def _forward(self, *parts: Span) -> Interval:
        (part,) = parts
        return self._ascending(part.low * self.factor + self.offset, part.high * self.factor + self.offset)

    def _backward(self, low: Numbers, high: Numbers, *parts: Span) -> list[Interval]:
        return [self._ascending((low - self.offset) / self.factor, (high - self.offset) / self.factor)]

    def _ascending(self, from_low: Numbers, from_high: Numbers) -> Interval:
        return (from_low, from_high) if self.factor > 0 else (from_high, from_low)


class Sum(Node):
    """Of two parts."""

    def value(self, rows: Floats) -> Numbers:
        left, right = self.parts
        return left.value(rows) + right.value(rows)

    def _forward(self, *parts: Span) -> Interval:
        left, right = parts
        return left.low + right.low, left.high + right.high

    def _backward(self, low: Numbers, high: Numbers, *parts: Span) -> list[Interval]:
        return [(low - other.high, high - other.low) for other in reversed(parts)]


class Product(Node):
    """Of two parts."""

    def value(self, rows: Floats) -> Numbers:
        left, right = self.parts
        return left.value(rows) * right.value(rows)

    def _forward(self, *parts: Span) -> Interval:
        left, right = parts
        return _interval_product(left.interval, right.interval)

    def _backward(self, low: Numbers, high: Numbers, *parts: Span) -> list[Interval]:
        intervals = []
        for other in reversed(parts):
            least, most = _interval_product((low, high), _interval_reciprocal(other.low, other.high))
            # If the product and the other factor may both be zero, this factor may be anything.
            is_free = (low <= 0) & (high >= 0) & (other.low <= 0) & (other.high >= 0)
            intervals.append((np.where(is_free, -np.inf, least), np.where(is_free, np.inf, most)))
        return intervals


class Reciprocal(Node):
    """One over its part."""

    def value(self, rows: Floats) -> Numbers:
        return 1 / self.parts[0].value(rows)

    def _forward(self, *parts: Span) -> Interval:
        return _interval_reciprocal(*parts[0].interval)

    def _backward(self, low: Numbers, high: Numbers, *parts: Span) -> list[Interval]:
        least, most = self._forward(*parts)
        return [_interval_reciprocal(np.maximum(low, least), np.minimum(high, most))]


@dataclass(frozen=True)
class Increasing(Node):
    """A logarithm, an exponential, or a positive power. An odd whole power keeps its base's sign."""

    function: Literal["log", "exp"] | float

    def value(self, rows: Floats) -> Numbers:
        return self._apply(self.function, self.parts[0].value(rows))

    def _forward(self, *parts: Span) -> Interval:
        (part,) = parts
        return self._apply(self.function, part.low), self._apply(self.function, part.high)

    def _backward(self, low: Numbers, high: Numbers, *parts: Span) -> list[Interval]:
        return [(self._apply(self._inverse, low), self._apply(self._inverse, high))]

    @property
    def _inverse(self) -> str | float:
        if isinstance(self.function, str):
            return "exp" if self.function == "log" else "log"
        return 1 / self.function

    def _apply(self, function: str | float, x: Numbers) -> Numbers:
        """`function` is the node's own or its inverse."""
        if function == "exp":
            return np.exp(x)
        if function == "log":
            return np.log(np.maximum(x, 0))
        is_odd_power = isinstance(self.function, float) and self.function % 2 == 1
        if is_odd_power:
            return np.sign(x) * abs(x) ** function
        return np.maximum(x, 0) ** function


class Absolute(Node):
    """The absolute value of its part."""

    def value(self, rows: Floats) -> Numbers:
        return abs(self.parts[0].value(rows))

    def _forward(self, *parts: Span) -> Interval:
        low, high = parts[0].interval
        return np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)

    def _backward(self, low: Numbers, high: Numbers, *parts: Span) -> list[Interval]:
        """The part lies in [-high, -low] or in [low, high], unless it cannot reach one of the two."""
        (part,) = parts
        low = np.maximum(low, 0)
        is_positive = part.low > -low
        is_negative = part.high < low
        return [(np.where(is_positive, low, -high), np.where(is_negative, -low, high))]


@dataclass(frozen=True)
class Comparison(Node):
    """A truth about its two parts."""

    margin: float  # a difference that is far below a step of its columns, and far above round-off

    @property
    def noise(self) -> float:
        """A difference that counts as none."""
        return NOISE * self.margin


class Less(Comparison):
    """Whether the first part is below the second."""

    def value(self, rows: Floats) -> Numbers:
        left, right = self.parts
        return _as_number(left.value(rows) < right.value(rows) - self.noise)

    def _forward(self, *parts: Span) -> Interval:
        left, right = parts
        is_sure = left.high < right.low - self.noise
        is_possible = left.low < right.high - self.noise
        return _as_number(is_sure), _as_number(is_possible)

    def _backward(self, low: Numbers, high: Numbers, *parts: Span) -> list[Interval]:
        left, right = parts
        must_hold, must_fail = _demands(low, high)
        return [
            (np.where(must_fail, right.low, -np.inf), np.where(must_hold, right.high - self.margin, np.inf)),
            (np.where(must_hold, left.low + self.margin, -np.inf), np.where(must_fail, left.high, np.inf)),
        ]


class Equal(Comparison):
    """Whether its parts are equal."""

    def value(self, rows: Floats) -> Numbers:
        left, right = self.parts
        return _as_number(abs(left.value(rows) - right.value(rows)) <= self.noise)

    def _forward(self, *parts: Span) -> Interval:
        left, right = parts
        is_sure = (left.high <= right.low + self.noise) & (right.high <= left.low + self.noise)
        is_possible = (left.low <= right.high + self.noise) & (right.low <= left.high + self.noise)
        return _as_number(is_sure), _as_number(is_possible)

    def _backward(self, low: Numbers, high: Numbers, *parts: Span) -> list[Interval]:
        must_hold, must_fail = _demands(low, high)
        intervals = []
        for side, other in (parts, parts[::-1]):
            # An interval cannot have a hole, so a value that a side must avoid is cut off only if it is at an end.
            avoided = np.where(must_fail & (other.low == other.high), other.low, np.nan)
            least = np.where(abs(side.low - avoided) < self.margin, avoided + self.margin, -np.inf)
            most = np.where(abs(side.high - avoided) < self.margin, avoided - self.margin, np.inf)
            intervals.append((np.where(must_hold, other.low, least), np.where(must_hold, other.high, most)))
        return intervals


class Both(Node):
    """Whether two truths hold."""

    def value(self, rows: Floats) -> Numbers:
        left, right = self.parts
        return np.minimum(left.value(rows), right.value(rows))

    def _forward(self, *parts: Span) -> Interval:
        left, right = parts
        return np.minimum(left.low, right.low), np.minimum(left.high, right.high)

    def _backward(self, low: Numbers, high: Numbers, *parts: Span) -> list[Interval]:
        """To hold, each part must. To fail, a part must fail if the other surely holds."""
        must_hold, must_fail = _demands(low, high)
        return [(_as_number(must_hold), 1 - _as_number(must_fail & other.is_true)) for other in reversed(parts)]


def slopes(node: Node, rows: Floats, steps: Mapping[int, Numbers]) -> Floats:
    """(rows, steps) the node's derivatives by some columns, as forward differences. An undefined one is zero."""
    before = node.value(rows)
    moved = rows.copy()
    derivatives = []
    for j, step in steps.items():
        moved[:, j] += step
        derivatives.append((node.value(moved) - before) / (moved[:, j] - rows[:, j]))
        moved[:, j] = rows[:, j]
    return np.asarray(np.nan_to_num(np.array(derivatives).T, posinf=0, neginf=0))


def _as_number(truth: Numbers) -> Numbers:
    return 1.0 * truth


def _demands(low: Numbers, high: Numbers) -> tuple[Numbers, Numbers]:
    """Where a truth that is confined to this interval must hold, and where it must fail."""
    return low > TINY, high < 1 - TINY


def _unbounded_if_undefined(low: Numbers, high: Numbers) -> Interval:
    return np.fmax(low, -np.inf), np.fmin(high, np.inf)


def _interval_product(left: Interval, right: Interval) -> Interval:
    """The least and the greatest product of their ends, where zero times infinity is zero."""
    corners = np.broadcast_arrays(*(np.where((x == 0) | (y == 0), 0, x * y) for x in left for y in right))
    return np.minimum.reduce(corners), np.maximum.reduce(corners)


def _interval_reciprocal(low: Numbers, high: Numbers) -> Interval:
    """It has no end on a side on which the interval reaches zero."""
    has_least = ((low >= 0) & (high > 0)) | (high < 0)
    has_greatest = ((high <= 0) & (low < 0)) | (low > 0)
    return np.where(has_least, np.divide(1, high), -np.inf), np.where(has_greatest, np.divide(1, low), np.inf)
