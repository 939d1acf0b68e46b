"""The client: where a table is sent, and a fit is started and waited for."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, overload
from urllib.parse import quote

import polars as pl

from gmdi.client.connection import Connection
from gmdi.client.fit import Fit
from gmdi.frames import Frame, Kind, require_available
from gmdi.questions.feedback import warn
from gmdi.questions.files import destination
from gmdi.questions.sources import FilePath, Source

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

LOCAL = "http://127.0.0.1:8000"


class Client:
    """A gmdi service.

    Args:
        url: Its address. Default: `GMDI_URL`, or else where `gmdi serve` listens.
        api_key: Default: `GMDI_API_KEY`, if that is set.
        patience: The most seconds that one request waits between retries, in all, while the service is busy or away.
        progress: Whether a terminal or a notebook shows a progress bar.
    """

    def __init__(
        self, url: str | None = None, api_key: str | None = None, *, patience: float = 120, progress: bool = True
    ) -> None:
        url, api_key = url or os.environ.get("GMDI_URL") or LOCAL, api_key or os.environ.get("GMDI_API_KEY")
        self._connection = Connection(url, api_key, patience, progress)

    @overload
    def impute(self, table: "Frame | FilePath", output: FilePath, **options: Any) -> Path: ...
    @overload
    def impute(self, table: FilePath, output: None = None, **options: Any) -> Path: ...
    @overload
    def impute(self, table: pl.DataFrame, output: None = None, **options: Any) -> pl.DataFrame: ...
    @overload
    def impute(self, table: "pd.DataFrame", output: None = None, **options: Any) -> "pd.DataFrame": ...
    @overload
    def impute(self, table: "pa.Table", output: None = None, **options: Any) -> "pa.Table": ...
    def impute(self, table: "Frame | FilePath", output: FilePath | None = None, **options: Any) -> Any:
        """The table with its gaps filled, leaving nothing on the service. The options are those of `fit`.

        A frame comes back as a new frame. A file is written to `output`, or beside itself as `NAME.imputed.EXT`.
        """
        source = Source(table, options.pop("read", None))
        output = destination(source, output)
        fit = self._fit(source, options)
        try:
            return fit.imputed(output)
        finally:
            fit.delete()

    def fit(self, table: "Frame | FilePath", *, read: Mapping[str, Any] | None = None, **options: Any) -> Fit:
        """Send a table, and wait for a fit that stays on the service until it is deleted.

        Args:
            table: A pandas or Polars frame, an Arrow table, or the path of a file.
            read: How to read it, if the service cannot tell: `na`, `delimiter`, `decimal`, `sheet` and so on.
            options: The fields of POST /v1/fits: `method`, `seed`, `columns`, `group`, `time`, `rules` and so on.
        """
        return self._fit(Source(table, read), options)

    def get_fit(self, id: str, *, frames: Kind = "polars") -> Fit:
        """A fit that was started earlier, once it has succeeded. Its tables are "polars", "pandas" or "arrow"."""
        require_available(frames)
        record = self._connection.finish(f"/v1/fits/{quote(id, safe='')}", "Fitting")
        dataset = self._connection.json("GET", f"/v1/datasets/{record['dataset_id']}")
        return Fit(self._connection, record, dataset, None, frames)

    def pool(
        self,
        estimates: Sequence[Sequence[float]],
        variances: Sequence[Sequence[float]] | None = None,
        terms: Sequence[str] | None = None,
        df_complete: float | None = None,
        level: float = 0.95,
        *,
        covariances: Sequence[Sequence[Sequence[float]]] | None = None,
        tests: Mapping[str, Sequence[str]] | None = None,
        full: bool = False,
    ) -> Any:
        """Your own estimates, a row for each imputation, pooled by Rubin's rules: a list with a dict for each term.

        Give their `variances` or their `covariances`. With `tests` or `full`, it gives the service's whole answer.
        """
        query = {"estimates": estimates, "variances": variances, "covariances": covariances, "terms": terms}
        more = {"df_complete": df_complete, "tests": tests, "level": level}
        answer = self._connection.json("POST", "/v1/pool", {k: v for k, v in (query | more).items() if v is not None})
        warn(answer["warnings"])
        return answer if full or tests else answer["terms"]

    def close(self) -> None:
        self._connection.http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _fit(self, source: Source, options: Mapping[str, Any]) -> Fit:
        options = source.fit_options(options)
        dataset = self._connection.json("POST", "/v1/datasets", source.body(), **{"name": source.name} | source.read)
        try:
            started = self._connection.json("POST", "/v1/fits", options | {"dataset_id": dataset["id"]})
            record = self._connection.finish(f"/v1/fits/{started['id']}", "Fitting")
        except BaseException:
            self._connection.try_once("DELETE", f"/v1/datasets/{dataset['id']}?cascade=true")
            raise
        fit = Fit(self._connection, record, dataset, source, source.kind)
        warn(fit.warnings)
        return fit
