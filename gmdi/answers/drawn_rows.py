"""New rows with their gaps drawn from the posterior predictive, in place of the best single values."""

import polars as pl
from numpy.random import Generator

from gmdi.answers.completion import draw
from gmdi.answers.rows import NewRows
from gmdi.models.mixture import Draw
from gmdi.tables import fill


def drawn_rows(rows: NewRows, rng: Generator) -> pl.DataFrame:
    """One imputation. Its rows share a posterior draw, so imputations differ by what the model is unsure of too."""
    model = rows.model
    censored = {column.name: column.censored for column in rows.table.columns}
    columns = [column.model_copy(update={"censored": censored.get(column.name, 0)}) for column in model.modelled]
    posterior_draw = Draw(int(rng.integers(model.report.draws)), rng)
    completed = []
    for first, chunk in rows.table.chunked.positioned():
        known = rows.known.take(slice(first, first + chunk.height))
        completed.append(fill(chunk, columns, draw(model, known, [posterior_draw])))
    return pl.concat(completed)
