"""Terms, and the offsets that they give to a row.

A term adds coefficient x (a product of features) to one coordinate, its outcome. A feature is a function of one
variable's value, its input. No input is also an outcome. So the inputs, and all else but the outcomes, are distributed
just as if there were no terms.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gmdi.models.arrays import Floats, Ints


@dataclass(frozen=True)
class Feature:
    """A function of a variable's value that is straight between its knots, and level beyond them."""

    variable: int
    knots: list[float]  # ascending values. A level is its index
    heights: list[float]

    def of(self, values: Floats) -> Floats:
        return np.asarray(np.interp(values, self.knots, self.heights))


@dataclass(frozen=True)
class Term:
    outcome: int  # a coordinate
    features: list[int]  # their places in the structure
    prior_sd: float  # of its coefficient, whose prior is normal
    prior_mean: float = 0.0


@dataclass(frozen=True)
class MeanStructure:
    features: list[Feature] = field(default_factory=list)
    terms: list[Term] = field(default_factory=list)
    clock: int | None = None  # the input that gives the time, whose features go on past the times that were fitted

    def __bool__(self) -> bool:
        return bool(self.terms)

    @cached_property
    def inputs(self) -> list[int]:
        """The variables that some feature depends on, ascending."""
        return sorted({feature.variable for feature in self.features})

    @cached_property
    def outcomes(self) -> Ints:
        """(terms,) each one's coordinate."""
        return np.array([term.outcome for term in self.terms], int)

    @cached_property
    def prior_precisions(self) -> Floats:
        return np.array([term.prior_sd**-2 for term in self.terms])

    @cached_property
    def prior_means(self) -> Floats:
        return np.array([term.prior_mean for term in self.terms])

    def design(self, inputs: Floats) -> Floats:
        """(..., terms) each term's product, from the inputs' values (..., inputs)."""
        heights = [feature.of(inputs[..., self.inputs.index(feature.variable)]) for feature in self.features]
        result = np.ones((len(self.terms), *inputs.shape[:-1]))
        for product, term in zip(result, self.terms, strict=True):
            for place in term.features:
                product *= heights[place]
        return np.moveaxis(result, 0, -1)

    def loadings(self, coefficients: Floats, d: int) -> Floats:
        """(..., terms, d) by which the design is multiplied to give offsets, from coefficients (..., terms)."""
        return np.asarray(coefficients[..., None] * (self.outcomes[:, None] == np.arange(d)))
