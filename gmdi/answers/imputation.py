"""Completed tables: the best single one, or several drawn from the posterior predictive."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from gmdi.answers.completion import draw, estimate
from gmdi.answers.model import Model
from gmdi.errors import BadInput, Notice
from gmdi.models.arrays import Floats, Ints
from gmdi.models.mixture import Draw
from gmdi.models.randomness import Purpose, stream
from gmdi.tables import Chunked, Column, encode, fill
from gmdi.tables.chunked import chunk_rows
from gmdi.tables.values import as_written, without_censored

Shifts = Mapping[str, float]  # by column's name: what is added to each drawn value, for a sensitivity analysis

# As in the long format of R's mice: the imputation's number, and the row's. Both count from 1.
_INDEX_COLUMNS = [Column(name=".imp", type="integer"), Column(name=".id", type="integer")]
_INCOMPLETE = range(1)  # the table itself is imputation 0


class Redrawn(NamedTuple):
    """Rows that were drawn in some other way, to take the place of the plain ones."""

    rows: Ints  # ascending
    values: Floats  # (imputations, rows, columns) as `draw` gives them


class _Batch(NamedTuple):
    """One chunk of the table, completed for some of the imputations."""

    imputations: range
    first_row: int
    chunk: pl.DataFrame
    values: Floats  # the chunk's rows for each imputation in turn


def filled(model: Model, frame: pl.DataFrame) -> pl.DataFrame:
    """The frame with the best single value in each gap."""
    estimates = estimate(model, model.row_format.observe(frame))
    return fill(frame, model.modelled, estimates.values)


def imputed(model: Model, table: Chunked) -> Chunked:
    """The table with the best single value in each gap."""
    return Chunked(as_fitted(model, table), table.rows, lambda: (filled(model, chunk) for chunk in table.chunks()))


def imputations(
    model: Model,
    table: Chunked,
    m: int,
    include: bool = False,
    shifts: Shifts | None = None,
    redrawn: Redrawn | None = None,
) -> Chunked:
    """m completed tables, stacked. With `include`, the incomplete table comes first."""
    for column in table.columns:
        if column.name in (".imp", ".id"):
            raise BadInput(f"The table has a column {column.name!r}, as the stacked imputations do. Rename it.")
    deltas = shifts_by_position(model, shifts or {})

    def chunks() -> Iterator[pl.DataFrame]:
        if include:
            for first_row, chunk in table.positioned():
                yield _stacked(without_censored(chunk, model.modelled), first_row, _INCOMPLETE)
        for batch in _batches(model, table, m, deltas, redrawn):
            yield fill(_stacked(batch.chunk, batch.first_row, batch.imputations), model.modelled, batch.values)

    copies = m + 1 if include else m
    return Chunked([*_INDEX_COLUMNS, *as_fitted(model, table)], table.rows * copies, chunks)


def reused_draws(model: Model, m: int) -> list[Notice]:
    """A warning if the imputations cannot each have a posterior draw of their own."""
    if m <= model.report.draws:
        return []
    message = (
        f"The fit kept {model.report.draws} posterior draws, so the {m} imputations use some more than once, each time "
        "with fresh noise. Fit with more `sweeps` and a smaller `thin` to give each its own."
    )
    return [Notice(code="draws_reused", message=message)]


def drawn_values(
    model: Model, table: Chunked, columns: list[Column], m: int, shifts: Shifts, redrawn: Redrawn | None = None
) -> Iterator[Floats]:
    """The numbers behind `imputations`: some columns (rows, columns) of each completed table. A blank is NaN."""
    chunks_so_far: list[Floats] = []
    for batch in _batches(model, table, m, shifts_by_position(model, shifts), redrawn):
        observed = np.tile(encode(batch.chunk, columns), (len(batch.imputations), 1))
        chunks_so_far.append(with_drawn(model, columns, observed, batch.values))
        is_last_chunk = batch.first_row + batch.chunk.height == table.rows
        if is_last_chunk:
            yield from np.split(np.concatenate(chunks_so_far), len(batch.imputations))
            chunks_so_far = []


def with_drawn(model: Model, columns: list[Column], cells: Floats, drawn: Floats) -> Floats:
    """Some columns' cells, with their gaps filled in place from whole rows that were drawn."""
    for column, of_column in zip(columns, cells.T, strict=True):
        if column.unknown and column.name in model.declared:
            values = drawn[:, model.position(column.name)]
            is_filled = np.isnan(of_column) & ~np.isnan(values)
            of_column[is_filled] = as_written(column, values[is_filled])
    return cells


def as_fitted(model: Model, table: Chunked) -> list[Column]:
    """The table's columns once they are completed, with the types that the fit gave them."""
    fitted = {column.name: column for column in model.columns}
    completed = {column.name: column.completed() for column in model.modelled}
    return [completed.get(column.name, fitted[column.name]) for column in table.columns]


def _batches(
    model: Model, table: Chunked, m: int, deltas: Mapping[int, float], redrawn: Redrawn | None
) -> Iterator[_Batch]:
    """Imputation i comes from the i-th posterior draw. A table of under a chunk is drawn several at a time."""
    at_a_time = max(chunk_rows(len(table.columns)) // table.rows, 1)
    for start in range(1, m + 1, at_a_time):
        numbers = range(start, min(start + at_a_time, m + 1))
        for first_row, chunk in table.positioned():
            draws = [Draw(i - 1, stream(model.report.seed, Purpose.IMPUTATION, i, first_row)) for i in numbers]
            known = model.row_format.observe(chunk)
            if redrawn is None:
                yield _Batch(numbers, first_row, chunk, draw(model, known, draws, deltas))
                continue
            values = np.empty((len(numbers), *known.values.shape))
            in_chunk = slice(*redrawn.rows.searchsorted([first_row, first_row + chunk.height]))
            places = redrawn.rows[in_chunk] - first_row
            values[:, places] = redrawn.values[start - 1 : numbers[-1], in_chunk]
            if len(others := np.setdiff1d(np.arange(chunk.height), places)):
                values[:, others] = draw(model, known.take(others), draws, deltas).reshape(
                    len(numbers), len(others), -1
                )
            yield _Batch(numbers, first_row, chunk, np.concatenate(values))


def shifts_by_position(model: Model, shifts: Shifts) -> dict[int, float]:
    """Refuses a shift that its column cannot take."""
    deltas = {model.position(name): float(delta) for name, delta in shifts.items()}
    for j, delta in deltas.items():
        column = model.modelled[j]
        if column.type not in ("continuous", "integer"):
            raise BadInput(f"Column {column.name!r} is {column.type}. Only a number can be shifted.")
        greatest = 2**53 if column.type == "integer" else 1e150  # that a float counts exactly, or can square
        if not (math.isfinite(delta) and abs(delta) <= greatest):
            raise BadInput(f"The shift of column {column.name!r} is {delta:g}. Give a number on the column's scale.")
        if column.type == "integer" and not delta.is_integer():
            raise BadInput(f"Column {column.name!r} is integer. Shift it by a whole number, or fit it as continuous.")
    return deltas


def _stacked(chunk: pl.DataFrame, first_row: int, numbers: range) -> pl.DataFrame:
    """A copy of the chunk for each of these imputations, after the index columns."""
    ids = np.arange(first_row + 1, first_row + chunk.height + 1)
    index = pl.DataFrame({".imp": np.repeat(numbers, chunk.height), ".id": np.tile(ids, len(numbers))})
    return index.hstack(pl.concat([chunk] * len(numbers), rechunk=True))
