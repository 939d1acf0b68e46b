"""The adaptive method for rows in groups or in time, as one stage with a subtask for each chain."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import cast

import numpy as np
from numpy.random import Generator

from gmdi.bundle import Bundle
from gmdi.fitting.adaptive import AdaptiveChains
from gmdi.fitting.stage import Array, Progress, Stage
from gmdi.models.adaptive.encoding import Encoding
from gmdi.models.adaptive.mixture import AdaptiveMixture
from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Floats, Ints
from gmdi.models.mixture import Mixture
from gmdi.models.outliers import without_outliers
from gmdi.models.panel.chain import run_chain
from gmdi.models.panel.layers import Layer, Layout, layout_of
from gmdi.models.panel.mixture import PanelMixture, arrays_of, tracks_of
from gmdi.models.panel.tracks import Track
from gmdi.models.randomness import Purpose
from gmdi.selection.layers.extension import affordable_draws, extended
from gmdi.selection.layers.persistence import odds_of
from gmdi.selection.layers.search import Pilot, find_layers
from gmdi.selection.schedule import Schedule
from gmdi.tables import Chunked

TIMED_SIZES, TIMED_BURN_IN, TIMED_SWEEPS = [16, 6, 12, 3], 10, 24
INTERVAL_NOISE = 0.15  # around an interval's centre, where the pilot takes it to be


class PanelChains(AdaptiveChains):
    """Its start is without the layers' offsets."""

    layers: list[Layer]
    keys: Array
    restarts: Array  # (layers, rows)
    offsets: Array  # (rows, all the layers' columns)
    tracks: dict[str, Array]  # the odds of levels; and the layers too, if only some of the rows are fitted

    def run(self, subtask: int, progress: Progress) -> Bundle:
        if not self.layers:
            return super().run(subtask, progress)
        offsets = np.hsplit(self.offsets, np.cumsum([len(layer.columns) for layer in self.layers])[:-1])
        layers, rng = list(zip(self.layers, self._layouts, offsets, strict=True)), self.rng(Purpose.CHAIN, subtask)
        kept, paths = run_chain(self.observed, self.start, layers, self.schedule, subtask, rng, progress)
        own = {
            f"paths {at}": draws[..., layer.carried]
            for at, (layer, draws) in enumerate(zip(self.layers, paths, strict=True))
        }
        return Bundle({}, kept._asdict() | ({} if len(self.keys) < self.design.rows else own))

    def mixture(self, results: Sequence[Bundle]) -> Mixture:
        tracks = tracks_of("layer", self.tracks)
        for at, (layer, layout) in enumerate(() if tracks else zip(self.layers, self._layouts, strict=True)):
            draws = np.concatenate(np.stack([result.arrays[f"paths {at}"][::-1] for result in results], axis=1))
            track, nodes = Track.empty(layer, layout, self.keys, len(draws))
            track.keep(nodes, draws[:, layout.order])
            tracks.append(track)
        return PanelMixture(cast(AdaptiveMixture, super().mixture(results)), tracks, tracks_of("odds", self.tracks))

    @cached_property
    def _layouts(self) -> list[Layout]:
        layouts = [layout_of(layer.grouping, self.keys) for layer in self.layers]
        return [layout._replace(restarts=own) for layout, own in zip(layouts, self.restarts, strict=True)]


def with_layers(stage: AdaptiveChains, keys: Floats, table: Chunked) -> Stage:
    """The stage as it is, if no column depends on the keys in a way that its mixture lacks."""
    design, rng, encoding = stage.design, stage.rng(Purpose.LAYERS), Encoding(stage.variables)
    named, d, is_whole = design.findings.keys, encoding.dimensions, len(keys) == design.rows
    own = [at for variable, at in zip(stage.variables, encoding.latents, strict=True) if variable.name in named.names]
    z = _as_points(stage.observed, stage.steps, rng)
    centre = np.where(np.isin(np.arange(d), own), np.nan, np.nansum(z, axis=0) / (~np.isnan(z)).sum(axis=0).clip(min=1))
    is_a_factor = is_whole and len(named.names) == len(named.group) == sum(at >= d for at in own) == 1
    y = (z - centre) * (np.nan if is_a_factor else 1)  # a factor's effects are those of groups already
    pilot = find_layers(y, keys, named.periods, rng)
    whole, levels, all_keys = (y, stage.observed.levels, keys) if is_whole else _whole_table(stage, table, centre, rng)
    fixed = {encoding.latents[lookup.target] for lookup in design.book.lookups}
    factors = [(f, a, b) for f, (a, b) in enumerate(pairwise(encoding.level_starts)) if d + f not in {*own, *fixed}]
    tracks = arrays_of("odds", [odds for f, a, b in factors if (odds := odds_of(levels[:, f], a, b - a, all_keys))])
    if not pilot.layers and not tracks:
        return stage
    fields = {name: getattr(stage, name) for name in AdaptiveChains.model_fields}
    if pilot.layers:
        schedule = _schedule(stage, pilot.layers[-1].grouping.is_timed)
        if not is_whole:
            draws = affordable_draws(pilot, design.rows, schedule.draws * len(schedule.sizes))
            schedule = replace(schedule, draws=min(-(-draws // len(schedule.sizes)), schedule.draws))
            tracks |= arrays_of("layer", list(extended(pilot, keys, whole, all_keys, draws, rng)))
        values = np.where(
            np.isnan(pilot.completed), np.where(np.isnan(z), stage.completed, z), pilot.completed + centre
        )
        fields |= _without_offsets(values, pilot) | {
            "effects": 0 * stage.effects,
            "schedule": schedule,
            "span": (0.0, 1.0),
        }
    return PanelChains(
        **fields,
        layers=pilot.layers,
        keys=keys,
        restarts=np.array([layout.restarts for layout in pilot.layouts]),
        offsets=np.hstack([z[:, :0], *pilot.offsets]),
        tracks=tracks,
    )


def _without_offsets(values: Floats, pilot: Pilot) -> dict[str, Floats]:
    for layer, offsets in zip(pilot.layers, pilot.offsets, strict=True):
        values[:, layer.columns] -= offsets
    covariance = np.atleast_2d(np.cov(values.T))
    return {
        "completed": values,
        "covariance": covariance + np.diag(covariance.diagonal() * len(covariance) / len(values) + 1e-7),
    }


def _as_points(observed: Observations, steps: Floats, rng: Generator) -> Floats:
    """With NaN in the gaps."""
    points = observed.dequantised(steps, rng)
    z = points.centres + INTERVAL_NOISE * rng.uniform(-1, 1, points.lower.shape)
    return np.where(observed.gaps, np.nan, z.clip(points.lower, points.upper))


def _whole_table(stage: AdaptiveChains, table: Chunked, centre: Floats, rng: Generator) -> tuple[Floats, Ints, Floats]:
    """The centred coordinates, the levels and the keys of every row."""
    book, encoding = stage.design.row_format, Encoding(stage.variables)
    y, levels, keys = np.empty((table.rows, len(centre)), np.float32), [], []
    for first, chunk in table.positioned():
        known = book.observe(chunk)
        values = without_outliers(known.values[:, : book.variables], stage.variables)
        observed = encoding.encode(replace(known, values=values))
        y[first : first + chunk.height] = _as_points(observed, stage.steps, rng) - centre
        levels.append(observed.levels)
        keys.append(book.keys_of(known.values))
    return y, np.concatenate(levels), np.concatenate(keys)


def _schedule(stage: AdaptiveChains, is_timed: bool) -> Schedule:
    """Paths cost more than a mixture, and leave it less to do."""
    options, usual = stage.design.options, stage.schedule
    chains = options.chains or min(len(usual.sizes), 4 if is_timed else 8)
    largest = max(usual.sizes)
    sizes = [
        min(TIMED_SIZES[i % 4], largest) if is_timed else usual.sizes[i * len(usual.sizes) // chains]
        for i in range(chains)
    ]
    burn_in = TIMED_BURN_IN if options.burn_in is None else options.burn_in
    sweeps = usual.sweeps if options.sweeps or options.thin else TIMED_SWEEPS
    draws = usual.draws if options.thin else min(usual.draws * len(usual.sizes) // chains * (1 + is_timed), sweeps)
    return Schedule([options.components or size for size in sizes], burn_in, burn_in, sweeps, draws)
