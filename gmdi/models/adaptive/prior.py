"""The adaptive model's prior."""

from typing import NamedTuple

from gmdi.models.arrays import Floats

CONCENTRATION_RANGE = (0.5, 1e4)  # over which its logarithm has a flat prior
BASE_COUNT = 0.5  # of each level, in the Dirichlet prior of a factor's base shares
EFFECT_FREEDOM = 2.0  # of the half-t prior on the sd of a factor's effects on a coordinate
EFFECT_SCALE = 0.5  # of that prior
CENTRE_WEIGHT = 0.05  # in components: how much the prior knows of the centre of their means
INTERCEPT_RIDGE = 1e-3  # in rows: how much the prior knows of an idle coordinate's intercept


class Prior(NamedTuple):
    """The part that follows from the table. The first a coordinates are active, and the others idle."""

    centre: Floats  # (d,) of the prior of the components' centre
    mean_precision: Floats  # (a, a) of the components' means, around the centre
    shape_precision: Floats  # (a, a) the inverse of the covariance that a component is expected to have
    freedoms: tuple[float, float]  # the range of nu - a, over which its logarithm has a flat prior
    ridge: Floats  # (d, d) the idle regressions are those of a covariance that is InverseWishart(ridge_freedom, ridge)
    ridge_freedom: float
    limits: Floats  # (2, d) within which the gaps are taken to lie
