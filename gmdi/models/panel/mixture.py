"""The adaptive method's draws, with each row's offsets."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import lru_cache
from typing import Any, Self, cast

import numpy as np

from gmdi.models.adaptive.mixture import AdaptiveMixture
from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Bools, Floats, Ints, symmetric
from gmdi.models.known import Known
from gmdi.models.mixture import Cells, Conditioned, Draw
from gmdi.models.panel.tracks import NEW_SERIES, Track
from gmdi.models.variables import Variable

FEW_DRAWS = 48
KEPT_MIXTURES = 4  # widened ones, each as large as the first


class PanelMixture:
    """An offset that is not known is integrated out, which adds its covariance to that of every component."""

    def __init__(self, mixture: AdaptiveMixture, tracks: Sequence[Track], odds: Sequence[Track]) -> None:
        """`odds` are those of factors' levels."""
        self.mixture, self.tracks, self.odds = mixture, tracks, odds
        self.variables, self.starts, self.encoding = mixture.variables, mixture.starts, mixture.encoding
        self.normals, self.parameters = mixture.normals, mixture.parameters
        self._is_carried = np.isin(np.arange(self.encoding.dimensions), [j for own in tracks for j in own.columns])
        self._widened = lru_cache(KEPT_MIXTURES)(lambda grades: _widened(mixture, tracks, grades))

    @classmethod
    def of(cls, variables: list[Variable], **arrays: Any) -> Self:
        own = {name: array for name, array in arrays.items() if "." not in name}
        return cls(AdaptiveMixture(variables, **own), tracks_of("layer", arrays), tracks_of("odds", arrays))

    def arrays(self) -> dict[str, Floats | Ints]:
        return self.mixture.arrays() | arrays_of("layer", self.tracks) | arrays_of("odds", self.odds)

    def condition(self, known: Known, cells: Cells) -> Conditioned:
        observed = self._observe(known)
        offsets, kinds = self._locate(known, observed, np.arange(len(self.starts) - 1))
        result = (
            kinds[0][0].conditioned(observed, cells, offsets)
            if len(kinds) == 1
            else self._joined(kinds, observed, cells, offsets)
        )
        if len(offsets) < FEW_DRAWS and self.tracks:  # the outermost of so few would cut the tails short
            latents = self.encoding.latents[cells.variables]
            variances = np.pad(offsets.var(axis=0), [(0, 0), (0, 1)])[cells.rows, latents.clip(max=offsets.shape[2])]
            np.hypot(
                result.sds, np.repeat(np.sqrt(2 * variances / len(offsets)), np.diff(cells.starts))[:, None], result.sds
            )
        return result

    def complete(self, known: Known, draws: Sequence[Draw]) -> Floats:
        observed, levels, latent = self._observe(known), [], []
        for draw in draws:
            own = observed.take(draw.rows)
            (offsets,), kinds = self._locate(known.take(draw.rows), own, np.array([draw.number]))
            own = own._replace(lower=own.lower - offsets, upper=own.upper - offsets)
            levels.append(np.empty_like(own.levels))
            latent.append(offsets.astype(float))
            for mixture, rows in kinds:
                _, levels[-1][rows], drawn = mixture.draw_latent(own.take(rows), draw.number, draw.rng)
                latent[-1][rows] += drawn[:, : offsets.shape[1]]
            latent[-1] = latent[-1].clip(*observed.take(draw.rows)[:2])
        values = np.concatenate([known.values[draw.rows] for draw in draws])
        return self.encoding.decode(values, np.concatenate(latent), np.concatenate(levels))

    def _joined(
        self, kinds: list[tuple[AdaptiveMixture, Ints]], observed: Observations, cells: Cells, offsets: Floats
    ) -> Conditioned:
        result: list[Floats] = []
        for mixture, rows in kinds:
            own = np.flatnonzero(np.isin(cells.rows, rows))
            sizes = np.diff(cells.starts)[own]
            some = Cells(rows.searchsorted(cells.rows[own]), cells.variables[own], np.r_[0, sizes.cumsum()])
            terms = np.repeat(cells.starts[own] - some.starts[:-1], sizes) + np.arange(sizes.sum())
            part = mixture.conditioned(observed.take(rows), some, offsets[:, rows])
            lengths = len(observed.lower), *[cells.starts[-1]] * 3, len(cells.rows)
            result = result or [np.empty((n, x.shape[1]), x.dtype) for n, x in zip(lengths, part, strict=True)]
            for whole, places, x in zip(result, [rows, terms, terms, terms, own], part, strict=True):
                whole[places] = x
        return Conditioned(*result)

    def _observe(self, known: Known) -> Observations:
        """With a set of weights for each row that lacks a level for which its series has odds."""
        observed = self.encoding.encode(known)
        for track in self.odds if known.keys is not None else ():
            f, levels = observed.level_starts.searchsorted(track.columns[0]), observed.levels
            rows = np.flatnonzero(levels[:, f] < 0)
            (logs,), grades = track.locate(cast(Floats, known.keys)[rows], np.zeros(1, int))
            sets = observed.allowed[-1 - levels[rows, f]].astype(np.float32)
            sets[:, track.columns] *= np.exp((logs - logs.max(axis=1, keepdims=True)) * (grades != NEW_SERIES)[:, None])
            levels[rows, f] = -1 - len(observed.allowed) - np.arange(len(rows))
            observed = observed._replace(allowed=np.concatenate([observed.allowed, sets]))
        return observed

    def _locate(
        self, known: Known, observed: Observations, draws: Ints
    ) -> tuple[Floats, list[tuple[AdaptiveMixture, Ints]]]:
        """The offsets (draws, rows, d), and each mixture with the rows that it is for."""
        count, depth = len(known.values), max((track.groups.shape[1] for track in self.tracks), default=0)
        keys = np.full((count, depth + 1), np.nan) if known.keys is None else known.keys
        offsets, grades = (
            np.zeros((len(draws), count, self.encoding.dimensions), np.float32),
            np.zeros((count, len(self.tracks)), int),
        )
        for at, track in enumerate(self.tracks):
            own, grades[:, at] = track.locate(keys, draws)
            offsets[..., track.columns] += own
        kinds, places = (
            np.unique(grades, axis=0, return_inverse=True) if grades.any() else (grades[:1], np.zeros(count, int))
        )
        result: list[tuple[AdaptiveMixture, Ints]] = [
            (self._widened(tuple(own)), np.flatnonzero(places == at)) for at, own in enumerate(kinds.tolist())
        ]
        for (mixture, rows), own in zip(result, kinds, strict=True):
            if len(own) and own[-1] != NEW_SERIES:
                offsets[:, rows] = _yielding(offsets[:, rows], observed.take(rows), mixture, self._is_carried)
        return offsets, result


def _yielding(offsets: Floats, observed: Observations, mixture: AdaptiveMixture, is_carried: Bools) -> Floats:
    """An offset gives way to a cell that the fit did not see, and that no component could reconcile with it.

    Noise may be so small that such a cell would otherwise throw the rest of its row far out.
    """
    centre, reach = mixture.extent
    nearest = (offsets + centre).clip(observed.lower, observed.upper) - centre
    return np.where((abs(nearest - offsets) > reach) & is_carried, nearest, offsets)


def arrays_of(kind: str, tracks: Sequence[Track]) -> dict[str, Floats | Ints]:
    return {f"{kind} {at}.{name}": array for at, track in enumerate(tracks) for name, array in track.arrays().items()}


def tracks_of(kind: str, arrays: Mapping[str, Any]) -> list[Track]:
    prefixes = dict.fromkeys(name.partition(".")[0] for name in arrays if name.startswith(f"{kind} "))
    return [Track(*(arrays[f"{prefix}.{field.name}"] for field in fields(Track))) for prefix in prefixes]


def _widened(mixture: AdaptiveMixture, tracks: Sequence[Track], grades: tuple[int, ...]) -> AdaptiveMixture:
    if not any(grades):
        return mixture
    d = mixture.encoding.dimensions
    covariances = np.linalg.inv(symmetric(mixture.precisions, d))
    for track, grade in zip(tracks, grades, strict=True):
        covariances[:, track.columns[:, None], track.columns] += track.spread(grade)
    covariances *= 1 + 1e-4 * np.eye(d)  # keeps them within what single precision can factor
    return replace(mixture, precisions=np.linalg.inv(covariances)[:, *np.tril_indices(d)].astype(np.float32))
