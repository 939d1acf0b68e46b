"""A table with a row for each imputed cell: its value, and how sure that is."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from gmdi.answers.completion import estimate
from gmdi.answers.model import Model
from gmdi.models.posterior import FIGURES
from gmdi.tables import Chunked, Column, spell
from gmdi.tables.values import stray_cells


def cells(model: Model, table: Chunked, level: float, first_row: int = 0) -> Chunked:
    """`value` is text if a column with gaps is not a number. A date's other figures are seconds since 1970."""
    as_text = any(column.to_fill and column.type not in ("continuous", "integer") for column in model.modelled)
    columns = [
        Column(name="row", type="integer"),
        Column(name="column", type="passthrough"),
        Column(name="value", type="passthrough" if as_text else "continuous"),
        *(Column(name=name, type="continuous") for name in FIGURES),
    ]

    def chunks() -> Iterator[pl.DataFrame]:
        schema = {"row": pl.Int64, "column": pl.String, "value": pl.String if as_text else pl.Float64}
        yield pl.DataFrame(schema=schema | dict.fromkeys(FIGURES, pl.Float64))
        yield from (_frame(model, chunk, level, first_row + first, as_text) for first, chunk in table.positioned())

    return Chunked(columns, sum(column.to_fill for column in model.modelled), chunks)


def _frame(model: Model, chunk: pl.DataFrame, level: float, first: int, as_text: bool) -> pl.DataFrame:
    known = model.book.observe(chunk)
    estimates = estimate(model, known, level)
    is_filled = (np.isnan(known.values) & ~np.isnan(estimates.values))[:, : len(model.modelled)]
    rows, variables = np.nonzero(
        is_filled & ~stray_cells(chunk, model.modelled, known.values[:, : len(model.modelled)])
    )
    numbers, figures = estimates.values[rows, variables], estimates.figures[rows, variables]
    value = pl.Series(numbers)
    if as_text:
        value = value.cast(pl.String)
        for j in np.unique(variables):
            own = np.flatnonzero(variables == j)
            value = value.scatter(own, spell(model.modelled[j], numbers[own]).cast(pl.String))
    names = pl.Series([column.name for column in model.modelled]).gather(variables)
    leading = {"row": first + rows, "column": names, "value": value}
    return pl.DataFrame(leading | dict(zip(FIGURES, figures.T, strict=True)), nan_to_null=True)
