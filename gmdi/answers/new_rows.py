"""Rows that were not fitted: reading them, completing them and scoring them."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from numpy.random import Generator

from gmdi.answers.completion import draw, estimate
from gmdi.answers.conditions import row_warnings
from gmdi.answers.model import Model
from gmdi.errors import BadInput, Notice
from gmdi.models.known import Known
from gmdi.models.mixture import Draw
from gmdi.tables import Chunked, Column, ReadLimits, ReadOptions, Table, fill, read_rows
from gmdi.tables.chunked import chunk_rows


@dataclass(frozen=True)
class NewRows:
    """Rows that were read in a fit's columns, and the questions that can be asked of them."""

    model: Model
    table: Table
    known: Known
    warnings: list[Notice]

    def imputed(self) -> Chunked:
        """The rows with the best single value in each gap."""
        modelled = self._modelled()

        def chunks() -> Iterator[pl.DataFrame]:
            for rows in self._slices():
                estimates = estimate(self.model, self.known.take(rows))
                yield fill(self.table.frame[rows], modelled, estimates.values)

        columns = [
            column.completed() if column.name in self.model.declared else column for column in self.table.columns
        ]
        return Chunked(columns, len(self.known.values), chunks)

    def drawn(self, rng: Generator) -> pl.DataFrame:
        """One imputation. Its rows share a posterior draw, so imputations differ by the model's own doubt too."""
        posterior_draw = Draw(int(rng.integers(self.model.report.draws)), rng)
        completed = [
            fill(self.table.frame[rows], self._modelled(), draw(self.model, self.known.take(rows), [posterior_draw]))
            for rows in self._slices()
        ]
        return pl.concat(completed)

    def scores(self) -> Chunked:
        """The log density of each row's observed cells. It is a gap for a row that the model holds impossible."""

        def chunks() -> Iterator[pl.DataFrame]:
            for rows in self._slices():
                scores = self.model.posterior.log_density(self.model.evidence_of(self.known.take(rows)))
                yield pl.DataFrame({"log_density": np.where(np.isfinite(scores), scores, np.nan)}, nan_to_null=True)

        return Chunked([Column(name="log_density", type="continuous")], len(self.known.values), chunks)

    def _modelled(self) -> list[Column]:
        """A column may have censored cells here that had none in the fitted table."""
        censored = {column.name: column.censored for column in self.table.columns}
        return [column.model_copy(update={"censored": censored.get(column.name, 0)}) for column in self.model.modelled]

    def _slices(self) -> Iterator[slice]:
        """The rows of each chunk."""
        size = chunk_rows(len(self.model.columns))
        for first in range(0, len(self.known.values), size):
            yield slice(first, first + size)


def read_new_rows(model: Model, source: bytes | Path, options: ReadOptions, limits: ReadLimits) -> NewRows:
    """A file's rows. Refuses values outside the fit's bounds, and warns of those far from its data."""
    table = read_rows(source, model.columns, options, limits)
    for column in model.modelled:
        model.declared[column.name].refuse_breaches(table.chunked, column)
    known = model.row_format.observe(table.frame)
    if known.bounds and not model.takes_bounds:
        name = model.modelled[min(known.bounds)].name
        raise BadInput(
            f"Column {name!r} has censored cells, which this fit cannot use. Fit anew, with method adaptive."
        )
    warnings = [*table.warnings, *row_warnings(model, known)]
    # If the file lacks a question's column, its empty cells do not suggest that the question was skipped.
    questions = [model.modelled[j].name for skip in model.book.skips for j in skip.blank]
    has_every_question = all(name in table.frame.columns for name in questions)
    return NewRows(model if has_every_question else model.unasked, table, known, warnings)
