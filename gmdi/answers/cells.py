"""A table with a row for each imputed cell: its value, and how sure that is."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from gmdi.answers.completion import Mean, complete
from gmdi.answers.model import Model
from gmdi.models.posterior import Summary
from gmdi.tables import Chunked, Column, encode, spell

_FIGURES = ["mean", "sd", "lower", "upper", "predictive_lower", "predictive_upper", "probability"]


def cells(model: Model, table: Chunked, level: float, first_row: int = 0) -> Chunked:
    """`value` is text if a column with gaps is not a number. A date's other figures are seconds since 1970."""
    as_text = any(column.missing and column.type not in ("continuous", "integer") for column in model.modelled)
    columns = [
        Column(name="row", type="integer"),
        Column(name="column", type="passthrough"),
        Column(name="value", type="passthrough" if as_text else "continuous"),
        *(Column(name=name, type="continuous") for name in _FIGURES),
    ]

    def chunks() -> Iterator[pl.DataFrame]:
        schema = {"row": pl.Int64, "column": pl.String, "value": pl.String if as_text else pl.Float64}
        yield pl.DataFrame(schema=schema | dict.fromkeys(_FIGURES, pl.Float64))
        for first, chunk in table.positioned():
            if summaries := complete(model, encode(chunk, model.modelled), Mean(level)).summaries:
                yield _frame(model, summaries, first_row + first, as_text)

    return Chunked(columns, sum(column.missing for column in model.modelled), chunks)


def _frame(model: Model, summaries: list[Summary], first: int, as_text: bool) -> pl.DataFrame:
    rows, variables, numbers = (
        np.concatenate([getattr(summary, name) for summary in summaries]) for name in ("rows", "variables", "value")
    )
    figures = np.concatenate(
        [np.column_stack([s.mean, s.sd, s.credible, s.predictive, s.probability]) for s in summaries]
    )
    value = pl.Series(numbers)
    if as_text:
        value = value.cast(pl.String)
        for j in np.unique(variables):
            own = np.flatnonzero(variables == j)
            value = value.scatter(own, spell(model.modelled[j], numbers[own]).cast(pl.String))
    names = pl.Series([column.name for column in model.modelled]).gather(variables)
    leading = {"row": first + rows, "column": names, "value": value}
    return pl.DataFrame(leading | dict(zip(_FIGURES, figures.T, strict=True)), nan_to_null=True)
