"""The adaptive model's prior."""

from typing import NamedTuple

from gmdi.models.arrays import Floats

CONCENTRATION_RANGE = (0.5, 1e4)  # over which its logarithm has a flat prior
BASE_COUNT = 0.5  # of each level, in the Dirichlet prior of a factor's base shares
EFFECT_FREEDOM, EFFECT_SCALE = 2.0, 0.5  # of the half-t prior on the sd of a factor's effects on a coordinate
CENTRE_WEIGHT = 0.05  # in components: how much the prior knows of the centre of their means
LEADING, LEADING_RIDGE = 3, 1e-3  # the regression's first terms are 1, a component's score, and score x `moderated`


class Prior(NamedTuple):
    """The part that follows from the table. The first a coordinates are active, and the others idle."""

    centre: Floats  # (d,) of the prior of the components' centre
    mean_precision: Floats  # (a, a) of the components' means, around the centre
    shape_precision: Floats  # (a, a) the inverse of the covariance that a component is expected to have
    freedoms: tuple[float, float]  # the range of nu - a, over which its logarithm has a flat prior
    ridge: float  # the idle coordinates' regressions are those of a Wishart(ridge_freedom, I / ridge) precision
    ridge_freedom: float
    scores: Floats  # (components rounded up to 16,) u: the slopes on one active coordinate vary with it
    moderated: int  # that coordinate
    sharpness: float  # further degrees of freedom for the first idle coordinate, which hold a moderator close to u
    limits: Floats  # (2, d) within which the gaps are taken to lie
