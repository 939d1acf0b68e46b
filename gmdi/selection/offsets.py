"""All that is added to a row before the mixture: its terms and its layers, and the odds of its levels."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from gmdi.models.adaptive.encoding import Encoding
from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.outliers import without_outliers
from gmdi.models.panel.tracks import Track
from gmdi.models.spec import Start
from gmdi.models.terms.structure import MeanStructure
from gmdi.selection.design import Design
from gmdi.selection.layers.extension import affordable_draws, extended
from gmdi.selection.layers.persistence import odds_of
from gmdi.selection.layers.search import FittedLayer, dependence_of, find_layers
from gmdi.selection.pilot import Pilot, rounding_steps
from gmdi.selection.terms.features import Effect, features_of, structure_of
from gmdi.selection.terms.groups import choose_group_terms, donors_of, first_coefficients
from gmdi.tables import Chunked

INTERVAL_NOISE = 0.15  # around an interval's centre, where the search takes it to be
HELD = 1e-4  # the prior sd of a coefficient that must stay where the whole table's offsets were smoothed around it


@dataclass(frozen=True)
class Offsets:
    pilot: Pilot  # without them
    terms: MeanStructure = field(default_factory=MeanStructure)
    layers: list[FittedLayer] = field(default_factory=list)
    level_odds: list[Track] = field(default_factory=list)
    smoothed: list[Track] = field(default_factory=list)


class OffsetSearch:
    """`values` are the fitted rows' variables, and `keys` their groups and times."""

    def __init__(
        self, design: Design, encoding: Encoding, values: Floats, observed: Observations, keys: Floats, rng: Generator
    ) -> None:
        self._design = design
        self._encoding = encoding
        self._values = values
        self._observed = observed
        self._keys = keys
        self._rng = rng
        self._named = design.findings.keys
        self._key_variables = key_variables(design)
        self._steps = rounding_steps(observed)
        self._points = self._as_points(observed)
        self._centre = np.nansum(self._points, axis=0) / (~np.isnan(self._points)).sum(axis=0).clip(min=1)

    def choose(self, pilot: Pilot, products: list[Effect], table: Chunked, draws: int) -> Offsets:
        """`draws` is how many the chains would keep of a sampled table's offsets."""
        if not self._named.names:
            terms = structure_of(products)
            return Offsets(self._without_offsets(pilot, terms, self._coefficients(terms), []), terms)

        is_excluded = self._coordinates(self._key_variables)
        centred = np.where(is_excluded, np.nan, self._points - self._centre)
        is_carried = dependence_of(centred, self._keys).is_carried
        clock = self._design.row_format.positions[self._named.clock[0].column] if self._named.clock else None
        effects, fixed = choose_group_terms(
            self._values, centred, is_carried, self._encoding, self._keys, self._key_variables, clock, products
        )
        terms = structure_of([*products, *effects], clock)
        coefficients = self._coefficients(terms)
        pilot = self._with_donated(pilot, fixed, centred)

        # A rule gives a group's fixed column to all its rows, and a factor's effects are those of groups already.
        is_excluded |= self._coordinates([j for j in fixed if j in self._ruled_constants])
        is_excluded |= self._group_is_a_factor(fixed)
        is_apart = self._coordinates(structure_of(effects).inputs)
        left = self._left_by_terms(self._points, self._values, terms, coefficients, is_excluded)
        layers, completed = find_layers(left, self._keys, self._named.periods, is_apart, self._rng)
        result = Offsets(self._without_offsets(pilot, terms, coefficients, layers, completed), terms, layers)
        if len(self._keys) == self._design.rows:
            return replace(result, level_odds=self._level_odds(self._observed.levels, self._keys))
        return self._for_whole_table(result, coefficients, is_excluded, table, draws)

    def _for_whole_table(
        self, offsets: Offsets, coefficients: Floats, is_excluded: Bools, table: Chunked, draws: int
    ) -> Offsets:
        row_format = self._design.row_format
        left = np.empty((table.rows, self._encoding.dimensions), np.float32)
        levels_of_chunks, keys_of_chunks = [], []
        for first, chunk in table.positioned():
            known = row_format.observe(chunk)
            values = without_outliers(known.values[:, : row_format.variables], self._encoding.variables)
            observed = self._encoding.encode(replace(known, values=values))
            points = self._as_points(observed)
            left[first : first + len(values)] = self._left_by_terms(
                points, values, offsets.terms, coefficients, is_excluded
            )
            levels_of_chunks.append(observed.levels)
            keys_of_chunks.append(row_format.keys_of(known.values))
        keys = np.concatenate(keys_of_chunks)
        offsets = replace(offsets, level_odds=self._level_odds(np.concatenate(levels_of_chunks), keys))
        if not offsets.layers:
            return offsets

        draws = affordable_draws(offsets.layers, table.rows, draws)
        smoothed = list(extended(offsets.layers, self._keys, left, keys, draws, self._rng))
        carried = [j for track in smoothed for j in track.columns]
        held = [
            replace(term, prior_mean=float(coefficient), prior_sd=HELD) if term.outcome in carried else term
            for term, coefficient in zip(offsets.terms.terms, coefficients, strict=True)
        ]
        return replace(offsets, terms=replace(offsets.terms, terms=held), smoothed=smoothed)

    def _with_donated(self, pilot: Pilot, fixed: list[int], centred: Floats) -> Pilot:
        """The pilot knows nothing of groups, so it gives each row of a group another value of a fixed column."""
        d = self._encoding.dimensions
        start = pilot.start._replace(residuals=pilot.start.residuals.copy(), levels=pilot.start.levels.copy())
        for j in fixed:
            cells = self._values[:, j]
            if np.isnan(cells).any():
                latent = self._encoding.latents[j]
                others = np.delete(centred, latent, axis=1) if latent < d else centred
                donors = donors_of(cells, features_of(self._encoding.variables, j, cells), others, self._keys)
                completed = start.residuals[:, latent] if latent < d else start.levels[:, latent - d]
                completed[np.isnan(cells)] = completed[donors]
        return replace(pilot, completions=[start, *pilot.completions[1:]])

    def _coefficients(self, terms: MeanStructure) -> Floats:
        keys = self._keys if self._named.names else None
        design = terms.design(self._values[:, terms.inputs])
        return first_coefficients(design, terms.outcomes, self._points - self._centre, keys)

    def _left_by_terms(
        self, points: Floats, values: Floats, terms: MeanStructure, coefficients: Floats, is_excluded: Bools
    ) -> Floats:
        """The centred coordinates less their terms. They are NaN where those are not known, or are to have no layer."""
        left = np.where(is_excluded, np.nan, points - self._centre)
        for outcome, of_term in zip(
            terms.outcomes, (terms.design(values[:, terms.inputs]) * coefficients).T, strict=True
        ):
            left[:, outcome] -= of_term
        return left

    def _without_offsets(
        self,
        pilot: Pilot,
        terms: MeanStructure,
        coefficients: Floats,
        layers: list[FittedLayer],
        completed: Floats | None = None,
    ) -> Pilot:
        """`completed` has what the layers drew for the centred coordinates less their terms."""
        if not terms and not layers:
            return pilot
        start = pilot.start
        inputs = self._encoding.decode(self._values, start.residuals, start.levels)[:, terms.inputs]
        residuals = start.residuals - terms.design(inputs) @ terms.loadings(coefficients, self._encoding.dimensions)
        effects = start.effects
        if layers and completed is not None:
            residuals = np.where(np.isnan(completed), residuals, completed + self._centre)
            effects = 0 * effects  # the layers were fitted without them
        for layer, _, offsets in layers:
            residuals[:, layer.columns] -= offsets
        start = Start(residuals, start.levels, effects, coefficients, [each.offsets for each in layers])
        return Pilot([start], is_rescaled=bool(layers))

    def _level_odds(self, levels: Ints, keys: Floats) -> list[Track]:
        settled = self._encoding.latents[[*self._key_variables, *self._ruled_constants]] - self._encoding.dimensions
        odds = [
            odds_of(levels[:, f], first, last - first, keys)
            for f, (first, last) in enumerate(pairwise(self._encoding.level_starts))
            if f not in settled
        ]
        return [track for track in odds if track]

    def _group_is_a_factor(self, fixed: list[int]) -> bool:
        """And all that there is to model: no time, no outer group, and no fixed column for its effects to follow."""
        is_only_key = len(self._named.names) == len(self._named.group) == len(self._key_variables) == 1
        is_factor = is_only_key and self._encoding.latents[self._key_variables[0]] >= self._encoding.dimensions
        return bool(is_factor and not fixed and len(self._keys) == self._design.rows)

    @property
    def _ruled_constants(self) -> list[int]:
        return [lookup.target for lookup in self._design.book.lookups]

    def _coordinates(self, variables: list[int]) -> Bools:
        """(d,) whether each belongs to one of these."""
        return np.isin(np.arange(self._encoding.dimensions), self._encoding.latents[variables])

    def _as_points(self, observed: Observations) -> Floats:
        """With NaN in the gaps."""
        dequantised = observed.dequantised(self._steps, self._rng)
        points = dequantised.centres + INTERVAL_NOISE * self._rng.uniform(-1, 1, observed.lower.shape)
        return np.where(observed.gaps, np.nan, points.clip(dequantised.lower, dequantised.upper))


def key_variables(design: Design) -> list[int]:
    """The groups and the parts of the time that are modelled too."""
    row_format = design.row_format
    positions = [row_format.positions[name] for name in row_format.keys.names]
    return [j for j in positions if j < row_format.variables]
