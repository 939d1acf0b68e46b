"""Synthetic rows, from the posterior predictive."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.random import Generator
from pydantic import Field

from gmdi.answers.completion import draw
from gmdi.answers.conditions import Given, Query, Value, condition_values, row_warnings
from gmdi.answers.model import Model
from gmdi.errors import BadInput, Notice
from gmdi.models.arrays import Floats
from gmdi.models.known import Known
from gmdi.models.mixture import Draw
from gmdi.models.randomness import Purpose, stream
from gmdi.tables import Chunked, Column, encode, spell
from gmdi.tables.chunked import chunk_rows


class SampleQuery(Query):
    n: int = Field(default=1000, ge=1, description="How many rows.")
    given: Given = Field(default={}, description="Values that every row has.", examples=[{"Temp": 90}])
    seed: int | None = Field(default=None, ge=0, lt=2**63, description="Default: the fit's.")


def sample(model: Model, query: SampleQuery) -> Chunked:
    """A table of synthetic rows, with the modelled columns."""
    given = condition_values(model, [query.given])[0]
    for j, column in enumerate(model.modelled):
        _refuse_what_no_cell_holds(column, float(given[j]), query.given.get(column.name))
    seed = model.report.seed if query.seed is None else query.seed
    size = chunk_rows(len(model.modelled))

    def chunks() -> Iterator[pl.DataFrame]:
        for first in range(0, query.n, size):
            count = min(size, query.n - first)
            values = synthetic(model, given, count, stream(seed, Purpose.SAMPLE, first))
            yield pl.DataFrame({column.name: spell(column, values[:, j]) for j, column in enumerate(model.modelled)})

    columns = [column.completed().model_copy(update={"strays": 0}) for column in model.modelled]
    return Chunked(columns, query.n, chunks)


def sample_warnings(model: Model, query: SampleQuery) -> list[Notice]:
    """Warnings about the values that a sample is given."""
    return row_warnings(model, Known(condition_values(model, [query.given])))


def synthetic(model: Model, given: Floats, count: int, rng: Generator) -> Floats:
    """(count, columns) rows that agree with `given` (columns,), each from a posterior draw picked at random."""
    draws = _random_draws(model.report.draws, count, rng)
    rows = np.tile(given, (count, 1))
    time_columns = [model.book.positions[part.column] for part in model.row_format.keys.clock]
    if time_columns:  # a row's time is drawn first, since its trend and its season depend on that
        rows[:, time_columns] = draw(model.unasked, Known(rows), draws, given=True)[:, time_columns]
    return rng.permutation(draw(model.unasked, Known(rows), draws, given=True))


def _random_draws(available: int, rows: int, rng: Generator) -> list[Draw]:
    """The rows shared out at random among the posterior draws, each of which gets one run of them."""
    counts = rng.multinomial(rows, np.full(available, 1 / available))
    draws = []
    first = 0
    for number, count in enumerate(counts.tolist()):
        if count:
            draws.append(Draw(number, rng, slice(first, first + count)))
        first += count
    return draws


def _refuse_what_no_cell_holds(column: Column, number: float, value: Value | None) -> None:
    """Every row has the given value, so it must not be one that writing it would round."""
    if value is None or column.type not in ("integer", "datetime"):
        return
    cell = spell(column, np.array([number]))
    read_back = encode(cell.to_frame(), [column])[0, 0]
    if read_back != number:
        remedy = "fit the column as continuous" if column.type == "integer" else "leave it out"
        raise BadInput(
            f"Column {column.name!r} is {column.type}, and its cells cannot hold {value!r}. "
            f"Give a value that they can, such as {cell[0]}, or {remedy}."
        )
