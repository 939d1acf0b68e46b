"""Rows that were not fitted: reading new ones, scoring them, and making some up."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
from pydantic import Field

from gmdi.answers.conditions import Given, Query, beyond_the_data, condition_values
from gmdi.answers.model import Model
from gmdi.models.randomness import Purpose, stream
from gmdi.tables import Chunked, Column, ReadLimits, ReadOptions, Table, encode, read_rows, spell
from gmdi.tables.chunked import chunk_rows


class SampleQuery(Query):
    n: int = Field(default=1000, ge=1, description="How many rows.")
    given: Given = Field(default={}, description="Values that every row has.", examples=[{"Temp": 90}])
    seed: int | None = Field(default=None, ge=0, lt=2**63, description="Default: the fit's.")


def read_new_rows(model: Model, source: bytes | Path, options: ReadOptions, limits: ReadLimits) -> Table:
    return checked_rows(model, read_rows(source, model.columns, options, limits))


def checked_rows(model: Model, table: Table) -> Table:
    """Refuse values outside the fit's bounds, and warn of those far from its data."""
    for column in model.modelled:
        if column.name in model.bounds:
            model.bounds[column.name].refuse_breaches(Chunked.of(table.frame, table.columns), column)
    notices = beyond_the_data(model, encode(table.frame, model.modelled))
    return replace(table, warnings=[*table.warnings, *notices])


def score(model: Model, table: Chunked) -> Chunked:
    """The log density of each row's observed cells. It is a gap for a row that the model holds impossible."""

    def chunks() -> Iterator[pl.DataFrame]:
        for chunk in table.chunks():
            scores = model.posterior.log_density(encode(chunk, model.modelled))
            yield pl.DataFrame({"log_density": np.where(np.isfinite(scores), scores, np.nan)}, nan_to_null=True)

    return Chunked([Column(name="log_density", type="continuous")], table.rows, chunks)


def sample(model: Model, query: SampleQuery) -> Chunked:
    """Synthetic rows of the modelled columns, from the posterior predictive."""
    given, size = condition_values(model, [query.given])[0], chunk_rows(len(model.modelled))
    seed = model.report.seed if query.seed is None else query.seed

    def chunks() -> Iterator[pl.DataFrame]:
        for first in range(0, query.n, size):
            values = model.posterior.sample(given, min(size, query.n - first), stream(seed, Purpose.SAMPLE, first))
            yield pl.DataFrame({c.name: spell(c, numbers) for c, numbers in zip(model.modelled, values.T, strict=True)})

    return Chunked(model.modelled, query.n, chunks)
