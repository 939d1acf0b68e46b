"""Offsets for every row of a table that is too large to sample whole. They come from the pilot's layers."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.random import Generator

from gmdi.models.arrays import Floats
from gmdi.models.panel.layers import Layer, Layout, layout_of
from gmdi.models.panel.tracks import Track
from gmdi.selection.layers.likelihood import smoothed
from gmdi.selection.layers.search import FittedLayer, with_jumps

BLOCK_ROWS = 8000  # that are smoothed at a time. A longer series is cut, and loses one neighbour at each cut
STORED_NUMBERS = 80_000_000  # a byte each
FEWEST_DRAWS = 8


def affordable_draws(layers: Sequence[FittedLayer], rows: int, draws: int) -> int:
    """An even number: as many as are wanted, if their offsets fit in the store."""
    innermost = [each for each in layers if each.layer.grouping == layers[-1].layer.grouping]
    numbers = sum(rows * (each.layout.steps > 0).mean() * each.layer.carried.sum() for each in innermost)
    return int(min(max(STORED_NUMBERS // numbers // 2 * 2, FEWEST_DRAWS), draws + draws % 2))


def extended(
    layers: Sequence[FittedLayer], fitted_keys: Floats, centred: Floats, keys: Floats, draws: int, rng: Generator
) -> Iterator[Track]:
    """From the centred coordinates of all the rows, which lose each crossed layer's offsets in turn.

    A layer of groups is smoothed anew over the whole table. One that all series share is known from the sample.
    """
    for layer, layout, offsets in layers:
        is_innermost = layer.grouping == layers[-1].layer.grouping
        if is_innermost:
            yield _smoothed(layer, centred, keys, draws // 2, rng)
            continue
        if layer.grouping.depth and not layer.grouping.is_timed:
            track = _smoothed(layer, centred, keys, 0, rng)
        else:
            track, nodes = Track.empty(layer, layout, fitted_keys, 1)
            track.keep(nodes, offsets[layout.order][None, :, layer.carried])
        for first in range(0, len(centred), BLOCK_ROWS):
            rows = slice(first, first + BLOCK_ROWS)
            centred[rows, track.columns] -= track.locate(keys[rows], np.zeros(1, int)).offsets[0]
        yield track


def _smoothed(layer: Layer, centred: Floats, keys: Floats, pairs: int, rng: Generator) -> Track:
    """With pairs of draws on either side of the mean, or else the mean alone."""
    layout = layout_of(layer.grouping, keys)
    track, nodes = Track.empty(layer, layout, keys, 2 * pairs or 1)
    moves = sum(process.covariance.diagonal() for process in layer.processes if process.kind != "level") > 0
    for rows in _blocks(layout):
        block = layout.part(rows)
        cells = centred[block.order][:, layer.columns].astype(float)
        block = with_jumps(block._replace(order=np.arange(len(cells))), np.where(moves, cells, np.nan))
        mean, *deviations = smoothed(layer, block, cells, pairs, rng)[0][..., layer.carried]
        draws = [mean + sign * deviation for sign in (1, -1) for deviation in deviations]
        track.keep(nodes[rows], np.array(draws or [mean]))
    return track


def _blocks(layout: Layout) -> Iterator[slice]:
    """Runs of whole series, where those are short enough."""
    starts = np.flatnonzero(np.r_[layout.is_first, True])
    first = 0
    while first < len(layout.order):
        last = int(starts[starts.searchsorted(first + BLOCK_ROWS, "right") - 1])
        last = last if last > first else first + BLOCK_ROWS
        yield slice(first, last)
        first = last
