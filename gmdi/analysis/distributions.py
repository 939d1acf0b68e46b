"""Each column's observed values beside its imputed ones, and the Kolmogorov-Smirnov fit of its estimated marginal."""

import math

import numpy as np
import scipy  # loads its slow `stats` only when that is used
from pydantic import BaseModel, Field

from gmdi.answers import Model
from gmdi.answers.completion import draw
from gmdi.models.arrays import Floats
from gmdi.models.mixture import Draw
from gmdi.models.randomness import Purpose, stream
from gmdi.models.variables import Variable
from gmdi.tables import Chunked, Column, ColumnType

SAMPLED_CELLS = 5_000  # about the most of a column's observed cells that are looked at, and of its gaps
DRAWN_CELLS = 1_000_000  # a table smaller than this has its gaps drawn several times
MOST_DRAWS = 20
MOST_BINS = 30
MOST_LEVELS = 50
CDF_POINTS = 256


class KolmogorovSmirnov(BaseModel):
    statistic: float = Field(description="The greatest distance between the fitted marginal CDF and the observed one.")
    p_value: float = Field(description="A guide only, since the same cells were fitted.")


class ColumnDistributions(BaseModel):
    """A column's observed values beside its imputed ones."""

    column: str = Field(description="Its name.", examples=["Ozone"])
    type: ColumnType = Field(description="As it was fitted.")
    observed_cells: int = Field(description="How many of its cells have a value.")
    imputed_cells: int = Field(description="How many are gaps.")
    edges: list[float] | None = Field(
        description="Of a number's equal bins, or a date's in seconds since 1970. The end bins take what lies beyond."
    )
    levels: list[str] | None = Field(description=f"A category's levels, or its {MOST_LEVELS} commonest.")
    observed: list[float] = Field(description="The share of the observed cells in each bin or level.")
    imputed: list[float] | None = Field(description="The same of values drawn for the gaps, if there are any.")
    ks: KolmogorovSmirnov | None = Field(description="For a continuous column.")


def distributions(model: Model, table: Chunked) -> list[ColumnDistributions]:
    sampled, variables = _sampled_cells(model, table), model.posterior.variables[: len(model.modelled)]
    axes = [
        (j, _cdf_points(v, sampled[j][0]))
        for j, v in enumerate(variables)
        if v.type == "continuous" and len(sampled[j][0])
    ]
    cdfs = zip(axes, model.posterior.marginal_cdfs(axes), strict=True)
    fits = {j: _kolmogorov_smirnov(sampled[j][0], points, cdf) for (j, points), cdf in cdfs}
    return [_describe(model, j, table.rows, *cells, fits.get(j)) for j, cells in enumerate(sampled)]


def _sampled_cells(model: Model, table: Chunked) -> list[tuple[Floats, Floats]]:
    """For each column: a seeded sample of its observed values, and draws for a sample of its gaps."""
    missing = np.array([column.unknown for column in model.modelled])
    observed_rate, gap_rate = (SAMPLED_CELLS / np.maximum(cells, 1) for cells in (table.rows - missing, missing))
    count = min(max(DRAWN_CELLS // (table.rows * len(missing)), 1), MOST_DRAWS)
    observed: list[list[Floats]] = [[] for _ in missing]
    imputed: list[list[Floats]] = [[np.empty(0)] for _ in missing]
    for index, (first, chunk) in enumerate(table.positioned()):
        known, rng = model.row_format.observe(chunk), stream(model.report.seed, Purpose.SUBSAMPLE, first)
        values = known.values[:, : len(missing)]
        keys, is_gap = rng.random((len(values), 1)), np.isnan(values)
        for parts, column, kept in zip(observed, values.T, (~is_gap & (keys < observed_rate)).T, strict=True):
            parts.append(column[kept])
        wanted = is_gap & (keys < gap_rate)
        if (rows := wanted.any(axis=1)).any():
            drawn = draw(model, known.take(rows), [Draw(index * count + i, rng) for i in range(count)])
            for parts, column, kept in zip(imputed, drawn.T, np.tile(wanted[rows], (count, 1)).T, strict=False):
                parts.append(column[kept & ~np.isnan(column)])
    return [(np.concatenate(seen), np.concatenate(drawn)) for seen, drawn in zip(observed, imputed, strict=True)]


def _describe(
    model: Model, j: int, rows: int, observed: Floats, imputed: Floats, ks: KolmogorovSmirnov | None
) -> ColumnDistributions:
    column, edges, levels = model.modelled[j], None, None
    if column.levels:
        seen, drawn = (np.bincount(codes.astype(int), minlength=len(column.levels)) for codes in (observed, imputed))
        commonest = np.sort(np.argsort(-seen, kind="stable")[:MOST_LEVELS])
        seen, drawn, levels = seen[commonest], drawn[commonest], [column.levels[code] for code in commonest]
    else:
        edges = _edges(column, model.posterior.variables[j], observed, imputed)
        seen, drawn = (np.histogram(cells.clip(edges[0], edges[-1]), edges)[0] for cells in (observed, imputed))
    return ColumnDistributions(
        column=column.name,
        type=column.type,
        observed_cells=rows - column.unknown,
        imputed_cells=column.to_fill,
        edges=None if edges is None else edges.tolist(),
        levels=levels,
        observed=(seen / max(len(observed), 1)).tolist(),
        imputed=(drawn / len(imputed)).tolist() if column.to_fill and len(imputed) else None,
        ks=ks,
    )


def _edges(column: Column, variable: Variable, observed: Floats, imputed: Floats) -> Floats:
    """Bins over the ordinary observed values and nearly all the imputed ones. An integer's hold equally many values."""
    ordinary = observed[~variable.is_far(observed)]
    ends = np.r_[ordinary, np.quantile(imputed, [0.005, 0.995], method="nearest") if len(imputed) else []]
    low, high = (ends.min(), ends.max()) if len(ends) else variable.span
    bins = min(max(math.ceil(2 * len(observed) ** (1 / 3)), 5), MOST_BINS)  # Rice's rule
    if column.type == "integer":
        whole = high - low + 1
        width = 1 if whole <= MOST_BINS else math.ceil(whole / bins)
        return np.asarray(low - 0.5 + float(width) * np.arange(math.ceil(whole / width) + 1))
    if low == high:
        return np.asarray(low + np.array([-0.5, 0.5]) * (abs(low) or 1))
    return np.linspace(low, high, bins + 1)


def _cdf_points(variable: Variable, observed: Floats) -> Floats:
    """The CDF is exact at up to `CDF_POINTS` of the values and beside each atom, and linear between."""
    values, atoms = np.unique(observed), variable.atom_values
    spaced = values[np.linspace(0, len(values) - 1, CDF_POINTS).round().astype(int)]
    return np.unique(np.r_[spaced, atoms, np.nextafter(atoms, -np.inf)])


def _kolmogorov_smirnov(observed: Floats, points: Floats, cdf: Floats) -> KolmogorovSmirnov:
    values, counts = np.unique(observed, return_counts=True)
    at, before = (np.interp(x, points, cdf) for x in (values, np.nextafter(values, -np.inf)))
    empirical = counts.cumsum() / len(observed)
    statistic = max((empirical - at).max(), (before - (empirical - counts / len(observed))).max(), 0.0)
    return KolmogorovSmirnov(statistic=statistic, p_value=scipy.stats.kstwo.sf(statistic, len(observed)))
