"""Completed tables: the best single one, or several drawn from the posterior predictive."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from gmdi.answers.completion import draw, estimate
from gmdi.answers.model import Model
from gmdi.errors import BadInput, Notice
from gmdi.models.arrays import Floats
from gmdi.models.mixture import Draw
from gmdi.models.randomness import Purpose, stream
from gmdi.tables import Chunked, Column, encode, fill
from gmdi.tables.chunked import chunk_rows
from gmdi.tables.values import as_written, without_censored

Shifts = Mapping[str, float]
_LEADING = [Column(name=".imp", type="integer"), Column(name=".id", type="integer")]


def filled(model: Model, frame: pl.DataFrame) -> pl.DataFrame:
    return fill(frame, model.modelled, estimate(model, model.row_format.observe(frame)).values)


def imputed(model: Model, table: Chunked) -> Chunked:
    return Chunked(as_fitted(model, table), table.rows, lambda: (filled(model, chunk) for chunk in table.chunks()))


def imputations(model: Model, table: Chunked, m: int, include: bool = False, shifts: Shifts | None = None) -> Chunked:
    """m completed tables, stacked. With `include`, the incomplete table comes first."""
    for column in table.columns:
        if column.name in (".imp", ".id"):
            raise BadInput(f"The table has a column {column.name!r}, as the stacked imputations do. Rename it.")
    deltas = _deltas(model, shifts)

    def chunks() -> Iterator[pl.DataFrame]:
        if include:
            for first, chunk in table.positioned():
                yield _stacked(without_censored(chunk, model.modelled), first, range(1))
        for numbers, first, chunk, values in _batches(model, table, m, deltas):
            yield fill(_stacked(chunk, first, numbers), model.modelled, values)

    return Chunked([*_LEADING, *as_fitted(model, table)], table.rows * (m + include), chunks)


def reused_draws(model: Model, m: int) -> list[Notice]:
    """A warning if the imputations cannot each have a posterior draw of their own."""
    message = (
        f"The fit kept {model.report.draws} posterior draws, so the {m} imputations use some more than once, each time "
        "with fresh noise. Fit with more `sweeps` and a smaller `thin` to give each its own."
    )
    return [Notice(code="draws_reused", message=message)] if m > model.report.draws else []


def drawn_values(model: Model, table: Chunked, columns: list[Column], m: int, shifts: Shifts) -> Iterator[Floats]:
    """The numbers behind `imputations`: some columns (rows, columns) of each completed table. A blank is NaN."""
    parts: list[Floats] = []
    for numbers, first, chunk, drawn in _batches(model, table, m, _deltas(model, shifts)):
        values = np.tile(encode(chunk, columns), (len(numbers), 1))
        for column, cells in zip(columns, values.T, strict=True):
            if np.isnan(cells).any():
                gaps = np.isnan(cells) & ~np.isnan(drawn[:, model.position(column.name)])
                cells[gaps] = as_written(column, drawn[gaps, model.position(column.name)])
        parts.append(values)
        if first + chunk.height == table.rows:
            yield from np.split(np.concatenate(parts), len(numbers))
            parts = []


def as_fitted(model: Model, table: Chunked) -> list[Column]:
    """The table's columns, with the types that the fit gave them."""
    fitted = {column.name: column for column in model.columns} | {c.name: c.completed() for c in model.modelled}
    return [fitted[column.name] for column in table.columns]


def _batches(
    model: Model, table: Chunked, m: int, deltas: dict[int, float]
) -> Iterator[tuple[range, int, pl.DataFrame, Floats]]:
    """Imputation i comes from draw i. A table of under a chunk is drawn several imputations at a time."""
    together = max(chunk_rows(len(table.columns)) // table.rows, 1)
    for start in range(1, m + 1, together):
        numbers = range(start, min(start + together, m + 1))
        for first, chunk in table.positioned():
            draws = [Draw(i - 1, stream(model.report.seed, Purpose.IMPUTATION, i, first)) for i in numbers]
            yield numbers, first, chunk, draw(model, model.row_format.observe(chunk), draws, deltas)


def _deltas(model: Model, shifts: Shifts | None) -> dict[int, float]:
    deltas = {model.position(name): float(delta) for name, delta in (shifts or {}).items()}
    for j, delta in deltas.items():
        column = model.modelled[j]
        if column.type not in ("continuous", "integer"):
            raise BadInput(f"Column {column.name!r} is {column.type}. Only a number can be shifted.")
        if not (math.isfinite(delta) and abs(delta) <= (2**53 if column.type == "integer" else 1e150)):
            raise BadInput(f"The shift of column {column.name!r} is {delta:g}. Give a number on the column's scale.")
        if column.type == "integer" and not delta.is_integer():
            raise BadInput(f"Column {column.name!r} is integer. Shift it by a whole number, or fit it as continuous.")
    return deltas


def _stacked(chunk: pl.DataFrame, first: int, numbers: range) -> pl.DataFrame:
    ids = np.arange(first + 1, first + chunk.height + 1)
    leading = pl.DataFrame({".imp": np.repeat(numbers, chunk.height), ".id": np.tile(ids, len(numbers))})
    return leading.hstack(pl.concat([chunk] * len(numbers), rechunk=True))
