"""All that the adaptive method fits, as plain data. Selection writes it, and the chain loop only reads it.

A row's coordinates are  z = terms + layers + effects + x:

- the terms are a regression on some of the row's own values, which all components share;
- each layer is an offset that the row shares with others, through its group or its time;
- the effects are those of the row's unordered levels;
- x is drawn from a mixture of normals.

In a wide table x is one normal of low rank, which takes in the levels too, and there are no terms and no layers.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Floats, Ints
from gmdi.models.panel.layers import Layer
from gmdi.models.panel.tracks import Track
from gmdi.models.terms.structure import MeanStructure
from gmdi.models.variables import Variable


@dataclass(frozen=True)
class Scaffold:
    """What the pilot showed of x, on which the priors rest."""

    centre: Floats  # (d,)
    covariance: Floats  # (d, d)
    units: Floats  # (d,) in which the sampler works, since single precision cannot hold a tiny residual beside others
    limits: Floats  # (2, d) within which a gap is taken to lie


@dataclass(frozen=True)
class LowRank:
    """The scaffold of a wide table. Its coordinates are the table's own, and then its factors' dichotomies."""

    loadings: Floats  # (coordinates, rank) the pilot's, on standard normal scores
    noise_variances: Floats  # (coordinates,)
    block_labels: Ints  # (coordinates,) those that share one have more in common than the scores

    @property
    def rank(self) -> int:
        return int(self.loadings.shape[1])


@dataclass(frozen=True)
class ChainSpec:
    """One chain's mixture. Chains differ, and the fit is their average."""

    components: int
    active: int  # how many coordinates the components differ in. The rest are idle: one regression serves them all
    ridge: int = 0  # which of the spec's ridges the idle coordinates have
    mean_shrinkage: float = 2.0  # the components' means have the table's covariance divided by this
    most_freedom: float = 1024.0  # how closely the components may come to share one shape
    is_round: bool = False  # whether that shape is expected to be a sphere, or else the table's own


@dataclass(frozen=True)
class Ridge:
    """The inverse-Wishart prior of the idle coordinates' regressions."""

    scale: Floats  # (d, d)
    freedom: float


@dataclass(frozen=True)
class Schedule:
    """How long each chain runs."""

    burn_in: int
    sweeps: int
    draws: int  # evenly spaced among the sweeps
    pinned_sweeps: int = 0  # at the start of the burn-in, in which intervals stand as points
    doublings: int = 0  # how often the chains may go on to twice their sweeps, while they disagree


@dataclass(frozen=True)
class ModelSpec:
    variables: list[Variable]  # how each column becomes a coordinate or a factor
    rounding: Floats  # (d,) the steps to which points are taken to be rounded
    order: list[int]  # of the coordinates: those that may be active, and then the idle ones
    scaffold: Scaffold | LowRank
    ridges: list[Ridge]
    chains: list[ChainSpec]
    schedule: Schedule
    monitored_cuts: Floats  # (d,) chains must agree on the share of rows above it; where it is NaN, on the mean
    terms: MeanStructure = field(default_factory=MeanStructure)
    layers: list[Layer] = field(default_factory=list)  # that of the innermost series comes last
    jumps: list[Ints] = field(default_factory=list)  # of each layer: where its level starts anew, in its layout's order
    level_odds: list[Track] = field(default_factory=list)  # of unordered levels, by group and time
    smoothed: list[Track] = field(default_factory=list)  # each layer at every row, if only a sample is fitted


class FittedRows(NamedTuple):
    """The data that the chains see. Every row has the same weight."""

    observed: Observations
    inputs: Floats  # (rows, inputs) the values that the terms depend on, with NaN where they are not known
    keys: Floats  # (rows, groups + 1)


class Start(NamedTuple):
    """A completed table, from which a chain sets out."""

    residuals: Floats  # (rows, d) the coordinates less their terms and layers
    levels: Ints  # (rows, factors)
    effects: Floats  # (levels, d)
    coefficients: Floats  # (terms,)
    offsets: list[Floats]  # (rows, e) of each layer
