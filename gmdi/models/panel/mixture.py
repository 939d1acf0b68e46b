"""The mixture's draws, with the offsets that each row has from its groups and its time."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple, Self

import numpy as np

from gmdi.models.adaptive.mixture import AdaptiveMixture
from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Bools, Floats, Ints, symmetric
from gmdi.models.known import Known
from gmdi.models.mixture import Cells, Conditioned, Draw, in_parts
from gmdi.models.panel.tracks import NEW_SERIES, Track
from gmdi.models.variables import Variable

FEW_DRAWS = 48  # of the offsets. The outermost of fewer would cut a cell's tails short
NO_NOISE = 0.25  # the reach of the noise, in standard deviations of its column, below which it may be a constant
KEPT_MIXTURES = 4  # widened ones, each as large as the first


class _Placed(NamedTuple):
    """Where the layers put some rows."""

    offsets: Floats  # (draws, rows, d)
    evidence: Observations  # what the mixture may go by
    parts: list[tuple[AdaptiveMixture, Ints]]  # the mixture, widened by what is not known of them, for each set of rows


class PanelMixture:
    """An offset that is not known is integrated out, which adds its covariance to that of every component."""

    def __init__(
        self, mixture: AdaptiveMixture, tracks: Sequence[Track], odds: Sequence[Track], first_draw: int | None = None
    ) -> None:
        """`odds` are those of factors' levels. With `first_draw`, the mixture has only some of the tracks' draws."""
        self.mixture = mixture
        self.tracks = tracks
        self.odds = odds
        self.variables = mixture.variables
        self.starts = mixture.starts
        self.encoding = mixture.encoding
        self.normals = mixture.normals
        self.parameters = mixture.parameters
        self._first_draw = first_draw
        carried = [j for track in tracks for j in track.columns]
        self._is_carried = np.isin(np.arange(self.encoding.dimensions), carried)
        self._widened = lru_cache(KEPT_MIXTURES)(partial(_widened, mixture, tracks))

    @classmethod
    def of(cls, variables: list[Variable], **arrays: Any) -> Self:
        """From what `arrays` gave."""
        of_mixture = {field.name: arrays[field.name] for field in fields(AdaptiveMixture)[1:]}
        return cls(AdaptiveMixture(variables, **of_mixture), _tracks_of("layer", arrays), _tracks_of("odds", arrays))

    def arrays(self) -> dict[str, Floats | Ints]:
        return self.mixture.arrays() | _arrays_of("layer", self.tracks) | _arrays_of("odds", self.odds)

    def some_draws(self, draws: slice) -> "PanelMixture":
        return PanelMixture(
            self.mixture.some_draws(draws), self.tracks, self.odds, (self._first_draw or 0) + draws.start
        )

    def condition(
        self, known: Known, cells: Cells, shifts: Floats | float = 0.0, gives_way: bool = True
    ) -> Conditioned:
        """`shifts` (draws, rows, d) are further offsets. Where they are guesses to be weighed, none may give way."""
        observed = self._observe(known)
        offsets, evidence, parts = self._place(known, observed, np.arange(len(self.starts) - 1), shifts, gives_way)

        def condition(mixture: AdaptiveMixture, rows: Ints, cells: Cells) -> Conditioned:
            return mixture.conditioned(evidence.take(rows), cells, offsets[:, rows])

        result = in_parts(len(known.values), cells, [(rows, partial(condition, part, rows)) for part, rows in parts])
        if len(offsets) < FEW_DRAWS and self.tracks and self._first_draw is None:
            coordinates = self.encoding.latents[cells.variables].clip(max=offsets.shape[2])
            variances = np.pad(offsets.var(axis=0), [(0, 0), (0, 1)])[cells.rows, coordinates]  # a factor has none
            missed = np.repeat(np.sqrt(2 * variances / len(offsets)), np.diff(cells.starts))
            np.hypot(result.sds, missed[:, None], out=result.sds)
        return result

    def complete(self, known: Known, draws: Sequence[Draw], shifts: Sequence[Floats] | None = None) -> Floats:
        """`shifts` are further offsets, (rows, d) for each draw."""
        observed = self._observe(known)
        drawn = [
            self._draw_latent(known.take(draw.rows), observed.take(draw.rows), draw, shifts[place] if shifts else 0.0)
            for place, draw in enumerate(draws)
        ]
        coordinates, levels = (np.concatenate(parts) for parts in zip(*drawn, strict=True))
        values = np.concatenate([known.values[draw.rows] for draw in draws])
        return self.encoding.decode(values, coordinates, levels)

    def _draw_latent(
        self, known: Known, observed: Observations, draw: Draw, shifts: Floats | float
    ) -> tuple[Floats, Ints]:
        """The rows' coordinates and levels."""
        (offsets,), evidence, parts = self._place(known, observed, np.array([draw.number]), shifts, gives_way=True)
        shifted = evidence._replace(lower=evidence.lower - offsets, upper=evidence.upper - offsets)
        coordinates = offsets.astype(float)
        levels = np.empty_like(observed.levels)
        for mixture, rows in parts:
            latent = mixture.draw_latent(shifted.take(rows), draw.number, draw.rng)
            coordinates[rows] += latent.values[:, : offsets.shape[1]]
            levels[rows] = latent.levels
        return coordinates.clip(observed.lower, observed.upper), levels

    def _observe(self, known: Known) -> Observations:
        """With a set of weights for each row that lacks a level for which its series has odds."""
        observed = self.encoding.encode(known)
        if known.keys is None:
            return observed
        for track in self.odds:
            factor = observed.level_starts.searchsorted(track.columns[0])
            rows = np.flatnonzero(observed.levels[:, factor] < 0)
            (log_odds,), distances = track.locate(known.keys[rows], np.zeros(1, int))
            log_odds = (log_odds - log_odds.max(axis=1, keepdims=True)) * (distances != NEW_SERIES)[:, None]
            weights = observed.allowed[-1 - observed.levels[rows, factor]].astype(np.float32)
            weights[:, track.columns] *= np.exp(log_odds)
            observed.levels[rows, factor] = -1 - len(observed.allowed) - np.arange(len(rows))
            observed = observed._replace(allowed=np.concatenate([observed.allowed, weights]))
        return observed

    def _place(
        self, known: Known, observed: Observations, draws: Ints, shifts: Floats | float, gives_way: bool
    ) -> _Placed:
        count = len(known.values)
        depth = max((track.groups.shape[1] for track in self.tracks), default=0)
        keys = np.full((count, depth + 1), np.nan) if known.keys is None else known.keys
        offsets = np.zeros((len(draws), count, self.encoding.dimensions), np.float32)
        offsets += shifts
        distances = np.zeros((count, len(self.tracks)), int)  # how far each row is from what each track knows
        for place, track in enumerate(self.tracks):
            of_track, distances[:, place] = track.locate(keys, draws + (self._first_draw or 0))
            offsets[..., track.columns] += of_track

        kinds, kind_of_row = distances[:1], np.zeros(count, int)
        if distances.any():
            kinds, kind_of_row = np.unique(distances, axis=0, return_inverse=True)
        parts: list[tuple[AdaptiveMixture, Ints]] = []
        for number, kind in enumerate(kinds.tolist()):
            mixture = self._widened(tuple(kind))
            rows = np.flatnonzero(kind_of_row == number)
            if gives_way and kind and kind[-1] != NEW_SERIES:
                offsets[:, rows] = self._reconciled(offsets[:, rows], observed.take(rows), mixture)
            parts.append((mixture, rows))
        if not self._is_constant.any():
            return _Placed(offsets, observed, parts)
        has_value = ~np.isnan(known.values[:, self.encoding.coordinates])
        says_nothing = self._is_constant & has_value & (distances[:, -1:] != NEW_SERIES)
        lower = np.where(says_nothing, -np.inf, observed.lower)
        return _Placed(
            offsets, observed._replace(lower=lower, upper=np.where(says_nothing, np.inf, observed.upper)), parts
        )

    @cached_property
    def _is_constant(self) -> Bools:
        """(d,) whether a coordinate hardly varies within a group.

        Its offset then has all that its cells say. What is left of one is rounding, which beside no noise at all would
        throw the rest of its row far out.
        """
        if not self.tracks:
            return self._is_carried
        movements = np.zeros(self.encoding.dimensions)
        for track in self.tracks:
            movements[track.columns] += track.movement
        _, reach = self.mixture.extent
        return np.asarray(self._is_carried & (reach < NO_NOISE) & (movements < reach / 3))

    def _reconciled(self, offsets: Floats, observed: Observations, mixture: AdaptiveMixture) -> Floats:
        """An offset gives way to a cell that the fit did not see, and that no component could reconcile with it.

        Noise may be so small that such a cell would otherwise throw the rest of its row far out.
        """
        centre, reach = mixture.extent
        nearest = (offsets + centre).clip(observed.lower, observed.upper) - centre
        return np.where((abs(nearest - offsets) > reach) & self._is_carried, nearest, offsets)


def _arrays_of(kind: str, tracks: Sequence[Track]) -> dict[str, Floats | Ints]:
    return {f"{kind} {at}.{name}": array for at, track in enumerate(tracks) for name, array in track.arrays().items()}


def _tracks_of(kind: str, arrays: Mapping[str, Any]) -> list[Track]:
    prefixes = dict.fromkeys(name.partition(".")[0] for name in arrays if name.startswith(f"{kind} "))
    return [Track(*(arrays[f"{prefix}.{field.name}"] for field in fields(Track))) for prefix in prefixes]


def _widened(mixture: AdaptiveMixture, tracks: Sequence[Track], distances: tuple[int, ...]) -> AdaptiveMixture:
    if not any(distances):
        return mixture
    d = mixture.encoding.dimensions
    covariances = np.linalg.inv(symmetric(mixture.precisions, d))
    for track, distance in zip(tracks, distances, strict=True):
        covariances[:, track.columns[:, None], track.columns] += track.spread(distance)
    covariances *= 1 + 1e-4 * np.eye(d)  # keeps them within what single precision can factor
    return replace(mixture, precisions=np.linalg.inv(covariances)[:, *np.tril_indices(d)].astype(np.float32))
