"""A regression's terms, and its design matrix, which is made a block of rows at a time."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gmdi.errors import BadInput
from gmdi.models.arrays import Floats
from gmdi.tables import Column

BLOCK_CELLS = 50_000


class Factor(NamedTuple):
    """A number, or whether a category has one level."""

    position: int  # among the outcome and the predictors
    level: int | None = None

    def of(self, values: Floats) -> Floats:
        return values[:, self.position] if self.level is None else 1.0 * (values[:, self.position] == self.level)


class Term(NamedTuple):
    """A column of the design matrix: the product of its factors."""

    name: str
    effect: str  # the predictor or the interaction that it is part of
    factors: tuple[Factor, ...]


class Coefficients(NamedTuple):
    estimates: Floats  # (1 + terms,) with the intercept first
    covariance: Floats


def main_terms(column: Column, position: int) -> list[Term]:
    """Treatment coding, with R's names: each level after the first is set against the first."""
    if not column.levels:
        return [Term(column.name, column.name, (Factor(position),))]
    levels = list(enumerate(column.levels))[1:]
    return [Term(column.name + level, column.name, (Factor(position, code),)) for code, level in levels]


def interaction_terms(first: Sequence[Term], second: Sequence[Term]) -> list[Term]:
    return [Term(f"{a.name}:{b.name}", f"{a.effect}:{b.effect}", a.factors + b.factors) for b in second for a in first]


class DesignMatrix:
    """An intercept, then the terms. Numbers are centred and scaled, so that their units cost no precision."""

    def __init__(self, values: Floats, terms: Sequence[Term]) -> None:
        """`values` is (rows, 1 + predictors), with the outcome first."""
        self.values, self.terms = values, terms
        self._centres, self._scales = np.zeros(1 + len(terms)), np.ones(1 + len(terms))
        for j, term in enumerate(terms, 1):
            if any(factor.level is None for factor in term.factors):
                cells = _product(term, values)
                if not np.isfinite(np.ptp(cells) + cells.mean()):
                    raise BadInput(f"{term.name!r} is too large for a number. Change its units.")
                self._centres[j], self._scales[j] = cells.mean().clip(cells.min(), cells.max()), np.ptp(cells) or 1

    def blocks(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """Runs of rows, each with its matrix (rows, 1 + terms) and its outcome (rows,)."""
        size = max(BLOCK_CELLS // (1 + len(self.terms)), 8 * len(self.terms))
        for rows in (slice(first, first + size) for first in range(0, len(self.values), size)):
            values = self.values[rows]
            cells = np.array([np.ones(len(values)), *(_product(term, values) for term in self.terms)]).T
            yield rows, (cells - self._centres) / self._scales, values[:, 0]

    def in_table_units(self, estimates: Floats, root: Floats) -> Coefficients:
        """Coefficients of this matrix, whose covariance is `root @ root.T`, as those of the columns as they came."""
        change = np.diag(1 / self._scales)
        change[0] -= self._centres / self._scales
        return Coefficients(change @ estimates, (root := change @ root) @ root.T)


def _product(term: Term, values: Floats) -> Floats:
    return np.asarray(np.prod([factor.of(values) for factor in term.factors], axis=0))
