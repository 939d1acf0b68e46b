"""A model with the table that it was fitted to, and the answers that take more than one step to give."""

import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple, Self

import polars as pl
from pydantic import BaseModel

from gmdi import analysis, answers, fitting
from gmdi.analysis import PoolQuery, ValidationOptions, ValidationReport
from gmdi.analysis.compatible import Compatible, compatible
from gmdi.analysis.pooling import pool_analysis
from gmdi.analysis.queries import analysis_of
from gmdi.answers import Model, SampleQuery
from gmdi.answers.stored import unpack_model
from gmdi.bundle import Bundle, decode_with_format, encode_bundle
from gmdi.errors import Conflict, Notice
from gmdi.fitting import FitOptions, Progress
from gmdi.library.queries import TablesQuery
from gmdi.report import Reading, report_html
from gmdi.report.analyses import Section
from gmdi.tables import LABELLED, Chunked, Column, ReadLimits, ReadOptions, Table, TableFormat, write_table

NO_LIMITS = ReadLimits(max_decompressed_bytes=sys.maxsize, max_rows=sys.maxsize, max_columns=sys.maxsize)


class NoTable(Conflict, ValueError):
    """The question is about the fitted table, which is not there."""


class TableAnswer(NamedTuple):
    table: Chunked
    warnings: Sequence[Notice] = ()
    gap: str = ""  # how CSV spells one

    def blocks(self, format: TableFormat, spreadsheet_safe: bool = False) -> Iterator[bytes]:
        return write_table(self.table, format, spreadsheet_safe, self.gap)


class _Origin(BaseModel):
    """What is kept of a fit beside its model."""

    options: FitOptions
    reading: Reading
    fitted_at: datetime


@dataclass(frozen=True)
class Fitted:
    """A fit that has succeeded. Nothing in it changes again."""

    model: Model
    options: FitOptions
    reading: Reading
    fitted_at: datetime
    kept_table: Chunked | None

    @classmethod
    def of(
        cls,
        table: Table,
        options: FitOptions,
        threads: int = 1,
        progress: Progress = lambda _: None,
        name: str | None = None,
    ) -> Self:
        options = options.seeded()
        model = fitting.fit(table.chunked, options, threads, progress)
        return cls(model, options, Reading.of(table, name), datetime.now(UTC).astimezone(), table.chunked)

    @property
    def table(self) -> Chunked:
        if self.kept_table is None:
            raise NoTable(
                "This question needs the fitted table, and a model file holds none. A loaded fit answers `impute`, "
                "`score`, `sample`, `expectation` and `density`. Pass the table to `impute`, or fit it again."
            )
        return self.kept_table

    def record(self) -> dict[str, Any]:
        """What the service's record of a fit says of the outcome."""
        report = self.model.report.model_dump(mode="json")
        return {
            "method": report["method"],
            "seed": report["seed"],
            "warnings": report["warnings"],
            "structure": self.model.structure.model_dump(mode="json"),
            "model": self.model.description.model_dump(mode="json"),
            "report": report,
        }

    def imputed(self, threads: int) -> TableAnswer:
        """The completed table, with the next few chunks under way while one is written."""
        table = self.table

        def chunks() -> Iterator[pl.DataFrame]:
            with ThreadPoolExecutor(threads) as pool:
                started: deque[Future[pl.DataFrame]] = deque()
                for chunk in table.chunks():
                    started.append(pool.submit(answers.filled, self.model, chunk))
                    if len(started) > threads:
                        yield started.popleft().result()
                yield from (future.result() for future in started)

        return TableAnswer(replace(answers.imputed(self.model, table), chunks=chunks))

    def imputations(self, query: TablesQuery, format: TableFormat) -> TableAnswer:
        include = query.include or format in LABELLED
        drawn = Compatible(None, [])
        if query.formula is not None:
            drawn = compatible(self.model, self.table, analysis_of(self.model, self.table, query), query)
        stacked = answers.imputations(self.model, self.table, query.m, include, query.shifts, drawn.redrawn)
        gap = "NA" if include else ""  # R would read an empty cell of a category as a level
        return TableAnswer(stacked, drawn.warnings + answers.reused_draws(self.model, query.m), gap)

    def impute(self, source: bytes | Path, options: ReadOptions, limits: ReadLimits) -> TableAnswer:
        rows = answers.read_new_rows(self.model, source, options, limits)
        return TableAnswer(rows.imputed(), rows.warnings)

    def score(self, source: bytes | Path, options: ReadOptions, limits: ReadLimits) -> TableAnswer:
        rows = answers.read_new_rows(self.model, source, options, limits)
        return TableAnswer(rows.scores(), rows.warnings)

    def sample(self, query: SampleQuery) -> TableAnswer:
        return TableAnswer(answers.sample(self.model, query), answers.sample_warnings(self.model, query))

    def validate(self, trial: ValidationOptions, threads: int, progress: Progress) -> ValidationReport:
        analysis.check_validation(self.table, self.options, trial)
        return analysis.validate(self.table, self.options, trial, threads, progress)

    def analysed(self, query: PoolQuery, complete_cases: bool = True) -> Section:
        """An analysis with what a report says of it."""
        query = query.model_copy(update={"complete_cases": complete_cases})
        bound = analysis_of(self.model, self.table, query)
        return Section.of(query, bound, pool_analysis(self.model, self.table, bound, query))

    def report(
        self,
        validation: ValidationReport | None,
        m: int | None,
        analyses: Sequence[Section] = (),
        drawn_under: str | None = None,
    ) -> bytes:
        page = report_html(self.reading, self.table, self.model, self.fitted_at, validation, m, analyses, drawn_under)
        return page.encode(errors="replace")

    def pack(self) -> Bundle:
        """All but the table."""
        model = self.model.pack()
        origin = _Origin(options=self.options, reading=self.reading, fitted_at=self.fitted_at)
        return Bundle({"model": model.meta, "origin": origin.model_dump(mode="json")}, model.arrays)

    @classmethod
    def unpack(cls, version: int, bundle: Bundle) -> Self:
        origin = _Origin.model_validate(bundle.meta["origin"])
        model = unpack_model(version, Bundle(bundle.meta["model"], bundle.arrays))
        return cls(model, origin.options, origin.reading, origin.fitted_at, None)

    def __reduce__(self) -> tuple[Callable[..., "Fitted"], tuple[Any, ...]]:
        """The model is pickled as it is stored, so that a pickle does not depend on the classes inside it."""
        packed = encode_bundle(self.pack())
        if self.kept_table is None:
            return _unpickled, (packed,)
        return _unpickled, (packed, (pl.concat(self.kept_table.chunks()), self.kept_table.columns))


def _unpickled(packed: bytes, table: tuple[pl.DataFrame, list[Column]] | None = None) -> Fitted:
    fitted = Fitted.unpack(*decode_with_format(packed))
    return replace(fitted, kept_table=Chunked.of(*table)) if table else fitted
