"""The adaptive method for rows in groups or in time, as one stage with a subtask for each chain."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
from numpy.random import Generator

from gmdi.bundle import Bundle
from gmdi.fitting.adaptive import AdaptiveChains
from gmdi.fitting.key_search import residuals_of
from gmdi.fitting.stage import Array, Progress, Stage
from gmdi.models.adaptive.encoding import Encoding
from gmdi.models.adaptive.mixture import AdaptiveMixture
from gmdi.models.adaptive.observations import Observations
from gmdi.models.adaptive.schedule import Schedule
from gmdi.models.arrays import Floats
from gmdi.models.mixture import Mixture
from gmdi.models.outliers import without_outliers
from gmdi.models.panel.chain import run_chain
from gmdi.models.panel.extension import affordable_draws, extended
from gmdi.models.panel.layers import Layer, Layout, layout_of
from gmdi.models.panel.mixture import PanelMixture, arrays_of, tracks_of
from gmdi.models.panel.pilot import find_layers
from gmdi.models.panel.tracks import Track
from gmdi.models.randomness import Purpose
from gmdi.tables import Chunked

TIMED_SIZES, TIMED_BURN_IN, TIMED_SWEEPS = [16, 6, 12, 3], 24, 32
INTERVAL_NOISE = 0.15  # around an interval's centre, where the pilot takes it to be


class PanelChains(AdaptiveChains):
    """Its start is without the layers' offsets."""

    layers: list[Layer]
    keys: Array
    restarts: Array  # (layers, rows)
    offsets: Array  # (rows, all the layers' columns)
    tracks: dict[str, Array]  # of the whole table, if only some of its rows are fitted

    def run(self, subtask: int, progress: Progress) -> Bundle:
        offsets = np.hsplit(self.offsets, np.cumsum([len(layer.columns) for layer in self.layers])[:-1])
        layers, rng = list(zip(self.layers, self._layouts, offsets, strict=True)), self.rng(Purpose.CHAIN, subtask)
        kept, paths = run_chain(self.observed, self.start, layers, self.schedule, subtask, rng, progress)
        own = {
            f"paths {at}": draws[..., layer.carried]
            for at, (layer, draws) in enumerate(zip(self.layers, paths, strict=True))
        }
        return Bundle({}, kept._asdict() | ({} if self.tracks else own))

    def mixture(self, results: Sequence[Bundle]) -> Mixture:
        tracks = tracks_of(self.tracks)
        for at, (layer, layout) in enumerate(() if tracks else zip(self.layers, self._layouts, strict=True)):
            draws = np.concatenate(np.stack([result.arrays[f"paths {at}"][::-1] for result in results], axis=1))
            track, nodes = Track.empty(layer, layout, self.keys, len(draws))
            track.keep(nodes, draws[:, layout.order])
            tracks.append(track)
        return PanelMixture(cast(AdaptiveMixture, super().mixture(results)), tracks)

    @cached_property
    def _layouts(self) -> list[Layout]:
        layouts = [layout_of(layer.grouping, self.keys) for layer in self.layers]
        return [layout._replace(restarts=own) for layout, own in zip(layouts, self.restarts, strict=True)]


def with_layers(stage: AdaptiveChains, keys: Floats, table: Chunked) -> Stage:
    """The stage as it is, if no column depends on the keys in a way that its mixture lacks."""
    design, start, observed, rng = stage.design, stage.start, stage.observed, stage.rng(Purpose.LAYERS)
    encoding, names = Encoding(stage.variables), design.findings.keys.names
    own = [at for j, at in enumerate(encoding.latents) if stage.variables[j].name in names]
    effects, is_key = 0 * start.effects, np.isin(np.arange(encoding.dimensions), own)
    factors = [at - encoding.dimensions for at in own if at >= encoding.dimensions]
    if len(factors) == len(names) == len(design.findings.keys.group) == 1 and len(keys) == design.rows:
        return stage  # a factor's effects are those of groups already
    z = _as_points(observed, start.steps, rng)
    centre = np.nanmean(np.vstack([z, np.where(np.isnan(z).all(axis=0), 0, np.nan)]), axis=0)
    y = np.where(is_key, np.nan, z - centre)
    pilot = find_layers(y, residuals_of(y), keys, design.findings.keys.periods, rng)
    if not pilot.layers:
        return stage
    values = np.where(np.isnan(pilot.completed), np.where(np.isnan(z), start.values, z), pilot.completed + centre)
    for layer, offsets in zip(pilot.layers, pilot.offsets, strict=True):
        values[:, layer.columns] -= offsets
    covariance = np.atleast_2d(np.cov(values.T))
    covariance += np.diag(covariance.diagonal() * len(covariance) / len(values) + 1e-7)
    schedule, tracks = _schedule(stage, any(layer.grouping.is_timed for layer in pilot.layers)), []
    if len(keys) < design.rows:
        draws = affordable_draws(pilot, design.rows, schedule.draws * len(schedule.sizes))
        schedule = replace(schedule, draws=-(-draws // len(schedule.sizes)))
        whole, all_keys = _whole_table(stage, table, np.where(is_key, np.nan, centre), rng)
        tracks = list(extended(pilot, keys, whole, all_keys, draws, rng))
    changes = {
        "completed": values,
        "effects": effects,
        "covariance": covariance,
        "schedule": schedule,
        "span": (0.0, 1.0),
    }
    return PanelChains(
        **{name: getattr(stage, name) for name in AdaptiveChains.model_fields} | changes,
        layers=pilot.layers,
        keys=keys,
        restarts=np.array([layout.restarts for layout in pilot.layouts]),
        offsets=np.hstack(pilot.offsets),
        tracks=arrays_of(tracks),
    )


def _as_points(observed: Observations, steps: Floats, rng: Generator) -> Floats:
    """With NaN in the gaps."""
    points = observed.dequantised(steps, rng)
    z = points.centres + INTERVAL_NOISE * rng.uniform(-1, 1, points.lower.shape)
    return np.where(observed.gaps, np.nan, z.clip(points.lower, points.upper))


def _whole_table(stage: AdaptiveChains, table: Chunked, centre: Floats, rng: Generator) -> tuple[Floats, Floats]:
    """The centred coordinates and the keys of every row."""
    book, encoding = stage.design.book, Encoding(stage.variables)
    y, keys = np.empty((table.rows, len(centre)), np.float32), []
    for first, chunk in table.positioned():
        known = book.observe(chunk)
        keys.append(book.keys_of(known.values))
        observed = encoding.encode(
            replace(known, values=without_outliers(known.values[:, : book.variables], stage.variables))
        )
        y[first : first + chunk.height] = _as_points(observed, stage.steps, rng) - centre
    return y, np.concatenate(keys)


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
