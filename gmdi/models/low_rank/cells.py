"""Drawing the coordinates that rows do not show, given their scores."""

import numpy as np
from numpy.random import Generator

from gmdi.models.arrays import Floats
from gmdi.models.distributions import truncated_normal
from gmdi.models.low_rank.dichotomies import Boxes
from gmdi.models.low_rank.normal import Blocks, seen_precisions


class UnknownCells:
    """The cells of some rows that are not points, listed once for all the sweeps."""

    def __init__(self, boxes: Boxes, blocks: Blocks) -> None:
        self._boxes = boxes
        self._blocks = blocks
        intervals = boxes.intervals
        gaps = boxes.gaps
        # For each size of block: the (rows, blocks) with an interval at each place, and those with a gap at any.
        self._intervals = [[np.nonzero(intervals[:, column]) for column in members.T] for members in blocks]
        self._gappy = [np.nonzero(gaps[:, members].any(axis=2)) for members in blocks]
        self._gaps = gaps

    def drawn(self, coordinates: Floats, expected: Floats, noises: list[Floats], rng: Generator) -> Floats:
        """Given the scores: each interval in turn (Albert and Chib 1993), and then each block's gaps together."""
        result = coordinates.copy()
        for kind, noise in enumerate(noises):
            self._draw_intervals(kind, result, expected, noise, rng)
            self._draw_gaps(kind, result, expected, noise, rng)
        return result

    def _draw_intervals(self, kind: int, z: Floats, expected: Floats, noise: Floats, rng: Generator) -> None:
        precisions = np.linalg.inv(noise)
        for place, (rows, blocks) in enumerate(self._intervals[kind]):
            whole = rows[:, None], self._blocks[kind][blocks]
            cells = rows, whole[1][:, place]
            variances = 1 / precisions[blocks, place, place]
            gradients = np.einsum("ij,ij->i", precisions[blocks, place], z[whole] - expected[whole])
            ends = self._boxes.lower[cells], self._boxes.upper[cells]
            z[cells] = truncated_normal(z[cells] - variances * gradients, np.sqrt(variances), *ends, rng)

    def _draw_gaps(self, kind: int, z: Floats, expected: Floats, noise: Floats, rng: Generator) -> None:
        """A draw of a whole block, moved by its regression on the cells that it gets wrong (Matheron's rule)."""
        rows, blocks = self._gappy[kind]
        cells = rows[:, None], self._blocks[kind][blocks]
        is_gap = self._gaps[cells]
        drawn = expected[cells] + np.matvec(np.linalg.cholesky(noise)[blocks], rng.standard_normal(is_gap.shape))
        if is_gap.shape[1] > 1:
            (precisions,) = seen_precisions(noise[blocks], np.where(is_gap, np.inf, 0)[None])
            drawn += np.matvec(noise[blocks], np.matvec(precisions, z[cells] - drawn))
        z[cells] = np.where(is_gap, drawn, z[cells])
