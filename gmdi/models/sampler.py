"""The Gibbs sampler of any `ModelSpec`.

A sweep draws the mixture, then the terms' unknown inputs, then the coefficients and the layers. A table of independent
rows has no layers, and often no terms. Only the mixture's step is then left, and the kernels make many in one call.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gmdi.models.adaptive.chain import MixtureDraws, MixtureSampler, MixtureState
from gmdi.models.adaptive.encoding import Encoding
from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Floats, Ints
from gmdi.models.panel.gibbs import Paths, draw_layer, noise_of
from gmdi.models.panel.layers import Layer, Layout, layout_of, system_of
from gmdi.models.spec import ChainSpec, FittedRows, ModelSpec, Scaffold, Start
from gmdi.models.terms.gibbs import draw_change, draw_input

CROSSED_EVERY = 4  # sweeps. A layer that crosses the innermost series moves little, as many rows show it
COEFFICIENTS_EVERY = 4  # sweeps, for those that are drawn with a layer's paths integrated out. They mix at once
PIN_SPREAD = 0.2  # of a pinned interval around its centre


class Draws(NamedTuple):
    """What some sweeps leave."""

    mixture: MixtureDraws
    coefficients: Floats  # (draws, terms)
    offsets: list[Floats]  # (draws, rows, carried columns) of each layer


class Sampler:
    """One chain's state, and the sweep that moves it."""

    def __init__(self, spec: ModelSpec, chain: ChainSpec, rows: FittedRows, start: Start, rng: Generator) -> None:
        assert isinstance(spec.scaffold, Scaffold)
        self._spec = spec
        self._encoding = Encoding(spec.variables)
        self._rng = rng
        self._sweeps_made = 0
        self._has_offsets = bool(spec.terms or spec.layers)
        self._layouts = layouts_of(spec, rows.keys)
        self._observed = rows.observed.dequantised(spec.rounding, rng)
        self._unknown_inputs = [np.flatnonzero(np.isnan(values)) for values in rows.inputs.T]
        self._mixture_data = self._with_inputs_held(self._observed)

        self.coefficients = start.coefficients.copy()
        self.paths = [
            Paths(system_of(layer.processes, layout), offsets)
            for layer, layout, offsets in zip(spec.layers, self._layouts, start.offsets, strict=True)
        ]
        self.inputs = self._completed_inputs(rows.inputs, start)
        self._design = spec.terms.design(self.inputs)

        self._pinned = self._mixture_data
        if spec.schedule.pinned_sweeps:
            self._pinned = _pinned(self._mixture_data, spec.order[: chain.active], rng)
        start = start._replace(residuals=self._at_points(self._pinned, start.residuals))
        ridge = spec.ridges[chain.ridge]
        cuts = spec.monitored_cuts
        self.mixture = MixtureSampler(self._mixture_data, start, chain, spec.scaffold, ridge, spec.order, cuts, rng)

    def sweep_pinned(self, sweeps: int) -> int:
        """The mixture's first sweeps, with active intervals as points. They form components that keep to one value.

        Gives how many were made, which is none if there is no such interval.
        """
        if self._pinned is self._mixture_data:
            return 0
        self.mixture.observe(self._pinned)
        self.mixture.sweep(sweeps, 0)
        self.mixture.observe(self._mixture_data)
        return sweeps

    def sweep(self, sweeps: int, draws: int = 0) -> Draws:
        """Make some sweeps, and keep evenly spaced draws."""
        stride = 1 if self._has_offsets else sweeps
        parts = []
        for made in range(0, sweeps, stride):
            kept = (made + stride) * draws // sweeps - made * draws // sweeps
            parts.append(self._draw_mixture(stride, kept))
            if self._has_offsets:
                self._draw_offsets(parts[-1].mixture.trace[0])
        return joined(parts)

    def saved(self) -> dict[str, Floats | Ints]:
        """All that sweeps change, in a chain that has no terms and no layers."""
        return self.mixture.saved()

    def resume(self, saved: Mapping[str, Floats | Ints], rng: Generator) -> None:
        """Go on from where a sampler that was made in the same way left off, with fresh random numbers."""
        self.mixture.resume(saved, rng)

    def offsets(self) -> Floats:
        """(rows, d) what the terms and the layers add to the residuals."""
        of_terms = self._design @ self._spec.terms.loadings(self.coefficients, self._encoding.dimensions)
        return of_terms + self._layer_offsets()

    def _draw_mixture(self, sweeps: int, draws: int) -> Draws:
        if self._has_offsets:
            offsets = self.offsets()
            self.mixture.move_intervals(self._mixture_data.lower - offsets, self._mixture_data.upper - offsets)
        of_layers = [
            np.repeat(paths.offsets[None, :, layer.carried].astype(np.float32), draws, axis=0)
            for layer, paths in zip(self._spec.layers, self.paths, strict=True)
        ]
        return Draws(self.mixture.sweep(sweeps, draws), np.tile(self.coefficients, (draws, 1)), of_layers)

    def _draw_offsets(self, monitored: Floats) -> None:
        state = self.mixture.state()
        coordinates = state.residuals + self.offsets()
        monitored[: coordinates.shape[1]] = self._monitored_means(coordinates)
        self._draw_inputs(coordinates, state)
        self._draw_plain_coefficients(state)
        for place, layer in enumerate(self._spec.layers):
            if self._crosses(layer) and self._sweeps_made % CROSSED_EVERY:
                continue
            if self._sweeps_made % COEFFICIENTS_EVERY == 0:
                self._draw_coefficients_through(place, state)
            self.paths[place] = draw_layer(self.paths[place], layer, self._layouts[place], state, self._rng)
        self.mixture.set_rows(state.residuals, state.levels)
        self._sweeps_made += 1

    def _draw_inputs(self, coordinates: Floats, state: MixtureState) -> None:
        terms = self._spec.terms
        loadings = terms.loadings(self.coefficients, self._encoding.dimensions)
        for place, rows in enumerate(self._unknown_inputs):
            if len(rows):
                arguments = self.inputs, coordinates, loadings, terms, self._encoding, self._observed, state
                draw_input(place, rows, *arguments, self._rng)
                self._design[rows] = terms.design(self.inputs[rows])

    def _draw_plain_coefficients(self, state: MixtureState) -> None:
        """Those whose outcomes are in no layer, from rows that are then independent."""
        outcomes = self._spec.terms.outcomes
        in_layers = [j for layer in self._spec.layers for j in _absorbing_columns(layer, self._spec)]
        places = np.flatnonzero(~np.isin(outcomes, in_layers))
        if not len(places):
            return
        columns = np.unique(outcomes[places])
        noise = noise_of(state, columns)
        precisions = np.linalg.inv(noise.covariances)[state.labels]
        basis = self._basis(places, columns)
        change = self._draw_change(places, basis, noise.errors, lambda cells: np.matvec(precisions, cells))
        state.residuals[:, columns] -= np.tensordot(change, basis, 1)

    def _draw_coefficients_through(self, place: int, state: MixtureState) -> None:
        """Those of one layer's columns, with its paths integrated out. Given the paths they could hardly move.

        The paths give way to the change, and must be drawn anew at once.
        """
        layer = self._spec.layers[place]
        places = np.flatnonzero(np.isin(self._spec.terms.outcomes, _absorbing_columns(layer, self._spec)))
        if not len(places):
            return
        paths = self.paths[place]
        order = self._layouts[place].order
        noise = noise_of(state, layer.columns)
        is_seen = ~state.gaps[np.ix_(order, np.array(layer.columns))]

        def times_precision(cells: Floats) -> Floats:
            return paths.system.weights(cells, is_seen, noise.covariances, state.labels[order])

        basis = self._basis(places, np.array(layer.columns))
        change = self._draw_change(places, basis[:, order], (paths.offsets + noise.errors)[order], times_precision)
        self.paths[place] = paths._replace(offsets=paths.offsets - np.tensordot(change, basis, 1))

    def _draw_change(
        self, places: Ints, basis: Floats, errors: Floats, times_precision: Callable[[Floats], Floats]
    ) -> Floats:
        prior_precisions = self._spec.terms.prior_precisions[places]
        excess = (self.coefficients - self._spec.terms.prior_means)[places]
        change = draw_change(basis, errors, times_precision, excess, prior_precisions, self._rng)
        self.coefficients[places] += change
        return change

    def _basis(self, places: Ints, columns: Ints) -> Floats:
        """(terms, rows, columns) what a unit of each of some coefficients adds to the cells."""
        is_outcome = self._spec.terms.outcomes[places, None] == columns
        return np.asarray(self._design.T[places, :, None] * is_outcome[:, None])

    def _crosses(self, layer: Layer) -> bool:
        innermost = self._spec.layers[-1].grouping
        return innermost.is_timed and layer.grouping != innermost

    def _layer_offsets(self) -> Floats:
        result = np.zeros(self._observed.lower.shape)
        for layer, paths in zip(self._spec.layers, self.paths, strict=True):
            result[:, layer.columns] += paths.offsets
        return result

    def _monitored_means(self, coordinates: Floats) -> Floats:
        """The mixture's own means say little beside offsets, so these come from the rows, by the Bayesian bootstrap."""
        cuts = self._spec.monitored_cuts
        weights = self._rng.dirichlet(np.ones(len(coordinates)))
        return weights @ np.where(np.isnan(cuts), coordinates, coordinates > cuts)

    def _with_inputs_held(self, observed: Observations) -> Observations:
        """To the mixture and the layers an unknown input is as good as seen, since moving it would move the terms."""
        lower = observed.lower.copy()
        upper = observed.upper.copy()
        levels = observed.levels.copy()
        d = self._encoding.dimensions
        for latent, rows in zip(self._encoding.latents[self._spec.terms.inputs], self._unknown_inputs, strict=True):
            if latent < d:
                lower[rows, latent] = upper[rows, latent] = 0
            else:
                levels[rows, latent - d] = observed.level_starts[latent - d]
        return observed._replace(lower=lower, upper=upper, levels=levels)

    def _completed_inputs(self, inputs: Floats, start: Start) -> Floats:
        """An input has no terms, so its residual and its layers make its coordinate."""
        places = self._spec.terms.inputs
        values = np.zeros((len(inputs), len(self._spec.variables)))
        values[:, places] = inputs
        return self._encoding.decode(values, start.residuals + self._layer_offsets(), start.levels)[:, places]

    def _at_points(self, observed: Observations, residuals: Floats) -> Floats:
        """The residuals, moved to this chain's own points: those that it has dequantised or pinned."""
        is_point = observed.lower == observed.upper
        for latent, rows in zip(self._encoding.latents[self._spec.terms.inputs], self._unknown_inputs, strict=True):
            if latent < self._encoding.dimensions:
                is_point[rows, latent] = False
        return np.where(is_point, observed.lower - self.offsets(), residuals)


def layouts_of(spec: ModelSpec, keys: Floats) -> list[Layout]:
    layouts = [layout_of(layer.grouping, keys) for layer in spec.layers]
    return [
        layout._replace(restarts=np.isin(np.arange(len(keys)), jumps) | layout.is_first)
        for layout, jumps in zip(layouts, spec.jumps, strict=True)
    ]


def joined(parts: list[Draws]) -> Draws:
    """Runs of sweeps, as one."""
    mixtures, coefficients, offsets = zip(*parts, strict=True)
    return Draws(
        MixtureDraws(*map(np.concatenate, zip(*mixtures, strict=True))),
        np.concatenate(coefficients),
        [np.concatenate(of_layer) for of_layer in zip(*offsets, strict=True)],
    )


def _absorbing_columns(layer: Layer, spec: ModelSpec) -> list[int]:
    """The columns whose terms a layer's paths could mimic: it must be a group's, or the innermost, and not a cycle."""
    is_of_groups = layer.grouping.depth > 0 and not layer.grouping.period
    if is_of_groups or layer.grouping == spec.layers[-1].grouping:
        return [j for j, is_carried in zip(layer.columns, layer.carried, strict=True) if is_carried]
    return []


def _pinned(observed: Observations, coordinates: list[int], rng: Generator) -> Observations:
    """With the intervals of some coordinates as points near their centres."""
    is_interval = (observed.lower < observed.upper) & ~observed.gaps
    is_pinned = is_interval & np.isin(np.arange(observed.lower.shape[1]), coordinates)
    if not is_pinned.any():
        return observed
    points = observed.centres + PIN_SPREAD * rng.standard_normal(is_pinned.shape)
    points = points.astype(np.float32).clip(observed.lower, observed.upper)
    return observed._replace(
        lower=np.where(is_pinned, points, observed.lower), upper=np.where(is_pinned, points, observed.upper)
    )
