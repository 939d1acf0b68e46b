"""Rows that were not fitted: reading new ones, scoring them, and making some up."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from numpy.random import Generator
from pydantic import Field

from gmdi.answers.completion import draw, estimate
from gmdi.answers.conditions import Given, Query, condition_values, doubts
from gmdi.answers.model import Model
from gmdi.errors import BadInput, Notice
from gmdi.models.arrays import Floats
from gmdi.models.known import Known
from gmdi.models.mixture import Draw
from gmdi.models.randomness import Purpose, stream
from gmdi.tables import Chunked, Column, ReadLimits, ReadOptions, Table, encode, fill, read_rows, spell
from gmdi.tables.chunked import chunk_rows


class SampleQuery(Query):
    n: int = Field(default=1000, ge=1, description="How many rows.")
    given: Given = Field(default={}, description="Values that every row has.", examples=[{"Temp": 90}])
    seed: int | None = Field(default=None, ge=0, lt=2**63, description="Default: the fit's.")


@dataclass(frozen=True)
class NewRows:
    model: Model
    table: Table
    known: Known
    warnings: list[Notice]

    def imputed(self) -> Chunked:
        censored = {column.name: column.censored for column in self.table.columns}
        columns = [own.model_copy(update={"censored": censored.get(own.name, 0)}) for own in self.model.modelled]

        def chunks() -> Iterator[pl.DataFrame]:
            for rows in self._slices():
                yield fill(self.table.frame[rows], columns, estimate(self.model, self.known.take(rows)).values)

        written = [own.completed() if own.name in self.model.declared else own for own in self.table.columns]
        return Chunked(written, len(self.known.values), chunks)

    def scores(self) -> Chunked:
        """The log density of each row's observed cells. It is a gap for a row that the model holds impossible."""

        def chunks() -> Iterator[pl.DataFrame]:
            for rows in self._slices():
                scores = self.model.posterior.log_density(self.model.evidence_of(self.known.take(rows)))
                yield pl.DataFrame({"log_density": np.where(np.isfinite(scores), scores, np.nan)}, nan_to_null=True)

        return Chunked([Column(name="log_density", type="continuous")], len(self.known.values), chunks)

    def _slices(self) -> Iterator[slice]:
        size = chunk_rows(len(self.model.columns))
        return (slice(first, first + size) for first in range(0, len(self.known.values), size))


def read_new_rows(model: Model, source: bytes | Path, options: ReadOptions, limits: ReadLimits) -> NewRows:
    """Refuses values outside the fit's bounds, and warns of those far from its data."""
    table = read_rows(source, model.columns, options, limits)
    for column in model.modelled:
        model.declared[column.name].refuse_breaches(table.chunked, column)
    known = model.row_format.observe(table.frame)
    if known.bounds and not model.takes_bounds:
        name = model.modelled[min(known.bounds)].name
        raise BadInput(
            f"Column {name!r} has censored cells, which this fit cannot use. Fit anew, with method adaptive."
        )
    is_asked = all(model.modelled[j].name in table.frame.columns for skip in model.book.skips for j in skip.blank)
    return NewRows(model if is_asked else model.unasked, table, known, [*table.warnings, *doubts(model, known)])


def sample(model: Model, query: SampleQuery) -> Chunked:
    """Synthetic rows of the modelled columns, from the posterior predictive."""
    given, size = condition_values(model, [query.given])[0], chunk_rows(len(model.modelled))
    for column, number in zip(model.modelled, given.tolist(), strict=False):
        _refuse_what_no_cell_holds(column, number, query.given.get(column.name))
    seed = model.report.seed if query.seed is None else query.seed

    def chunks() -> Iterator[pl.DataFrame]:
        for first in range(0, query.n, size):
            values = synthetic(model, given, min(size, query.n - first), stream(seed, Purpose.SAMPLE, first))
            yield pl.DataFrame(
                {c.name: spell(c, numbers) for c, numbers in zip(model.modelled, values.T, strict=False)}
            )

    columns = [column.completed().model_copy(update={"strays": 0}) for column in model.modelled]
    return Chunked(columns, query.n, chunks)


def sample_warnings(model: Model, query: SampleQuery) -> list[Notice]:
    return doubts(model, Known(condition_values(model, [query.given])))


def synthetic(model: Model, given: Floats, count: int, rng: Generator) -> Floats:
    """Rows that agree with `given` (columns,), each from a posterior draw picked at random."""
    sizes = rng.multinomial(count, np.full(model.report.draws, 1 / model.report.draws))
    ends, rows = sizes.cumsum().tolist(), np.tile(given, (count, 1))
    draws = [
        Draw(n, rng, slice(end - size, end))
        for n, (size, end) in enumerate(zip(sizes.tolist(), ends, strict=True))
        if size
    ]
    if clock := [model.book.positions[hand.column] for hand in model.row_format.keys.clock]:
        rows[:, clock] = draw(model.unasked, Known(rows), draws, given=True)[:, clock]  # which then decides the offsets
    return rng.permutation(draw(model.unasked, Known(rows), draws, given=True))


def _refuse_what_no_cell_holds(column: Column, number: float, value: object) -> None:
    """Every row has the given value, so it must not be one that writing it would round."""
    if value is None or column.type not in ("integer", "datetime"):
        return
    cell = spell(column, np.array([number]))
    if encode(cell.to_frame(), [column])[0, 0] != number:
        remedy = "fit the column as continuous" if column.type == "integer" else "leave it out"
        raise BadInput(
            f"Column {column.name!r} is {column.type}, and its cells cannot hold {value!r}. "
            f"Give a value that they can, such as {cell[0]}, or {remedy}."
        )
