"""A fit, and the questions that it answers."""

import io
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, overload

import polars as pl

from gmdi import frames
from gmdi.errors import BadInput, Notice, each_once
from gmdi.questions.backend import Backend, Json, JsonQuestion, TableQuestion
from gmdi.questions.feedback import warn
from gmdi.questions.files import FORMATS, destination, whole_file, writable_path
from gmdi.questions.results import estimates_query
from gmdi.questions.sources import FilePath, Source
from gmdi.questions.summary import fit_summary

if TYPE_CHECKING:
    from gmdi.tables import TableFormat

Given = Mapping[str, Any]
Writer = Callable[["TableFormat", IO[bytes]], list[Json]]  # writes a table in a format, and gives its warnings
TEST_COLUMNS = {"name": pl.String, "f": pl.Float64, "df1": pl.Int64, "df2": pl.Float64, "p_value": pl.Float64}
CHARACTERISTIC_COLUMNS = {
    **dict.fromkeys(["column", "group", "statistic", "level"], pl.String),
    **dict.fromkeys(["estimate", "std_error"], pl.Float64),
}


class Fit:
    """A model of a table, made by `gmdi.fit`, `gmdi.load` or a `Client`. Print it for a summary.

    Its tables are the kind of frame that went in, and Polars frames if a file did. Other answers are the HTTP API's
    JSON, as dicts and lists.
    """

    def __init__(self, backend: Backend, record: Json, dataset: Json, source: Source | None, kind: frames.Kind) -> None:
        """`record` and `dataset` are the fit and its table, as the HTTP API describes them."""
        notices = each_once(Notice(**notice) for notice in dataset["warnings"] + record["warnings"])
        self.method: str = record["method"]
        self.seed: int = record["seed"]
        self.structure: Json = record.get("structure", {})
        self.model: Json | None = record.get("model")
        self.warnings = [notice.model_dump() for notice in notices]
        self._summary = fit_summary(record, dataset, len(notices))
        self._column_names = [column["name"] for column in dataset["columns"]]
        self._backend = backend
        self._source = source
        self._kind = kind

    def __str__(self) -> str:
        return self._summary

    def imputed(self, output: FilePath | None = None) -> Any:
        """The completed table: a frame like the one that went in, or the path of a file that it is written to."""
        write = partial(self._backend.write_table, "imputed", {})
        if path := destination(self._source, output):
            return _as_file(write, path)
        return self._completed(_as_frame(write))

    def impute(self, rows: "frames.Frame | FilePath", output: FilePath | None = None, read: Given | None = None) -> Any:
        """New rows, completed in the same way. They do not change the fit."""
        source = Source(rows, read)
        write = partial(self._backend.write_rows, "impute", source)
        if path := destination(source, output):
            return _as_file(write, path)
        return source.completed(_as_frame(write))

    def imputations(
        self,
        m: int = 20,
        shifts: Mapping[str, float] | None = None,
        output: FilePath | None = None,
        *,
        formula: str | None = None,
        family: str = "gaussian",
        where: str | None = None,
    ) -> Any:
        """A list of m completed frames from the posterior predictive, or the path of a file that has them stacked.

        `shifts` adds an amount to a column's imputed values. With a `formula`, they are those that `pool` analyses.
        """
        query: Json = {"m": m, "shifts": {str(label): delta for label, delta in (shifts or {}).items()}}
        if formula is not None or where is not None or family != "gaussian":
            query |= {"formula": formula, "family": family, "where": where}
        write = partial(self._backend.write_table, "imputations", query)
        if output is not None and (path := destination(self._source, output)):
            return _as_file(write, path)
        stacked = _as_frame(write)
        rows = stacked[".id"].n_unique()
        return [self._completed(table) for table in stacked.drop(".imp", ".id").iter_slices(rows)]

    def cells(self, level: float = 0.95, *, typed: bool = False) -> Any:
        """A row for each imputed cell, with its value, standard deviation and intervals. `row` is a position.

        With `typed`, `value` is always a number, a level is in `label`, and a date and its intervals are timestamps.
        """
        return self._table("cells", level=level, typed=typed)

    def sample(self, n: int = 1000, given: Given | None = None, seed: int | None = None) -> Any:
        """Synthetic rows of the modelled columns."""
        return self._table("sample", n=n, given=_values(given), seed=seed)

    def score(self, rows: "frames.Frame | FilePath", read: Given | None = None) -> list[float | None]:
        """The log density of each row's observed cells. A low one marks a row that is unlike the fitted data."""
        return _as_frame(partial(self._backend.write_rows, "score", Source(rows, read)))["log_density"].to_list()

    @overload
    def expectation(self, target: str, given: Given | None = None, level: float = 0.95) -> Json: ...
    @overload
    def expectation(self, target: str, given: Sequence[Given], level: float = 0.95) -> list[Json]: ...
    def expectation(
        self, target: str, given: Given | Sequence[Given] | None = None, level: float = 0.95
    ) -> Json | list[Json]:
        """A number's mean with both intervals, or a category's probabilities, given values of other columns.

        A list of `given` gets a list of answers.
        """
        conditions = given if isinstance(given, Sequence) else [given]
        answer = self._ask("expectation", targets=[target], given=[_values(row) for row in conditions], level=level)
        results: list[Json] = [result[target] for result in answer["results"]]
        return results if isinstance(given, Sequence) else results[0]

    def density(
        self, grid: str | Given, given: Given | None = None, cumulative: bool = False, level: float = 0.95
    ) -> Json:
        """The density of one column over its range, or on a `grid` of points or ranges by column."""
        axes = {grid: {}} if isinstance(grid, str) else dict(grid)
        return self._ask("density", grid=axes, given=_values(given), cumulative=cumulative, level=level)

    def pool(
        self,
        outcome: str | None = None,
        predictors: Sequence[str] = (),
        family: str = "gaussian",
        m: int = 20,
        shifts: Mapping[str, float] | None = None,
        level: float = 0.95,
        *,
        formula: str | None = None,
        where: str | None = None,
        effects: Sequence[str] = (),
        interactions: Sequence[Sequence[str]] = (),
        cluster: str | None = None,
        full: bool = False,
    ) -> Any:
        """A regression on each of m imputations, pooled by Rubin's rules: a frame with a row for each term.

        Args:
            outcome: A formula, such as "Surv(time, died) ~ arm + log(age)", for which the imputations are then drawn.
                Or a column, with `predictors` and pairs of them as `interactions`, on the plain imputations.
            where: A condition on the rows that a formula analyses.
            effects: Columns whose average effects are wanted. With any, the answer is `full`.
            cluster: A group, for clustered standard errors.
            full: Give the whole answer as a dict, with the joint `tests`, `random`, `m_needed` and `complete_cases`.
        """
        if formula is None and isinstance(outcome, str) and "~" in outcome and outcome not in self._column_names:
            formula, outcome = outcome, None
        query = {"predictors": predictors, "family": family, "m": m, "shifts": dict(shifts or {}), "level": level}
        named = {"outcome": outcome, "formula": formula, "where": where, "cluster": cluster}
        more = {"effects": _listed(effects), "interactions": list(interactions), "complete_cases": full}
        given = {name: value for name, value in named.items() if value is not None}
        answer = self._ask("pool", **query, **given, **{name: value for name, value in more.items() if value})
        return self._pooled(answer, full or bool(more["effects"]))

    def describe(self, columns: Sequence[str] | None = None, by: str | None = None, m: int = 20) -> Any:
        """The table of characteristics, pooled: a frame with a row for each column, group and statistic."""
        answer = self._ask("describe", columns=None if columns is None else _listed(columns), by=by, m=m)
        return self._converted(pl.DataFrame(answer["rows"], CHARACTERISTIC_COLUMNS))

    def pool_model(
        self,
        analysis: Callable[[Any], Any],
        m: int = 20,
        shifts: Mapping[str, float] | None = None,
        level: float = 0.95,
        *,
        df_complete: float | None = None,
        tests: Mapping[str, Sequence[str]] | None = None,
        full: bool = False,
        formula: str | None = None,
        family: str = "gaussian",
        where: str | None = None,
    ) -> Any:
        """Your own model on each of `imputations(m)`, pooled by Rubin's rules: a frame with a row for each term.

        Args:
            analysis: From a completed frame to a fitted model, or to a pair: estimates, and their covariance or
                their variances.
            df_complete: The degrees of freedom with no gaps. Default: the model's residual ones, which for Cox's
                come from its events; or a large sample.
            tests: By name, terms to test jointly. With any, the answer is `full`.
            full: Give the whole answer as a dict, with `terms`, `tests` and `m_needed`.
            formula: Draw the tables to suit this model, with its `family` and `where`. Each still has every row.
        """
        if m < 2:
            raise BadInput(f"`m` is {m}. Pooling needs at least 2 imputations.")
        tables = self.imputations(m, shifts, formula=formula, family=family, where=where)
        query = estimates_query(map(analysis, tables))
        if df_complete:
            query["df_complete"] = None if df_complete == math.inf else df_complete
        answer = self._ask("pool_estimates", **query, level=level, tests=tests or {})
        return self._pooled(answer, full or bool(tests))

    def report(self, output: FilePath, m: int | None = None, *, analyses: Sequence[str | Given] = ()) -> Path:
        """Write one HTML file that describes the fit. `m` is the number of imputations that its methods will state.

        Each of the `analyses` is a formula, or a dict with `formula` and other options of `pool`. `m` is their default.
        """
        query: Json = {"m": m}
        if analyses:
            bodies = [each if isinstance(each, Mapping) else {"formula": each} for each in _listed(analyses)]
            query["analyses"] = [{"m": m or 20, **body} for body in bodies]
        path = writable_path(self._source, output)
        if path.suffix.lower() not in (".html", ".htm"):
            raise BadInput(f"The report is a web page, so end {str(path)!r} with .html. A browser prints it as PDF.")
        with whole_file(path) as file:
            file.write(self._backend.report(query))
        return path

    def diagnostics(self) -> Json:
        """R-hat, effective sample size, traces, and each column's observed and imputed distributions."""
        return self._backend.answer("diagnostics", {})

    def validate(self, methods: Sequence[str] | None = None, level: float = 0.95, seed: int | None = None) -> Json:
        """Hide some observed cells, fit again, and report how well they were recovered. Start with its `summary`."""
        return self._ask("validate", methods=methods, level=level, seed=seed)

    def _ask(self, question: JsonQuestion, **query: Any) -> Json:
        answer = self._backend.answer(question, query)
        warn(answer.get("warnings", []))
        return answer

    def _table(self, question: TableQuestion, **query: Any) -> Any:
        return self._converted(_as_frame(partial(self._backend.write_table, question, query)))

    def _pooled(self, answer: Json, full: bool) -> Any:
        for holder in filter(None, [answer, answer.get("complete_cases")]):
            holder["terms"] = self._converted(pl.DataFrame(holder["terms"], infer_schema_length=None))
        if not full:
            return answer["terms"]
        for name in filter(answer.get, ["effects", "means", "random"]):
            answer[name] = self._converted(pl.DataFrame(answer[name], infer_schema_length=None))
        return answer | {"tests": self._converted(pl.DataFrame(answer["tests"], TEST_COLUMNS))}

    def _completed(self, answer: pl.DataFrame) -> Any:
        return self._source.completed(answer) if self._source else self._converted(answer)

    def _converted(self, answer: pl.DataFrame) -> Any:
        return frames.converted(answer, self._kind)


def _listed(given: Any) -> list[Any]:
    """One may stand for a list of one."""
    return [given] if isinstance(given, str | Mapping) else list(given)


def _values(given: Any) -> Json:
    try:
        return {} if given is None else dict(given)
    except (TypeError, ValueError):
        raise BadInput(f"`given` takes values by column, such as {{'Temp': 90}}, and not {given!r}.") from None


def _as_frame(write: Writer) -> pl.DataFrame:
    buffer = io.BytesIO()
    warn(write("parquet", buffer))
    return pl.read_parquet(buffer.getvalue())


def _as_file(write: Writer, path: Path) -> Path:
    with whole_file(path) as file:
        notices = write(FORMATS[path.suffix.lower()], file)
    warn(notices)
    return path
