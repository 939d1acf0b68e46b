"""Offsets for every row of a table that is too large to sample whole. They come from the pilot's layers."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from gmdi.models.arrays import Floats
from gmdi.models.panel.layers import Layer, Layout, layout_of
from gmdi.models.panel.tracks import Track
from gmdi.selection.layers.likelihood import smoothed
from gmdi.selection.layers.search import Pilot, with_jumps

BLOCK_ROWS = 8000  # that are smoothed at a time. A longer series is cut, and loses one neighbour at each cut
STORED_NUMBERS, FEWEST_DRAWS = 80_000_000, 8


def affordable_draws(pilot: Pilot, rows: int, draws: int) -> int:
    """As many as are wanted, if their offsets fit in the store."""
    own = [
        pair for pair in zip(pilot.layers, pilot.layouts, strict=True) if pair[0].grouping == pilot.layers[-1].grouping
    ]
    numbers = sum(rows * (layout.steps > 0).mean() * layer.carried.sum() for layer, layout in own)
    return int(min(max(STORED_NUMBERS // numbers // 2 * 2, FEWEST_DRAWS), draws + draws % 2))


def extended(pilot: Pilot, fitted_keys: Floats, y: Floats, keys: Floats, draws: int, rng: Generator) -> Iterator[Track]:
    """From the centred coordinates of all the rows, which are spent. Draws come in pairs around their mean."""
    for layer, sampled, offsets in zip(*pilot[:3], strict=True):
        is_own, grouping = layer.grouping == pilot.layers[-1].grouping, layer.grouping
        if is_own or (grouping.depth and not grouping.is_timed):
            track = _smoothed(layer, y, keys, draws // 2 * is_own, rng)
        else:
            track, nodes = Track.empty(layer, sampled, fitted_keys, 1)
            track.keep(nodes, offsets[sampled.order][None, :, layer.carried])
        for first in () if is_own else range(0, len(y), BLOCK_ROWS):
            rows = slice(first, first + BLOCK_ROWS)
            y[rows, track.columns] -= track.locate(keys[rows], np.zeros(1, int)).offsets[0]
        yield track


def _smoothed(layer: Layer, y: Floats, keys: Floats, pairs: int, rng: Generator) -> Track:
    layout = layout_of(layer.grouping, keys)
    track, nodes = Track.empty(layer, layout, keys, 2 * pairs or 1)
    for rows in _blocks(layout):
        part = layout.part(rows)
        cells, part = y[part.order][:, layer.columns].astype(float), part._replace(order=np.arange(len(part.order)))
        moves = sum(own.covariance.diagonal() for own in layer.processes if own.kind != "level") > 0
        part = with_jumps(part, np.where(moves, cells, np.nan))
        mean, *deviations = smoothed(layer, part, cells, pairs, rng)[0][..., layer.carried]
        track.keep(nodes[rows], np.array([mean + sign * own for sign in (1, -1) for own in deviations] or [mean]))
    return track


def _blocks(layout: Layout) -> Iterator[slice]:
    first, starts = 0, np.flatnonzero(np.r_[layout.is_first, True])
    while first < len(layout.order):
        last = int(starts[starts.searchsorted(first + BLOCK_ROWS, "right") - 1])
        last = last if last > first else first + BLOCK_ROWS
        yield slice(first, last)
        first = last
