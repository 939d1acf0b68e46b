"""A normal distribution whose covariance is of low rank, but for small blocks along its diagonal."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gmdi.models.arrays import Floats, Ints

Blocks = Sequence[Ints]  # for each size that there is, the coordinates (blocks, size) of those blocks


def blocks_of(labels: Ints) -> Blocks:
    """Coordinates that have the same label make a block."""
    order = labels.argsort(kind="stable")
    sizes = np.bincount(labels)[labels[order]]
    return [order[sizes == size].reshape(-1, size) for size in np.unique(sizes)]


def times(matrices: Sequence[Floats], blocks: Blocks, vectors: Floats) -> Floats:
    """Rows of coordinates, times a block-diagonal matrix. That is (blocks, size, size), or one for each row."""
    result = np.empty(vectors.shape)
    for matrix, members in zip(matrices, blocks, strict=True):
        result[:, members] = np.einsum("...ij,...j->...i", matrix, vectors[:, members])
    return result


def seen_precisions(noise: Floats, blurs: Floats) -> Floats:
    """(rows, blocks, size, size) of the noise, where each cell is seen with a further variance, its blur.

    `noise` is (blocks, size, size) and `blurs` (rows, blocks, size). A gap's blur is infinite, and its precision zero.
    """
    size = noise.shape[-1]
    if size == 1:
        return 1 / (noise + blurs[..., None])
    precisions = np.tile(np.linalg.inv(noise), (len(blurs), 1, 1, 1))
    rows, places = np.nonzero(blurs.any(axis=2))
    is_seen = np.isfinite(blurs[rows, places])
    are_seen = is_seen[:, None] & is_seen[..., None]
    diagonals = np.where(is_seen, blurs[rows, places], 1)[..., None] * np.eye(size)
    precisions[rows, places] = np.linalg.inv(noise[places] * are_seen + diagonals) * are_seen
    return precisions


@dataclass(frozen=True)
class LowRankNormal:
    """z = means + loadings x scores + noise, where the scores are standard normal."""

    blocks: Blocks
    means: Floats  # (d,)
    loadings: Floats  # (d, rank)
    noises: list[Floats]  # the covariances (blocks, size, size), for each size

    @classmethod
    def unpacked(cls, blocks: Blocks, entries: Floats) -> Self:
        d = sum(members.size for members in blocks)
        lengths = [members.size * members.shape[1] for members in blocks]
        means, *noises, loadings = np.split(entries.astype(float), np.cumsum([d, *lengths]))
        shaped = [noise.reshape(*members.shape, -1) for noise, members in zip(noises, blocks, strict=True)]
        return cls(blocks, means, loadings.reshape(d, -1), shaped)

    def packed(self) -> Floats:
        return np.concatenate([self.means, *self.noises, self.loadings], axis=None, dtype=np.float32)

    @cached_property
    def noise_variances(self) -> Floats:
        variances = np.empty(len(self.means))
        for noise, members in zip(self.noises, self.blocks, strict=True):
            variances[members] = np.diagonal(noise, axis1=1, axis2=2)
        return variances

    @cached_property
    def variances(self) -> Floats:
        return np.asarray(self.noise_variances + (self.loadings**2).sum(axis=1))
