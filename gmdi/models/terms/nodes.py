"""Quadrature over the inputs that a row lacks: copies of it, its nodes, in which they have values.

An input with few values takes each in turn. The others are placed by importance sampling on a lattice, each from its
distribution given the row's other cells, outcomes apart. Nothing is random unless the lattice is moved, so an answer
depends only on its own row.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.known import Known
from gmdi.models.mixture import Cells
from gmdi.models.panel.mixture import PanelMixture
from gmdi.models.variables import NARROW, Variable

MOST_COMBINATIONS = 36  # of the values of the inputs that take each in turn
LATTICE_SIZES = (1, 24, 96, 256)  # for none, one, two, and more of the others
OVERDISPERSION = 0.4  # shared among those: a proposal must have wider tails than its target
SMOOTHING = 0.15  # of a node's own normal, in the proposal's sd: about the distance to the next node


class Design(NamedTuple):
    """How the nodes of rows that lack the same inputs are laid out."""

    listed: list[int]  # the variables that take each value in turn
    sampled: list[int]  # and the others
    combinations: Floats  # (nodes, listed)
    lattice: Floats  # (nodes, sampled) in the unit cube
    points: int  # of the lattice, for each combination

    @classmethod
    def of(cls, missing: Sequence[int], variables: Sequence[Variable]) -> Self:
        listed: list[int] = []
        for j in missing:
            count = math.prod(len(variables[other].atoms) for other in [*listed, j])
            if variables[j].scale is None and count <= MOST_COMBINATIONS:
                listed.append(j)
        sampled = [j for j in missing if j not in listed]
        combinations = np.array(list(itertools.product(*(variables[j].atoms for j in listed))))
        points = LATTICE_SIZES[min(len(sampled), 3)]
        if sampled:  # each combination has other points of the lattice, so together they need fewer
            points = max(points // len(combinations), LATTICE_SIZES[1] // 2)
        lattice = _lattice(len(combinations) * points, len(sampled))
        return cls(listed, sampled, np.tile(combinations, (points, 1)), lattice, points)


class Focus(NamedTuple):
    """The normal from which the sampled inputs' scores come. A score of zero is the middle of its proposal."""

    centres: Floats  # (rows, 1, sampled)
    spreads: Floats

    @classmethod
    def wide(cls, rows: int, design: Design) -> Self:
        shape = rows, 1, len(design.sampled)
        return cls(np.zeros(shape), np.full(shape, _overdispersion(design)))

    def narrowed(self, design: Design, scores: Floats, weights: Floats) -> "Focus":
        """On where the weights (rows, nodes) lie (Naylor and Smith 1982), but no finer than the lattice can tell."""
        centres = (weights[..., None] * scores).sum(axis=1, keepdims=True)
        variances = (weights[..., None] * (scores - centres) ** 2).sum(axis=1, keepdims=True)
        spacings = self.spreads * design.points ** (-1 / len(design.sampled))
        return Focus(centres, _overdispersion(design) * np.sqrt(variances + spacings**2))


class Nodes(NamedTuple):
    known: Known  # each row's nodes, one after another
    log_weights: Floats  # (rows, nodes) by which to multiply a node's density, for its part of the row's
    scores: Floats  # (rows, nodes, sampled)
    normals: dict[int, tuple[Floats, Floats]]  # by an input's coordinate: the mean and sd that stand for each node


def lay_nodes(
    mixture: PanelMixture, known: Known, is_outcome: Bools, design: Design, focus: Focus, turns: Floats | float = 0.0
) -> Nodes:
    """`turns` (rows, 1, sampled) moves each row's lattice round the unit cube."""
    rows = len(known.values)
    count = len(design.lattice)
    nodes = known.take(np.repeat(np.arange(rows), count))
    standard = special.ndtri(((design.lattice + turns) % 1).clip(1e-9, 1 - 1e-9))
    scores = (focus.centres + focus.spreads * standard).clip(-7, 7)
    log_ratios = np.log(focus.spreads) + (standard**2 - scores**2) / 2
    log_weights = log_ratios.sum(axis=2).ravel() - math.log(design.points)

    normals = {}
    for j, values in zip(design.listed, design.combinations.T, strict=True):
        nodes.values[:, j] = np.tile(values, rows)
    for place, j in enumerate(design.sampled):
        shares = special.ndtr(scores[..., place]).ravel()
        evidence = without(nodes, is_outcome)
        if mixture.variables[j].has_coordinate:
            nodes.values[:, j], log_proposal, coordinates, sds = _propose_number(mixture, evidence, j, shares)
            narrowing = np.repeat(focus.spreads[:, 0, place], count) / _overdispersion(design)
            normals[int(mixture.encoding.latents[j])] = coordinates, SMOOTHING * narrowing * sds
        else:
            nodes.values[:, j], log_proposal = _propose_level(mixture, evidence, j, shares)
        log_weights -= log_proposal
    for j in design.listed + design.sampled:
        log_weights[~_is_allowed(nodes, j)] = -1e9
    for j in design.listed:
        if mixture.variables[j].has_coordinate:
            middles = special.ndtri(special.ndtr(mixture.variables[j].preimage(nodes.values[:, j])).mean(axis=0))
            latent = int(mixture.encoding.latents[j])
            normals[latent] = middles, np.full(len(middles), 1e-4)
            log_weights[~_lie_within(middles, mixture.encoding.encode(known), latent)] = -1e9
    return Nodes(nodes, log_weights.reshape(rows, count), scores, normals)


def without(known: Known, is_hidden: Bools) -> Known:
    """The rows, with nothing known of some variables."""
    return replace(
        known,
        values=np.where(is_hidden, np.nan, known.values),
        bounds={j: bounds for j, bounds in known.bounds.items() if not is_hidden[j]},
        allowed={j: allowed for j, allowed in known.allowed.items() if not is_hidden[j]},
    )


def _propose_number(
    mixture: PanelMixture, known: Known, j: int, shares: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Quantiles of the normal that has the cell's mean and variance: values, log proposals, coordinates and its sds."""
    variable = mixture.variables[j]
    starts, weights, means, sds, limits = _terms_of(mixture, known, j, mixture.normals(known))
    mean = np.add.reduceat((weights * means).sum(axis=1), starts)
    square = np.add.reduceat((weights * (means**2 + sds**2)).sum(axis=1), starts)
    sd = np.sqrt(np.maximum(square - mean**2, 1e-10))

    def share_below(coordinates: Floats) -> Floats:
        return np.asarray(special.ndtr((coordinates - mean) / sd))

    first, last = share_below(limits.T)
    mass = np.maximum(last - first, 1e-12)
    score = special.ndtri((first + mass * shares).clip(1e-13, 1 - 1e-13))
    coordinates = (mean + sd * score).clip(*limits.T)
    values = variable.value(coordinates)

    # A value that is an interval of the coordinate is weighed by its probability, and a point by its density.
    ends = variable.preimage(values)
    is_interval = ends[1] - ends[0] >= NARROW
    probability = np.diff(share_below(ends.clip(*limits.T)), axis=0)[0]
    density = np.exp(-(score**2) / 2) / (sd * math.sqrt(math.tau))
    log_proposal = np.log(np.maximum(np.where(is_interval, probability, density), 1e-30) / mass)
    return values, log_proposal, coordinates, np.where(is_interval, 1e-4, sd)


def _propose_level(mixture: PanelMixture, known: Known, j: int, shares: Floats) -> tuple[Floats, Floats]:
    """Quantiles of the cell's levels, and their log probabilities."""
    variable = mixture.variables[j]
    weights = _terms_of(mixture, known, j, np.full(len(shares), variable.outcomes))[1]
    probabilities = weights.sum(axis=1).reshape(len(shares), -1)
    levels = (probabilities.cumsum(axis=1)[:, :-1] < shares[:, None]).sum(axis=1)
    return variable.atom_values[levels], np.log(probabilities[np.arange(len(levels)), levels] + 1e-30)


def _terms_of(mixture: PanelMixture, known: Known, j: int, sizes: Ints) -> tuple[Ints, Floats, Floats, Floats, Floats]:
    """One variable in every row: where each cell's terms start; their weights, means and sds; and its limits."""
    rows = np.arange(len(known.values))
    cells = Cells(rows, np.full(len(rows), j), np.r_[0, sizes.cumsum()])
    *of_components, limits = mixture.condition(known, cells)
    logits, shares, means, sds = (array[:, : mixture.starts[-1]].astype(float) for array in of_components)
    return cells.starts[:-1], np.repeat(special.softmax(logits, axis=1), sizes, axis=0) * shares, means, sds, limits


def _is_allowed(known: Known, j: int) -> Bools:
    values = known.values[:, j]
    is_allowed = np.ones(len(values), bool)
    if j in known.bounds:
        is_allowed &= (values >= known.bounds[j][:, 0]) & (values <= known.bounds[j][:, 1])
    if j in known.allowed:
        is_allowed &= known.allowed[j][np.arange(len(values)), values.astype(int)]
    return is_allowed


def _lie_within(coordinates: Floats, observed: Observations, latent: int) -> Bools:
    """Whether each row allows its nodes' coordinates. A class that was cut from an input confines it."""
    of_rows = coordinates.reshape(len(observed.lower), -1)
    return ((of_rows >= observed.lower[:, latent, None]) & (of_rows <= observed.upper[:, latent, None])).ravel()


def _overdispersion(design: Design) -> float:
    return 1 + OVERDISPERSION / max(len(design.sampled), 1)


def _lattice(count: int, dimensions: int) -> Floats:
    """Points that fill the unit cube evenly: the first side in equal steps, and the rest by Roberts' sequence."""
    ratio = 2.0  # becomes the root of x^dimensions = x + 1, which for two is the golden ratio
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / max(dimensions, 2))
    steps = np.r_[1 / count, ratio ** -np.arange(1.0, dimensions)][:dimensions]
    points = (np.arange(count)[:, None] + 0.5) * steps % 1
    return np.asarray((points.argsort(axis=0).argsort(axis=0) + 0.5) / count)
