"""A fit's questions, answered in this process by the code that the routes run."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any, get_origin

from pydantic import BaseModel

from gmdi import analysis, answers, compilation
from gmdi.faults import Options, validated
from gmdi.fitting import Progress
from gmdi.library.fitted import NO_LIMITS, Fitted, TableAnswer
from gmdi.library.queries import AnalysesQuery, CellsQuery, TablesQuery
from gmdi.questions.backend import Json, JsonQuestion, RowsQuestion, TableQuestion, to_json
from gmdi.questions.feedback import Bar
from gmdi.questions.sources import Source
from gmdi.settings import cores
from gmdi.tables import ReadOptions, TableFormat


@dataclass
class InProcess:
    fitted: Fitted
    threads: int | None  # None is every core, of whichever machine it is on by then
    shows_progress: bool
    validation: analysis.ValidationReport | None = None  # the latest, for the report

    def answer(self, question: JsonQuestion, query: Json) -> Json:
        answer: Json = json.loads(self._answer(question, query).model_dump_json())
        return answer

    def write_table(self, question: TableQuestion, query: Json, format: TableFormat, into: IO[bytes]) -> list[Json]:
        return _write(self._table(question, query, format), format, into)

    def write_rows(self, question: RowsQuestion, rows: Source, format: TableFormat, into: IO[bytes]) -> list[Json]:
        ask = self.fitted.impute if question == "impute" else self.fitted.score
        return _write(ask(rows.body(), read_options(rows.read), NO_LIMITS), format, into)

    def report(self, query: Json) -> bytes:
        wanted = parsed(AnalysesQuery, query)
        return self.fitted.report(self.validation, wanted.m, [self.fitted.analysed(each) for each in wanted.analyses])

    def _answer(self, question: JsonQuestion, query: Json) -> BaseModel:
        fitted = self.fitted
        match question:
            case "density":
                return answers.density(fitted.model, parsed(answers.DensityQuery, query))
            case "describe":
                return analysis.describe(fitted.model, fitted.table, parsed(analysis.DescribeQuery, query))
            case "diagnostics":
                return analysis.diagnose(fitted.model, fitted.table)
            case "expectation":
                return answers.expectation(fitted.model, parsed(answers.ExpectationQuery, query))
            case "pool":
                return analysis.pool(fitted.model, fitted.table, parsed(analysis.PoolQuery, query))
            case "pool_estimates":
                return analysis.pool_estimates(parsed(analysis.EstimatesQuery, query))
            case "validate":
                trial = parsed(analysis.ValidationOptions, query)
                with working(Bar(self.shows_progress), "Validating") as progress:
                    self.validation = fitted.validate(trial, self.threads or cores(), progress)
                return self.validation

    def _table(self, question: TableQuestion, query: Json, format: TableFormat) -> TableAnswer:
        fitted = self.fitted
        match question:
            case "cells":
                cells = parsed(CellsQuery, query)
                return TableAnswer(answers.cells(fitted.model, fitted.table, cells.level, typed=cells.typed))
            case "imputations":
                return fitted.imputations(parsed(TablesQuery, query), format)
            case "imputed":
                return fitted.imputed(self.threads or cores())
            case "sample":
                return fitted.sample(parsed(answers.SampleQuery, query))


@contextmanager
def working(bar: Bar, activity: str) -> Iterator[Progress]:
    """Show the progress of some work, and say so if it has to wait for the kernels to compile."""
    with bar.showing(activity) as progress, compilation.announced(bar.console.print):
        yield progress


def parsed(kind: type[Options], values: Mapping[str, Any]) -> Options:
    """Options as the service would receive them, so that both take the same dates, tuples and NumPy numbers."""
    return validated(kind, json.loads(to_json(values)))


def read_options(read: Mapping[str, Any]) -> ReadOptions:
    """As in a query string, every value counts as its text, and one value may stand for a list of one."""
    texts: dict[str, Any] = {}
    for name, value in json.loads(to_json(read)).items():
        field = ReadOptions.model_fields.get(name)
        if isinstance(value, list):
            texts[name] = [str(item) for item in value]
        elif field and get_origin(field.annotation) is list:
            texts[name] = [str(value)]
        else:
            texts[name] = str(value)
    return validated(ReadOptions, texts)


def _write(answer: TableAnswer, format: TableFormat, into: IO[bytes]) -> list[Json]:
    into.writelines(answer.blocks(format))
    return [notice.model_dump() for notice in answer.warnings]
