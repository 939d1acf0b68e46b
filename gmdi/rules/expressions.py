"""Formulas over a row's cells. A truth is the number 0 or 1.

Besides its value, a node gives the interval in which it must lie (`span`), and passes a narrower interval back down to
the cells (`narrow`). That is the HC4 algorithm of Benhamou, Goualard, Granvilliers and Puget (1999). It is what makes
a rule work in every direction. Callers silence NumPy's warnings: an undefined result is NaN, and says nothing.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from gmdi.models.arrays import Bools, Floats
from gmdi.rules.domains import Domains

Numbers = Any  # an array with one for each row, or one number for all
NOISE = 1e-3  # of a comparison's margin: what arithmetic may have lost


class Span(NamedTuple):
    low: Numbers
    high: Numbers
    parts: tuple["Span", ...] = ()
    is_rounded: bool = False


@dataclass(frozen=True)
class Node(ABC):
    parts: tuple["Node", ...]

    @abstractmethod
    def value(self, rows: Floats) -> Numbers: ...

    def _forward(self, *parts: Span) -> tuple[Numbers, Numbers]:
        """Its interval, from those of its parts."""
        return -np.inf, np.inf

    def _backward(self, low: Numbers, high: Numbers, *parts: Span) -> list[tuple[Numbers, Numbers]]:
        """Each part's interval, from its own and those of the other parts."""
        return []

    def span(self, domains: Domains, is_rounded: bool = False) -> Span:
        """If `is_rounded`, a cell stands for any number that would be written as it is."""
        parts = tuple(part.span(domains, is_rounded) for part in self.parts)
        low, high = self._forward(*parts)
        return Span(np.fmax(low, -np.inf), np.fmin(high, np.inf), parts)

    def narrow(self, domains: Domains, span: Span, low: Numbers, high: Numbers, where: Bools) -> None:
        for part, own, (least, most) in zip(
            self.parts, span.parts, self._backward(low, high, *span.parts), strict=True
        ):
            part.narrow(domains, own, np.fmax(least, -np.inf), np.fmin(most, np.inf), where)

    @property
    def columns(self) -> set[int]:
        return set().union(*(part.columns for part in self.parts))

    @property
    def is_linear(self) -> bool:
        return isinstance(self, Scaled | Sum | Cell | Number) and all(part.is_linear for part in self.parts)


@dataclass(frozen=True)
class Number(Node):
    number: float

    def value(self, rows: Floats) -> Numbers:
        return np.full(len(rows), self.number)

    def _forward(self, *parts: Span) -> tuple[Numbers, Numbers]:
        return self.number, self.number


@dataclass(frozen=True)
class Cell(Node):
    """A column's cell, in the model's numbers."""

    column: int

    def value(self, rows: Floats) -> Numbers:
        return rows[:, self.column]

    def span(self, domains: Domains, is_rounded: bool = False) -> Span:
        low, high = domains.lower[:, self.column].copy(), domains.upper[:, self.column].copy()
        return Span(*self._widened(domains, low, high, is_rounded), is_rounded=is_rounded)

    def narrow(self, domains: Domains, span: Span, low: Numbers, high: Numbers, where: Bools) -> None:
        domains.confine(self.column, *self._widened(domains, low, high, span.is_rounded), where)

    @property
    def columns(self) -> set[int]:
        return {self.column}

    def _widened(self, domains: Domains, low: Numbers, high: Numbers, is_rounded: bool) -> tuple[Numbers, Numbers]:
        rounding = domains.space.measures[self.column].rounding
        return (low - rounding(low), high + rounding(high)) if is_rounded else (low, high)


@dataclass(frozen=True)
class Level(Cell):
    """A number for each level of a category."""

    numbers: tuple[float, ...]

    @property
    def is_linear(self) -> bool:
        return len(self.numbers) <= 2

    def value(self, rows: Floats) -> Numbers:
        if len(self.numbers) == 2:  # which goes on in a line, so that it may be a probability
            return self.numbers[0] + (self.numbers[1] - self.numbers[0]) * rows[:, self.column]
        return np.interp(rows[:, self.column], np.arange(len(self.numbers)), self.numbers)

    def span(self, domains: Domains, is_rounded: bool = False) -> Span:
        low, high = self.value(domains.lower), self.value(domains.lower)
        if len(rows := np.flatnonzero(domains.lower[:, self.column] < domains.upper[:, self.column])):
            numbers = np.where(domains.allowed[self.column][rows], self.numbers, np.nan)
            low[rows], high[rows] = np.fmin.reduce(numbers, axis=1), np.fmax.reduce(numbers, axis=1)
        return Span(low, high)

    def narrow(self, domains: Domains, span: Span, low: Numbers, high: Numbers, where: Bools) -> None:
        low, high = np.broadcast_to(low - 1e-9, where.shape), np.broadcast_to(high + 1e-9, where.shape)
        is_open = domains.lower[:, self.column] < domains.upper[:, self.column]
        if len(rows := np.flatnonzero(where & is_open & ((low > span.low) | (high < span.high)))):
            domains.keep(self.column, rows, (low[rows, None] <= self.numbers) & (high[rows, None] >= self.numbers))


@dataclass(frozen=True)
class Scaled(Node):
    factor: float  # not zero
    offset: float = 0.0

    def value(self, rows: Floats) -> Numbers:
        return self.parts[0].value(rows) * self.factor + self.offset

    def _forward(self, *parts: Span) -> tuple[Numbers, Numbers]:
        low, high = parts[0].low * self.factor + self.offset, parts[0].high * self.factor + self.offset
        return (low, high) if self.factor > 0 else (high, low)

    def _backward(self, low: Numbers, high: Numbers, *parts: Span) -> list[tuple[Numbers, Numbers]]:
        low, high = (low - self.offset) / self.factor, (high - self.offset) / self.factor
        return [(low, high) if self.factor > 0 else (high, low)]


class Sum(Node):
    def value(self, rows: Floats) -> Numbers:
        return self.parts[0].value(rows) + self.parts[1].value(rows)

    def _forward(self, *parts: Span) -> tuple[Numbers, Numbers]:
        return parts[0].low + parts[1].low, parts[0].high + parts[1].high

    def _backward(self, low: Numbers, high: Numbers, *parts: Span) -> list[tuple[Numbers, Numbers]]:
        return [(low - other.high, high - other.low) for other in reversed(parts)]


class Product(Node):
    def value(self, rows: Floats) -> Numbers:
        return self.parts[0].value(rows) * self.parts[1].value(rows)

    def _forward(self, *parts: Span) -> tuple[Numbers, Numbers]:
        return _times(parts[0][:2], parts[1][:2])

    def _backward(self, low: Numbers, high: Numbers, *parts: Span) -> list[tuple[Numbers, Numbers]]:
        result = []
        for other in reversed(parts):
            least, most = _times((low, high), _inverted(other.low, other.high))
            is_free = (low <= 0) & (high >= 0) & (other.low <= 0) & (other.high >= 0)
            result.append((np.where(is_free, -np.inf, least), np.where(is_free, np.inf, most)))
        return result


class Reciprocal(Node):
    def value(self, rows: Floats) -> Numbers:
        return 1 / self.parts[0].value(rows)

    def _forward(self, *parts: Span) -> tuple[Numbers, Numbers]:
        return _inverted(parts[0].low, parts[0].high)

    def _backward(self, low: Numbers, high: Numbers, *parts: Span) -> list[tuple[Numbers, Numbers]]:
        least, most = self._forward(*parts)
        return [_inverted(np.maximum(low, least), np.minimum(high, most))]


@dataclass(frozen=True)
class Rising(Node):
    """A logarithm, an exponential, or a positive power. An odd whole power keeps its base's sign."""

    function: Literal["log", "exp"] | float

    def value(self, rows: Floats) -> Numbers:
        return self._apply(self.function, self.parts[0].value(rows))

    def _forward(self, *parts: Span) -> tuple[Numbers, Numbers]:
        return self._apply(self.function, parts[0].low), self._apply(self.function, parts[0].high)

    def _backward(self, low: Numbers, high: Numbers, *parts: Span) -> list[tuple[Numbers, Numbers]]:
        inverse = {"log": "exp", "exp": "log"}[self.function] if isinstance(self.function, str) else 1 / self.function
        return [(self._apply(inverse, low), self._apply(inverse, high))]

    def _apply(self, function: str | float, x: Numbers) -> Numbers:
        if isinstance(function, str):
            return np.exp(x) if function == "exp" else np.log(np.maximum(x, 0))
        is_odd = isinstance(self.function, float) and self.function % 2 == 1
        return np.sign(x) * abs(x) ** function if is_odd else np.maximum(x, 0) ** function


class Absolute(Node):
    def value(self, rows: Floats) -> Numbers:
        return abs(self.parts[0].value(rows))

    def _forward(self, *parts: Span) -> tuple[Numbers, Numbers]:
        low, high = parts[0][:2]
        return np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)

    def _backward(self, low: Numbers, high: Numbers, *parts: Span) -> list[tuple[Numbers, Numbers]]:
        low = np.maximum(low, 0)
        return [(np.where(parts[0].low > -low, low, -high), np.where(parts[0].high < low, -low, high))]


@dataclass(frozen=True)
class Less(Node):
    margin: float  # far below a step of its columns

    def value(self, rows: Floats) -> Numbers:
        return 1.0 * (self.parts[0].value(rows) < self.parts[1].value(rows) - NOISE * self.margin)

    def _forward(self, *parts: Span) -> tuple[Numbers, Numbers]:
        a, b = parts
        return 1.0 * (a.high < b.low - NOISE * self.margin), 1.0 * (a.low < b.high - NOISE * self.margin)

    def _backward(self, low: Numbers, high: Numbers, *parts: Span) -> list[tuple[Numbers, Numbers]]:
        (a, b), is_true, is_false = parts, low > 1e-9, high < 1 - 1e-9
        return [
            (np.where(is_false, b.low, -np.inf), np.where(is_true, b.high - self.margin, np.inf)),
            (np.where(is_true, a.low + self.margin, -np.inf), np.where(is_false, a.high, np.inf)),
        ]


class Equal(Less):
    def value(self, rows: Floats) -> Numbers:
        return 1.0 * (abs(self.parts[0].value(rows) - self.parts[1].value(rows)) <= NOISE * self.margin)

    def _forward(self, *parts: Span) -> tuple[Numbers, Numbers]:
        (a, b), noise = parts, NOISE * self.margin
        is_sure = (a.high <= b.low + noise) & (b.high <= a.low + noise)
        return 1.0 * is_sure, 1.0 * ((a.low <= b.high + noise) & (b.low <= a.high + noise))

    def _backward(self, low: Numbers, high: Numbers, *parts: Span) -> list[tuple[Numbers, Numbers]]:
        result, is_true = [], low > 1e-9
        for own, other in (parts, parts[::-1]):
            avoided = np.where((high < 1 - 1e-9) & (other.low == other.high), other.low, np.nan)
            least = np.where(abs(own.low - avoided) < self.margin, avoided + self.margin, -np.inf)
            most = np.where(abs(own.high - avoided) < self.margin, avoided - self.margin, np.inf)
            result.append((np.where(is_true, other.low, least), np.where(is_true, other.high, most)))
        return result


class Both(Node):
    def value(self, rows: Floats) -> Numbers:
        return np.minimum(self.parts[0].value(rows), self.parts[1].value(rows))

    def _forward(self, *parts: Span) -> tuple[Numbers, Numbers]:
        return np.minimum(parts[0].low, parts[1].low), np.minimum(parts[0].high, parts[1].high)

    def _backward(self, low: Numbers, high: Numbers, *parts: Span) -> list[tuple[Numbers, Numbers]]:
        return [(1.0 * (low > 1e-9), 1.0 - ((high < 1 - 1e-9) & (other.low > 0.5))) for other in reversed(parts)]


def slopes(node: Node, rows: Floats, steps: dict[int, Numbers]) -> Floats:
    """(rows, steps) the node's derivatives by some columns, as forward differences."""
    base, moved, result = node.value(rows), rows.copy(), []
    for j, step in steps.items():
        moved[:, j] += step
        result.append((node.value(moved) - base) / (moved[:, j] - rows[:, j]))
        moved[:, j] = rows[:, j]
    return np.asarray(np.nan_to_num(np.array(result).T, posinf=0, neginf=0))


def _times(a: tuple[Numbers, ...], b: tuple[Numbers, ...]) -> tuple[Numbers, Numbers]:
    corners = np.broadcast_arrays(*(np.where((x == 0) | (y == 0), 0, x * y) for x in a for y in b))
    return np.minimum.reduce(corners), np.maximum.reduce(corners)


def _inverted(low: Numbers, high: Numbers) -> tuple[Numbers, Numbers]:
    least = np.where((low >= 0) & (high > 0) | (high < 0), np.divide(1, high), -np.inf)
    return least, np.where((high <= 0) & (low < 0) | (low > 0), np.divide(1, low), np.inf)
