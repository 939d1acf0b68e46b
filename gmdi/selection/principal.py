"""Principal components of a table with gaps, in a time that grows only as its cells do."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Floats
from gmdi.models.low_rank.dichotomies import Boxes

MOST_RANK = 48  # an answer's cost grows as its square
SPARE_RANK = 3  # beyond half as many again as stand out from the noise. Needless scores shrink away
ROUNDS = 14
GROWTH = 1.35  # of the rank in a round. With all of it at once, small components would take up the first, poor fills
LEAST_NOISE = 1e-3  # of a coordinate's variance


class Components(NamedTuple):
    completed: Floats  # (rows, d)
    scores: Floats  # (rows, rank) about standard normal
    loadings: Floats  # (d, rank)
    noise_variances: Floats  # (d,)
    clear: int  # how many of them stand out from the noise


def principal_components(boxes: Boxes, rng: Generator) -> Components:
    """Each round fills the gaps from the last one's components, which are shrunk by the noise (Josse and Husson 2016).

    An interval stands at its centre. Coordinates are weighed by their noise, so that the noisiest do not lead.
    """
    none = np.empty(0, int)
    is_seen = ~boxes.gaps
    counts = is_seen.sum(axis=0).clip(min=1)
    completed = Observations(*boxes, none, none > 0, none).centres
    means = completed.sum(axis=0) / counts
    centred = (completed - means) * is_seen
    variances = ((centred**2).sum(axis=0) + 1) / (counts + 1)
    noise_variances = variances

    rows, d = centred.shape
    most = max(min(MOST_RANK, rows // 2, d // 2), 1)
    axes = rng.standard_normal((d, most))
    for number in range(ROUNDS):
        weights = 1 / np.sqrt(noise_variances + variances / 4)  # tempered, or one coordinate could take a component
        weighted = centred * weights
        basis = np.linalg.qr(weighted @ axes)[0]  # a step of the power method
        axes, sizes, turns = np.linalg.svd(weighted.T @ basis, full_matrices=False)
        clear, noise = _above_noise(sizes**2, float((weighted**2).sum()), rows, d)
        rank = min(clear + clear // 2 + SPARE_RANK, len(sizes), int(2 * GROWTH**number))
        kept = (1 - noise / (sizes[:rank] ** 2 + 1e-12)).clip(min=0.01)
        scores = basis @ turns.T[:, :rank] * np.sqrt(rows)
        loadings = axes[:, :rank] * (kept * sizes[:rank]) / np.sqrt(rows) / weights[:, None]
        fitted = scores @ loadings.T
        centred = np.where(is_seen, centred, fitted)
        freedoms = np.maximum(counts - kept.sum(), 0)
        squares = ((centred - fitted) ** 2).sum(axis=0)
        noise_variances = (squares + np.median(squares / (freedoms + 1))) / (freedoms + 1) + LEAST_NOISE * variances
    return Components(centred + means, scores, loadings, noise_variances, min(clear, rank))


def _above_noise(squares: Floats, total: float, rows: int, d: int) -> tuple[int, float]:
    """How many squared singular values exceed the largest that noise gives (Marchenko and Pastur), and that largest."""
    before = np.arange(len(squares))
    left = (total - np.r_[0, squares.cumsum()[:-1]]).clip(min=0)
    edges = left / ((rows - before) * (d - before)) * (np.sqrt(rows) + np.sqrt(d)) ** 2
    clear = int(np.logical_and.accumulate(squares > edges).sum())
    return clear, float(edges[min(clear, len(edges) - 1)])
