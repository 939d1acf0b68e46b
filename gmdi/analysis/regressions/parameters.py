"""A fitted regression, and the likelihood of rows under one value of its parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from gmdi.analysis.regressions.design import Coefficients
from gmdi.analysis.regressions.specification import (
    EVENT,
    OFFSET,
    OUTCOME,
    STRATUM,
    Family,
    Specification,
    matrix_of,
)
from gmdi.models.arrays import Floats


class GroupEffects(NamedTuple):
    groups: Floats  # ascending
    effects: Floats  # (groups, terms)

    def at(self, groups: Floats) -> Floats:
        """A group that was not fitted has none."""
        places = self.groups.searchsorted(groups).clip(max=len(self.groups) - 1)
        return np.asarray(self.effects[places] * (self.groups[places] == groups)[:, None])


class Baseline(NamedTuple):
    """Breslow's cumulative hazard at each fitted row, by stratum and then by time."""

    strata: Floats
    times: Floats
    log_hazards: Floats

    def at(self, strata: Floats, times: Floats) -> Floats:
        # Complex numbers sort by their real part first.
        places = np.searchsorted(self.strata + 1j * self.times, strata + 1j * times, "right") - 1
        is_in_stratum = (places >= 0) & (self.strata[places] == strata)
        return np.where(is_in_stratum, self.log_hazards[places], -np.inf)


@dataclass(frozen=True)
class Parameters:
    specification: Specification
    coefficients: Floats
    variance: float = 1.0  # of a linear model's noise
    random: Sequence[GroupEffects] = ()
    baseline: Baseline | None = None

    def predictor(self, rows: Floats) -> Floats:
        """The linear one, with the offset and any random effects."""
        result = matrix_of(self.specification.terms, rows) @ self.coefficients + rows[:, OFFSET]
        for random, effects in zip(self.specification.random, self.random, strict=True):
            result += np.vecdot(matrix_of(random.terms, rows), effects.at(rows[:, random.position]))
        return result

    def log_likelihoods(self, rows: Floats) -> Floats:
        """Less a part that the predictors do not change."""
        outcome = rows[:, OUTCOME]
        predictor = self.predictor(rows)
        match self.specification.family:
            case "gaussian":
                return -((outcome - predictor) ** 2) / (2 * self.variance)
            case "binomial":
                return np.asarray(outcome * predictor - np.logaddexp(0, predictor))
            case "poisson":
                return np.asarray(outcome * predictor - np.exp(predictor))
            case "cox":
                assert self.baseline
                log_hazards = self.baseline.at(rows[:, STRATUM], outcome)
                return np.asarray(rows[:, EVENT] * predictor - np.exp(predictor + log_hazards))


@dataclass(frozen=True)
class Regression:
    coefficients: Coefficients
    df: Floats  # (terms,)
    parameters: Callable[[Generator | None], Parameters]  # a draw from their large-sample posterior, or the likeliest
    variances: list[float] = field(default_factory=list)  # of each random term, and then of the noise
    start: Floats | None = None  # for a fit of rows that are much the same


def mean_and_slope(family: Family, predictor: Floats) -> tuple[Floats, Floats]:
    """The outcome's mean, and its derivative by the linear predictor."""
    if family == "binomial":
        mean = special.expit(predictor)
        return mean, mean * special.expit(-predictor)
    if family == "poisson":
        mean = np.exp(predictor)
        return mean, mean
    return predictor, np.ones(len(predictor))


def normal_noise(size: int | tuple[int, ...], rng: Generator | None) -> Floats:
    return np.zeros(size) if rng is None else rng.standard_normal(size)


def drawn_variance(estimate: float, df: int, rng: Generator | None) -> float:
    return estimate if rng is None else estimate * df / rng.chisquare(df)
