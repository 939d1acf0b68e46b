"""Drawing the coordinates that rows do not show, given their scores."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.distributions import truncated_normal
from gmdi.models.low_rank.dichotomies import Boxes
from gmdi.models.low_rank.normal import Blocks, seen_precisions


class _Intervals(NamedTuple):
    """Those at one place in the blocks of one size. Cells are counted through the whole table, row by row."""

    blocks: Ints  # (intervals,)
    cells: Ints  # (intervals, size) of each one's whole block
    lower: Floats
    upper: Floats


class _Gaps(NamedTuple):
    """The blocks of one size that have a gap, in each row."""

    blocks: Ints
    cells: Ints  # (blocks, size)
    is_gap: Bools


class UnknownCells:
    """The cells of some rows that are not points, listed once for all the sweeps."""

    def __init__(self, boxes: Boxes, blocks: Blocks) -> None:
        self._intervals = [[_intervals(boxes, each, place) for place in range(each.shape[1])] for each in blocks]
        self._gaps = [_gaps(boxes, members) for members in blocks]

    def drawn(self, coordinates: Floats, expected: Floats, noises: list[Floats], rng: Generator) -> Floats:
        """Given the scores: each interval in turn (Albert and Chib 1993), and then each block's gaps together."""
        z = coordinates.flatten()
        means = expected.ravel()
        for noise, of_places, gaps in zip(noises, self._intervals, self._gaps, strict=True):
            precisions = np.linalg.inv(noise)
            for place, intervals in enumerate(of_places):
                _draw_intervals(intervals, place, z, means, precisions, rng)
            _draw_gaps(gaps, z, means, noise, rng)
        return z.reshape(coordinates.shape)


def _intervals(boxes: Boxes, members: Ints, place: int) -> _Intervals:
    rows, blocks = np.nonzero(boxes.intervals[:, members[:, place]])
    cells = rows[:, None] * boxes.lower.shape[1] + members[blocks]
    return _Intervals(blocks, cells, boxes.lower.take(cells[:, place]), boxes.upper.take(cells[:, place]))


def _gaps(boxes: Boxes, members: Ints) -> _Gaps:
    gaps = boxes.gaps
    rows, blocks = np.nonzero(gaps[:, members].any(axis=2))
    cells = rows[:, None] * gaps.shape[1] + members[blocks]
    return _Gaps(blocks, cells, gaps.take(cells))


def _draw_intervals(
    intervals: _Intervals, place: int, z: Floats, means: Floats, precisions: Floats, rng: Generator
) -> None:
    blocks, cells, lower, upper = intervals
    centres = means.take(cells[:, place])
    variances = 1 / precisions[:, place, place]
    for other in range(cells.shape[1]):
        if other != place:
            slopes = -variances * precisions[:, place, other]
            centres += slopes.take(blocks) * (z.take(cells[:, other]) - means.take(cells[:, other]))
    z[cells[:, place]] = truncated_normal(centres, np.sqrt(variances).take(blocks), lower, upper, rng)


def _draw_gaps(gaps: _Gaps, z: Floats, means: Floats, noise: Floats, rng: Generator) -> None:
    """A draw of a whole block, moved by its regression on the cells that it gets wrong (Matheron's rule)."""
    blocks, cells, is_gap = gaps
    roots = np.linalg.cholesky(noise).take(blocks, axis=0)
    drawn = means.take(cells) + np.einsum("bij,bj->bi", roots, rng.standard_normal(cells.shape))
    if cells.shape[1] > 1:
        (precisions,) = seen_precisions(noise[blocks], np.where(is_gap, np.inf, 0)[None])
        drawn += np.matvec(noise[blocks], np.matvec(precisions, z.take(cells) - drawn))
    z[cells[is_gap]] = drawn[is_gap]
