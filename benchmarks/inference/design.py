"""What a design is, and the pieces that designs are made from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import expit
from scipy.stats import zscore

from benchmarks.inference import mice
from benchmarks.inference.analyses import Analysis

Tables = tuple[pd.DataFrame, pd.DataFrame]  # a complete table, and the same with gaps
Simulation = Callable[[Generator], Tables]


class Formula(NamedTuple):
    """The analysis, as an imputer that draws under it is told."""

    text: str
    family: str = "gaussian"
    for_smcfcs: str | None = None  # its kind of model, if it has this one


@dataclass(frozen=True)
class Design:
    """A simulation, whose docstring describes it, and the true values of some terms of its analysis."""

    simulate: Simulation
    analyse: Analysis
    truth: dict[str, float]
    mice_usage: mice.Usage
    formula: Formula | None

    @property
    def name(self) -> str:
        return self.simulate.__name__.replace("_", "-")

    @property
    def description(self) -> str:
        return self.simulate.__doc__


class Designs(list[Design]):
    def add(
        self,
        analysis: Analysis,
        truth: dict[str, float],
        mice_usage: mice.Usage = mice.AS_IT_IS,
        formula: Formula | None = None,
    ) -> Callable[[Simulation], Simulation]:
        """A decorator that lists a simulation as a design."""

        def register(simulate: Simulation) -> Simulation:
            self.append(Design(simulate, analysis, truth, mice_usage, formula))
            return simulate

        return register


def normals(rng: Generator, rows: int, columns: int, correlation: float) -> np.ndarray:
    """Standard normal columns, every pair with the same correlation. The first axis runs over columns."""
    shared = rng.normal(size=rows)
    return np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * rng.normal(size=(columns, rows))


def numbered(prefix: str, columns: np.ndarray) -> dict[str, np.ndarray]:
    return {f"{prefix}{number}": column for number, column in enumerate(columns, 1)}


def at_random(rng: Generator, share: float, driver: ArrayLike) -> np.ndarray:
    """Picks about `share` of the rows, with log odds that rise by 1 for each standard deviation of `driver`.

    The gaps are missing at random so long as the driver is itself observed.
    """
    log_odds = zscore(np.asarray(driver, float))
    intercept = brentq(lambda shift: expit(shift + log_odds).mean() - share, -20, 20)
    return rng.random(len(log_odds)) < expit(intercept + log_odds)


def with_gaps(complete: pd.DataFrame, **gaps: np.ndarray) -> Tables:
    return complete, complete.assign(**{name: complete[name].mask(rows) for name, rows in gaps.items()})


def with_bound(complete: pd.DataFrame, name: str, is_censored: np.ndarray, bound: str) -> Tables:
    """The column is written as text, with `bound`, such as `<0.5`, in place of each censored value."""
    return complete, complete.assign(**{name: complete[name].map("{:.4f}".format).mask(is_censored, bound)})
