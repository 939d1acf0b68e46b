"""A low-rank normal, given rows' boxes, by expectation propagation (Minka 2001).

Points are conditioned on exactly. An interval is stood in for by a site: a point that is seen with some blur, chosen so
that its coordinate gets the mean and the variance that the interval would give it.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from gmdi.models.arrays import Floats, Ints, symmetric
from gmdi.models.distributions import truncated_moments
from gmdi.models.low_rank.dichotomies import Boxes
from gmdi.models.low_rank.normal import LowRankNormal, seen_precisions, times

ROUNDS = 4  # after which the sites hardly move
LEAST_SHARE = 1e-6  # of a coordinate's variance, that an interval takes away, or leaves


class Sites(NamedTuple):
    values: Floats  # (rows, d)
    blurs: Floats  # (rows, d) variances: zero for a point, and infinite for a gap
    log_scales: Floats  # (rows,) the log probability of the intervals, less the log density of their sites

    @classmethod
    def first(cls, normal: LowRankNormal, boxes: Boxes) -> Self:
        """As if each interval were all that its row showed."""
        _, columns = np.nonzero(boxes.intervals)
        return cls.matching(boxes, normal.means[columns], normal.variances[columns])

    @classmethod
    def matching(cls, boxes: Boxes, means: Floats, variances: Floats) -> Self:
        """From the distribution of each interval's coordinate, given the rest of its row."""
        cells = np.nonzero(boxes.intervals)
        sds = np.sqrt(variances)
        ends = (boxes.lower[cells] - means) / sds, (boxes.upper[cells] - means) / sds
        log_masses, shifts, left = truncated_moments(*ends)
        taken = (1 - left).clip(LEAST_SHARE, 1 - LEAST_SHARE)

        values = np.where(boxes.lower == boxes.upper, boxes.lower, 0)
        blurs = np.where(boxes.gaps, np.inf, 0)
        values[cells] = means + sds * shifts / taken
        blurs[cells] = variances * (1 - taken) / taken
        log_densities = -(shifts**2 / taken + np.log(math.tau * variances / taken)) / 2
        log_factors = np.bincount(cells[0], log_masses - log_densities, len(values))
        return cls(values, blurs, log_factors.astype(float))


class Belief:
    """The normal, given each row's sites."""

    scores: Floats  # (rows, rank) their means
    score_covariances: Floats  # (rows, rank, rank)
    means: Floats  # (rows, d)

    def __init__(self, normal: LowRankNormal, sites: Sites) -> None:
        self.normal = normal
        self.sites = sites
        blocks = normal.blocks
        rank = normal.loadings.shape[1]
        self._precisions = [
            seen_precisions(noise, sites.blurs[:, members])
            for noise, members in zip(normal.noises, blocks, strict=True)
        ]
        self._products = [_loading_products(normal.loadings, members) for members in blocks]
        information = sum(
            _lower(precisions).reshape(len(precisions), -1) @ products
            for precisions, products in zip(self._precisions, self._products, strict=True)
        )
        self.score_covariances = np.linalg.inv(np.eye(rank) + symmetric(np.asarray(information), rank))

        self._errors = sites.values - normal.means
        self.scores = np.matvec(self.score_covariances, times(self._precisions, blocks, self._errors) @ normal.loadings)
        common = self.scores @ normal.loadings.T
        self._weighted = times(self._precisions, blocks, self._errors - common)
        self.means = normal.means + common + times(normal.noises, blocks, self._weighted)

    @classmethod
    def settled(cls, normal: LowRankNormal, boxes: Boxes) -> "Belief":
        belief = cls(normal, Sites.first(normal, boxes))
        for _ in range(ROUNDS if boxes.intervals.any() else 0):
            belief = Belief(normal, belief.next_sites(boxes, np.add(*belief.variances())))
        return belief

    def variances(self) -> tuple[Floats, Floats]:
        """(rows, d) what the scores' uncertainty gives to each coordinate, and what its block's noise does."""
        of_scores = np.empty(self.means.shape)
        of_noise = np.empty(self.means.shape)
        rank = self.scores.shape[1]
        covariances = _lower(self.score_covariances * (2 - np.eye(rank)))  # each stands for its mirror image too
        parts = zip(self.normal.blocks, self.normal.noises, self._precisions, self._products, strict=True)
        for members, noise, precisions, products in parts:
            size = members.shape[1]
            common = symmetric((covariances @ products.T).reshape(*precisions.shape[:2], -1), size) / (2 - np.eye(size))
            unseen = np.eye(size) - _product(noise, precisions)  # what the block's sites leave of a change to its mean
            of_scores[:, members] = np.einsum("...ij,...ij->...i", _product(unseen, common), unseen)
            of_noise[:, members] = np.einsum("...ij,...ij->...i", unseen, noise)
        return of_scores.clip(min=0), of_noise.clip(min=0)

    def next_sites(self, boxes: Boxes, variances: Floats) -> Sites:
        """Each interval's site is taken out of its coordinate's distribution, and matched anew to what is left."""
        cells = boxes.intervals
        if not cells.any():
            return self.sites
        blurs = self.sites.blurs[cells]
        without = variances[cells] / np.maximum(1 - variances[cells] / blurs, LEAST_SHARE)
        means = self.means[cells] - without * self._weighted[cells]
        return Sites.matching(boxes, means, without)

    def log_likelihoods(self) -> Floats:
        """(rows,) the density of the points, times the probability of the intervals."""
        is_seen = np.isfinite(self.sites.blurs)
        log_dets = np.linalg.slogdet(self.score_covariances)[1]
        for members, precisions in zip(self.normal.blocks, self._precisions, strict=True):
            ones_for_gaps = ~is_seen[:, members, None] * np.eye(members.shape[1])
            log_dets += np.linalg.slogdet(precisions + ones_for_gaps)[1].sum(axis=1)
        squares = np.vecdot(self._errors, self._weighted)
        return np.asarray(self.sites.log_scales + (log_dets - squares - is_seen.sum(axis=1) * math.log(math.tau)) / 2)


def _loading_products(loadings: Floats, members: Ints) -> Floats:
    """(blocks x pairs, rank's triangle) what a unit of precision between two coordinates says of the scores."""
    first, second = (members[:, places].ravel() for places in np.tril_indices(members.shape[1]))
    i, j = np.tril_indices(loadings.shape[1])
    products = loadings[first].take(i, axis=1) * loadings[second].take(j, axis=1)
    differ = np.flatnonzero(first != second)
    products[differ] += loadings[second[differ]].take(i, axis=1) * loadings[first[differ]].take(j, axis=1)
    return products


def _lower(matrices: Floats) -> Floats:
    return matrices[..., *np.tril_indices(matrices.shape[-1])]


def _product(left: Floats, right: Floats) -> Floats:
    """Of stacks of matrices. Most blocks are single coordinates, for which `@` is slow."""
    return left * right if left.shape[-1] == 1 else left @ right
