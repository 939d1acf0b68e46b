"""Fitting a small table in-process, and asking about it."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from gmdi import answers, fitting
from gmdi.tables import Chunked, ReadLimits, ReadOptions, read_table, table_of


def table(source):
    """From CSV bytes, or from a dict of columns with NaN or None in the gaps."""
    read = read_table(source) if isinstance(source, bytes) else table_of(pl.DataFrame(source, nan_to_null=True))
    return Chunked.of(read.frame, read.columns)


def frame(chunked):
    return pl.concat(chunked.chunks())


def hide(values, share, rng):
    """The values with a random share of them missing."""
    hidden = rng.random(len(values)) < share
    if np.asarray(values).dtype.kind in "UO":
        return [None if gap else str(value) for value, gap in zip(values, hidden, strict=True)]
    return np.where(hidden, np.nan, values)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


@dataclass
class Fit:
    table: Chunked
    model: answers.Model

    @classmethod
    def of(cls, source, threads=1, **options):
        chunked = table(source)
        return cls(chunked, fitting.fit(chunked, fitting.FitOptions(**{"seed": 1} | options), threads))

    @property
    def warnings(self):
        return {(notice.code, notice.column) for notice in self.model.report.warnings}

    def gaps(self, name):
        return frame(self.table)[name].is_null().to_numpy()

    def imputed(self):
        return frame(answers.imputed(self.model, self.table))

    def imputations(self, m, **options):
        return frame(answers.imputations(self.model, self.table, m, **options))

    def drawn(self, name, m=20):
        """(m, gaps) what the imputations put in one column's gaps."""
        return self.imputations(m)[name].to_numpy().reshape(m, -1)[:, self.gaps(name)]

    def cells(self, name=None):
        cells = frame(answers.cells(self.model, self.table, 0.95))
        return cells if name is None else cells.filter(pl.col("column") == name)

    def expect(self, target, **given):
        query = answers.ExpectationQuery(targets=[target], given=[given])
        return answers.expectation(self.model, query).results[0][target]

    def density(self, grid, **options):
        return answers.density(self.model, answers.DensityQuery(grid=grid, **options))

    def sample(self, n, **options):
        return frame(answers.sample(self.model, answers.SampleQuery(n=n, **options)))

    def new_rows(self, csv):
        return answers.read_new_rows(self.model, csv.encode(), ReadOptions(), ReadLimits())

    def impute(self, csv):
        return frame(self.new_rows(csv).imputed())

    def score(self, csv):
        return frame(self.new_rows(csv).scores())["log_density"].to_numpy()
