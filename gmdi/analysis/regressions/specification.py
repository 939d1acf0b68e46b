"""What a regression is made of. Its rows are a matrix with these four columns, and then its predictors and groups."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from gmdi.models.arrays import Floats

OUTCOME, OFFSET, EVENT, STRATUM = range(4)  # Cox's outcome is the time
FIRST_PREDICTOR = 4

Family = Literal["gaussian", "binomial", "poisson", "cox"]


class Factor(NamedTuple):
    """A number, or whether a category has one level."""

    position: int
    level: int | None = None

    def of(self, rows: Floats) -> Floats:
        cells = rows[:, self.position]
        return cells if self.level is None else 1.0 * (cells == self.level)


class Term(NamedTuple):
    """A column of the design matrix: the product of its factors."""

    name: str
    effect: str  # the predictor or the interaction that it is part of
    factors: tuple[Factor, ...]

    def of(self, rows: Floats) -> Floats:
        product: Floats = np.ones(len(rows))
        for factor in self.factors:
            product = product * factor.of(rows)
        return product


INTERCEPT = Term("(Intercept)", "(Intercept)", ())


class RandomTerms(NamedTuple):
    """Terms whose coefficients vary between groups, with any covariance."""

    group: str
    position: int  # of each row's group
    terms: list[Term]


@dataclass(frozen=True)
class Specification:
    family: Family
    terms: list[Term]
    random: list[RandomTerms]

    @property
    def names(self) -> list[str]:
        return [term.name for term in self.terms]


def matrix_of(terms: Sequence[Term], rows: Floats) -> Floats:
    """(rows, terms)."""
    return np.array([term.of(rows) for term in terms]).T
