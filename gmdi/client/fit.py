"""A fit on the service, and the questions that it answers."""

import io
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from gmdi import frames
from gmdi.client.connection import Connection, Json, ServiceError
from gmdi.client.results import estimates_query
from gmdi.client.sources import FilePath, Source, destination, fetch_file, fetch_frame, warn
from gmdi.errors import BadInput, Notice, each_once

Given = Mapping[str, Any]
TEST_COLUMNS = {"name": pl.String, "f": pl.Float64, "df1": pl.Int64, "df2": pl.Float64, "p_value": pl.Float64}


class Fit:
    """Made by `Client.fit`. Its tables are pandas frames if pandas went in, and otherwise Polars frames.

    Other answers are the service's JSON, as dicts and lists.
    """

    def __init__(self, connection: Connection, record: Json, source: Source | None, of_reading: list[Json]) -> None:
        self.id: str = record["id"]
        self.method: str = record["method"]
        self.seed: int = record["seed"]
        self.structure: Json = record.get("structure", {})
        self.warnings = [
            own.model_dump() for own in each_once(Notice(**own) for own in of_reading + record["warnings"])
        ]
        self._connection, self._source = connection, source
        self._path, self._dataset_id = f"/v1/fits/{self.id}", record["dataset_id"]

    def __repr__(self) -> str:
        return f"Fit(id={self.id!r}, method={self.method!r}, seed={self.seed})"

    def imputed(self, output: FilePath | None = None) -> Any:
        """The completed table: a frame like the one that went in, or the path of a file that it is written to."""
        return self._complete("GET", "imputed", self._source, None, {}, output)

    def impute(self, rows: "frames.Frame | FilePath", output: FilePath | None = None, read: Given | None = None) -> Any:
        """New rows, completed in the same way. They do not change the fit."""
        source = Source(rows)
        return self._complete("POST", "impute", source, source.body(), dict(read or {}), output)

    def imputations(
        self, m: int = 20, shifts: Mapping[str, float] | None = None, output: FilePath | None = None
    ) -> Any:
        """A list of m completed frames from the posterior predictive, or the path of a file that has them stacked.

        `shifts` adds an amount to a column's imputed values.
        """
        shift = [f"{name}:{delta}" for name, delta in (shifts or {}).items()]
        if output is not None and (file := destination(self._source, output)):
            path = f"{self._path}/imputations"
            return fetch_file(self._connection, "GET", path, None, {"m": m, "shift": shift}, file)
        stacked = self._frame("GET", "imputations", None, m=m, shift=shift)
        tables = stacked.drop(".imp", ".id").iter_slices(stacked.height // m)
        return [self._source.completed(table) if self._source else table for table in tables]

    def cells(self, level: float = 0.95, *, typed: bool = False) -> Any:
        """A row for each imputed cell, with its value, standard deviation and intervals. `row` is a position.

        With `typed`, `value` is always a number, a level is in `label`, and a date and its intervals are timestamps.
        """
        return self._alike(self._frame("GET", "cells", None, level=level, typed=typed or None))

    def sample(self, n: int = 1000, given: Given | None = None, seed: int | None = None) -> Any:
        """Synthetic rows of the modelled columns."""
        return self._alike(self._frame("POST", "sample", {"n": n, "given": dict(given or {}), "seed": seed}))

    def score(self, rows: "frames.Frame | FilePath", read: Given | None = None) -> list[float | None]:
        """The log density of each row's observed cells. A low one marks a row that is unlike the fitted data."""
        return self._frame("POST", "score", Source(rows).body(), **(read or {}))["log_density"].to_list()

    def expectation(self, target: str, given: Given | None = None, level: float = 0.95) -> Json:
        """A number's mean with both intervals, or a category's probabilities, given values of other columns."""
        answer = self._ask("expectation", targets=[target], given=[dict(given or {})], level=level)
        result: Json = answer["results"][0][target]
        return result

    def density(
        self, grid: str | Given, given: Given | None = None, cumulative: bool = False, level: float = 0.95
    ) -> Json:
        """The density of one column over its range, or on a `grid` of points or ranges by column."""
        axes = {grid: {}} if isinstance(grid, str) else dict(grid)
        return self._ask("density", grid=axes, given=dict(given or {}), cumulative=cumulative, level=level)

    def pool(
        self,
        outcome: str,
        predictors: Sequence[str] = (),
        family: str = "gaussian",
        m: int = 20,
        shifts: Mapping[str, float] | None = None,
        level: float = 0.95,
        *,
        interactions: Sequence[Sequence[str]] = (),
        cluster: str | None = None,
        full: bool = False,
    ) -> Any:
        """A regression on each of `imputations(m)`, pooled by Rubin's rules: a frame with a row for each term.

        `interactions` are pairs of predictors, and `cluster` is a group for clustered standard errors. `full` gives the
        whole answer as a dict, with the joint `tests`, `m_needed` and the `complete_cases`.
        """
        query = {"predictors": predictors, "family": family, "m": m, "shifts": dict(shifts or {}), "level": level}
        more = {"interactions": list(interactions), "cluster": cluster, "complete_cases": full}
        answer = self._ask("pool", outcome=outcome, **query, **{name: own for name, own in more.items() if own})
        return self._pooled(answer, full)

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
    ) -> Any:
        """Your own model on each of `imputations(m)`, pooled by Rubin's rules: a frame with a row for each term.

        Args:
            analysis: From a completed frame to a fitted model, or to the pair (estimates, covariance).
            df_complete: The degrees of freedom with no gaps. Default: the model's residual ones, or a large sample.
            tests: By name, terms to test jointly. With any, the answer is `full`.
            full: Give the whole answer as a dict, with `terms`, `tests` and `m_needed`.
        """
        if m < 2:
            raise BadInput(f"`m` is {m}. Pooling needs at least 2 imputations.")
        query = estimates_query(map(analysis, self.imputations(m, shifts)))
        query |= {"level": level, "tests": tests or {}}
        if df_complete:
            query["df_complete"] = None if df_complete == math.inf else df_complete
        answer = self._connection.json("POST", "/v1/pool", query)
        warn(answer["warnings"])
        return self._pooled(answer, full or bool(tests))

    def report(self, output: FilePath, m: int | None = None) -> Path:
        """Write one HTML file that describes the fit. `m` is the number of imputations that its methods will state."""
        if not (path := Path(output)).parent.is_dir():
            raise BadInput(f"The folder of {str(path)!r} does not exist. Make it first.")
        if path.suffix.lower() not in (".html", ".htm"):
            raise BadInput(f"The report is a web page, so end {str(path)!r} with .html. A browser prints it as PDF.")
        self._connection.send("GET", f"{self._path}/report", None, {"m": m}, page := io.BytesIO())
        path.write_bytes(page.getvalue())
        return path

    def diagnostics(self) -> Json:
        """R-hat, effective sample size, traces, and each column's observed and imputed distributions."""
        return self._connection.json("GET", f"{self._path}/diagnostics")

    def validate(self, methods: Sequence[str] | None = None, level: float = 0.95, seed: int | None = None) -> Json:
        """Hide some observed cells, fit again, and report how well they were recovered. Start with its `summary`."""
        started = self._ask("validations", methods=methods, level=level, seed=seed)
        path = f"{self._path}/validations/{started['id']}"
        try:
            report: Json = self._connection.finish(path, "Validating")["report"]
        except KeyboardInterrupt:
            self._connection.try_once("POST", f"{path}/cancel")
            raise
        warn(report["warnings"])
        return report

    def delete(self) -> None:
        """Remove the fit from the service, and its table too unless another fit uses it."""
        for path in (self._path, f"/v1/datasets/{self._dataset_id}"):
            try:
                self._connection.send("DELETE", path, None, {}, io.BytesIO())
            except ServiceError as error:
                if error.status not in (404, 409):
                    raise

    def _ask(self, route: str, **query: Any) -> Json:
        answer = self._connection.json("POST", f"{self._path}/{route}", query)
        warn(answer.get("warnings", []))
        return answer

    def _pooled(self, answer: Json, full: bool) -> Any:
        for holder in filter(None, [answer, answer.get("complete_cases")]):
            holder["terms"] = self._alike(pl.DataFrame(holder["terms"]))
        if not full:
            return answer["terms"]
        return answer | {"tests": self._alike(pl.DataFrame(answer["tests"], TEST_COLUMNS))}

    def _frame(self, method: str, route: str, body: Json | bytes | Path | None, **params: Any) -> pl.DataFrame:
        return fetch_frame(self._connection, method, f"{self._path}/{route}", body, params)

    def _alike(self, answer: pl.DataFrame) -> Any:
        return self._source.alike(answer) if self._source else answer

    def _complete(
        self,
        method: str,
        route: str,
        source: Source | None,
        body: bytes | Path | None,
        params: Json,
        output: FilePath | None,
    ) -> Any:
        if file := destination(source, output):
            return fetch_file(self._connection, method, f"{self._path}/{route}", body, params, file)
        answer = self._frame(method, route, body, **params)
        return source.completed(answer) if source else answer
