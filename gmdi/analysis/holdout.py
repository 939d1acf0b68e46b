"""Observed cells to hide from a fit: a tenth of each column at a time, in as many rounds as a small table needs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.random import Generator

from gmdi.analysis.runs import stretches
from gmdi.models.arrays import Floats, Ints
from gmdi.models.outliers import trusted_range
from gmdi.models.panel.layers import Layout
from gmdi.tables import Chunked, Column, encode

FOLDS = 10
SAMPLED = 5_000  # of a column's observed cells: the hidden ones, and those that give its mean or mode
CELLS = 40_000  # about the most that are hidden, over all columns and rounds


@dataclass(frozen=True)
class Hidden:
    """One column's hidden cells, in the order of the rows."""

    column: Column
    rows: Ints
    rounds: Ints  # in which each is hidden
    truths: Floats
    baselines: Floats  # the commonest level, or the mean of the cells that stay visible in its round


def is_judged_by_level(column: Column) -> bool:
    """Whether a filled cell is simply right or wrong. A flag is so, whether it is spelt no and yes, or 0 and 1."""
    if column.type == "integer" and not column.censored and column.min is not None:
        return column.max == column.min + 1
    return bool(column.levels)


def count_rounds(rows: int, columns: int) -> int:
    return min(math.ceil(FOLDS * _most_cells(columns) / rows), FOLDS)


def choose_hidden(table: Chunked, columns: list[Column], layout: Layout | None, rng: Generator) -> list[Hidden]:
    """No cell is hidden in more than one round. Each column needs at least `FOLDS` observed cells."""
    rounds, most = count_rounds(table.rows, len(columns)), _most_cells(len(columns))
    samples: list[tuple[Ints, Floats, Ints]] = [(*own, np.arange(len(own[0]))) for own in _sample(table, columns, rng)]
    for at, column in enumerate(columns) if layout else ():
        cells = np.concatenate([encode(chunk, [column])[:, 0] for chunk in table.chunks()])
        if layout and (found := stretches(~np.isnan(cells), layout, rng)):
            rows, numbers = (own[:SAMPLED] for own in found)
            samples[at] = rows, cells[rows], numbers
    counts = [min((table.rows - column.unknown) * rounds // FOLDS, most) for column in columns]
    return [_hide(c, *sample, count, rounds) for c, sample, count in zip(columns, samples, counts, strict=True)]


def without(table: Chunked, hidden: Sequence[Hidden], round: int) -> Chunked:
    """The table with one round's cells made gaps."""
    rows = {cells.column.name: cells.rows[cells.rounds == round] for cells in hidden}
    columns = [c.model_copy(update={"missing": c.missing + len(rows.get(c.name, ()))}) for c in table.columns]

    def chunks() -> Iterator[pl.DataFrame]:
        for first, chunk in table.positioned():
            yield chunk.with_columns(_blanked(chunk[name], own - first) for name, own in rows.items())

    return Chunked(columns, table.rows, chunks)


def _most_cells(columns: int) -> int:
    """Of one column, over all rounds."""
    return min(max(CELLS // columns, 100), 1000)


def _blanked(cells: pl.Series, rows: Ints) -> pl.Series:
    kept = np.ones(len(cells), bool)
    kept[rows[(rows >= 0) & (rows < len(cells))]] = False
    return pl.select(pl.when(pl.Series(kept)).then(cells)).to_series().alias(cells.name)


def _sample(table: Chunked, columns: list[Column], rng: Generator) -> list[tuple[Ints, Floats]]:
    """The rows and values of up to `SAMPLED` of each column's observed cells, in a random order."""
    counts = [table.rows - column.unknown for column in columns]
    ranks = [rng.choice(count, min(count, SAMPLED), replace=False) for count in counts]  # among those not yet read
    samples: list[tuple[Ints, Floats]] = [(np.zeros(len(own), int), np.zeros(len(own))) for own in ranks]
    for first, chunk in table.positioned():
        for own, (rows, values), cells in zip(ranks, samples, encode(chunk, columns).T, strict=True):
            observed = np.flatnonzero(~np.isnan(cells))
            here = (own >= 0) & (own < len(observed))
            rows[here], values[here] = first + observed[own[here]], cells[observed[own[here]]]
            own -= len(observed)
    return samples


def _hide(column: Column, rows: Ints, values: Floats, stretch: Ints, count: int, rounds: int) -> Hidden:
    """The sample's first `count` cells, a stretch at a time. An outlier would swamp both errors, and is left."""
    if not is_judged_by_level(column):
        low, high = trusted_range(np.sort(values))
        ordinary = (low <= values) & (values <= high)
        rows, values, stretch = rows[ordinary], values[ordinary], stretch[ordinary]
    turns = np.where(np.arange(len(rows)) < count, np.unique(stretch, return_inverse=True)[1] % rounds, -1)
    if is_judged_by_level(column):
        # Of all the cells: hiding one level's cells makes another the commonest, which is then wrong too often.
        levels, counts = np.unique(values, return_counts=True)
        baselines = np.full(rounds, levels[counts.argmax()])
    else:
        baselines = np.array([values[turns != round].mean() for round in range(rounds)])
    order = rows[:count].argsort()
    return Hidden(column, rows[order], turns[order], values[order], baselines[turns[order]])
