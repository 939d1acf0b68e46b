"""The low-rank model's sweep. Its cost grows as the rows times the coordinates times the rank.

A row has scores f ~ N(m, Phi), and coordinates z = mu + Lambda f + noise. A block's loadings are normal, with a
variance s that is inverse-gamma around one. So Phi alone says how much each score matters, and those that the table
does not need shrink away. A block's noise has an inverse-Wishart covariance.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gmdi.models.arrays import Floats
from gmdi.models.distributions import wishart
from gmdi.models.low_rank.cells import UnknownCells
from gmdi.models.low_rank.normal import Blocks, LowRankNormal, times


class Prior(NamedTuple):
    blocks: Blocks
    noise_variances: Floats  # (d,) that are expected
    noise_rows: float = 6.0  # how many rows that is worth, shared among a block's entries so as to spare its slopes
    mean_variance: float = 100.0  # of mu, over s
    size_freedom: float = 8.0  # of s
    centre_rows: float = 0.01  # what the prior knows of m
    score_rows: float = 1.0  # the freedom of Phi, beyond the rank
    score_scale: float = 1e-3  # of Phi


class Parameters(NamedTuple):
    means: Floats  # (d,) mu
    loadings: Floats  # (d, rank) Lambda
    noises: list[Floats]  # (blocks, size, size) for each size
    centre: Floats  # (rank,) m
    spread: Floats  # (rank, rank) Phi
    sizes: Floats  # (d,) s

    def standardised(self, blocks: Blocks) -> LowRankNormal:
        means = self.means + self.loadings @ self.centre
        return LowRankNormal(blocks, means, self.loadings @ np.linalg.cholesky(self.spread), self.noises)


class State(NamedTuple):
    parameters: Parameters
    scores: Floats  # (rows, rank)
    coordinates: Floats  # (rows, d)


def step(state: State, cells: UnknownCells, prior: Prior, rng: Generator) -> State:
    """One sweep."""
    old, scores, coordinates = state
    means, loadings = draw_loadings(coordinates, scores, old, prior, rng)
    noises = draw_noises(coordinates - means - scores @ loadings.T, prior, rng)
    centre, spread = draw_score_distribution(scores, prior, rng)
    parameters = Parameters(means, loadings, noises, centre, spread, draw_sizes(means, loadings, prior, rng))
    scores = draw_scores(coordinates, parameters, prior.blocks, rng)
    return State(parameters, scores, cells.drawn(coordinates, means + scores @ loadings.T, noises, rng))


def draw_loadings(
    coordinates: Floats, scores: Floats, old: Parameters, prior: Prior, rng: Generator
) -> tuple[Floats, Floats]:
    """mu and Lambda. Along the principal axes of the predictors and of each block's noise, all are independent."""
    mean_sd = np.sqrt(prior.mean_variance)
    predictors = np.column_stack([np.full(len(scores), mean_sd), scores])
    squares, axes = np.linalg.eigh(predictors.T @ predictors)
    products = coordinates.T @ (predictors @ axes)
    coefficients = np.empty(products.shape)
    for noise, members in zip(old.noises, prior.blocks, strict=True):
        variances, noise_axes = np.linalg.eigh(noise)
        precisions = 1 / old.sizes[members, None] + squares.clip(min=0) / variances[..., None]
        pulls = noise_axes.mT @ products[members] / variances[..., None]
        coefficients[members] = noise_axes @ (pulls / precisions + rng.standard_normal(pulls.shape) / precisions**0.5)
    coefficients = coefficients @ axes.T
    return mean_sd * coefficients[:, 0], coefficients[:, 1:]


def draw_sizes(means: Floats, loadings: Floats, prior: Prior, rng: Generator) -> Floats:
    squares = means**2 / prior.mean_variance + (loadings**2).sum(axis=1)
    sizes = np.empty(len(means))
    for members in prior.blocks:
        freedom = prior.size_freedom + members.shape[1] * (1 + loadings.shape[1])
        of_blocks = (prior.size_freedom + squares[members].sum(axis=1)) / rng.chisquare(freedom, len(members))
        sizes[members] = of_blocks[:, None]
    return sizes


def draw_noises(errors: Floats, prior: Prior, rng: Generator) -> list[Floats]:
    noises = []
    for members in prior.blocks:
        size = members.shape[1]
        weight = prior.noise_rows / size**2
        of_blocks = errors[:, members]
        expected = prior.noise_variances[members, None] * np.eye(size)
        scatters = np.einsum("nbi,nbj->bij", of_blocks, of_blocks) + weight * expected
        noises.append(np.linalg.inv(wishart(len(errors) + weight + size + 1, scatters, rng)))
    return noises


def draw_score_distribution(scores: Floats, prior: Prior, rng: Generator) -> tuple[Floats, Floats]:
    """m and Phi, which are normal and inverse-Wishart."""
    rows, rank = scores.shape
    weight = rows + prior.centre_rows
    centre = scores.sum(axis=0) / weight
    scatter = scores.T @ scores - weight * np.outer(centre, centre) + prior.score_scale * np.eye(rank)
    spread = np.linalg.inv(wishart(rows + rank + prior.score_rows, scatter, rng))
    return centre + np.linalg.cholesky(spread / weight) @ rng.standard_normal(rank), spread


def draw_scores(coordinates: Floats, parameters: Parameters, blocks: Blocks, rng: Generator) -> Floats:
    means, loadings, noises, centre, spread, _ = parameters
    weighted = times([np.linalg.inv(noise) for noise in noises], blocks, loadings.T)
    covariance = np.linalg.inv(np.linalg.inv(spread) + weighted @ loadings)
    expected = centre + (coordinates @ weighted.T - weighted @ (means + loadings @ centre)) @ covariance
    return np.asarray(expected + rng.standard_normal(expected.shape) @ np.linalg.cholesky(covariance).T)
