"""A fit on the service: each question is a request."""

import io
import json
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TYPE_CHECKING

from gmdi import frames, questions
from gmdi.client.connection import Connection, ServiceError
from gmdi.questions.backend import Json, JsonQuestion, RowsQuestion, TableQuestion
from gmdi.questions.sources import Source

if TYPE_CHECKING:
    from gmdi.tables import TableFormat


class Fit(questions.Fit):
    """Made by `Client.fit` and `Client.get_fit`. It stays on the service until it is deleted."""

    def __init__(
        self, connection: Connection, record: Json, dataset: Json, source: Source | None, kind: frames.Kind
    ) -> None:
        self.id: str = record["id"]
        self._connection = connection
        self._dataset_id = record["dataset_id"]
        super().__init__(_Requests(connection, f"/v1/fits/{self.id}"), record, dataset, source, kind)

    def __repr__(self) -> str:
        return f"Fit(id={self.id!r}, method={self.method!r}, seed={self.seed})"

    def delete(self) -> None:
        """Remove the fit from the service, and its table too unless another fit uses it."""
        for path in (f"/v1/fits/{self.id}", f"/v1/datasets/{self._dataset_id}"):
            try:
                self._connection.send("DELETE", path, None, {}, io.BytesIO())
            except ServiceError as error:
                if error.status not in (404, 409):
                    raise


@dataclass(frozen=True)
class _Requests:
    connection: Connection
    path: str  # the fit's

    def answer(self, question: JsonQuestion, query: Json) -> Json:
        match question:
            case "diagnostics":
                return self.connection.json("GET", f"{self.path}/diagnostics")
            case "pool_estimates":
                return self.connection.json("POST", "/v1/pool", query)
            case "validate":
                return self._validate(query)
        return self.connection.json("POST", f"{self.path}/{question}", query)

    def write_table(self, question: TableQuestion, query: Json, format: "TableFormat", into: IO[bytes]) -> list[Json]:
        if question == "sample" or "formula" in query:
            return self._download("POST", question, query, {"format": format}, into)
        params: Json = query | {"format": format}
        params["shift"] = [f"{name}:{delta}" for name, delta in params.pop("shifts", {}).items()]
        return self._download("GET", question, None, params, into)

    def write_rows(self, question: RowsQuestion, rows: Source, format: "TableFormat", into: IO[bytes]) -> list[Json]:
        return self._download("POST", question, rows.body(), rows.read | {"format": format}, into)

    def report(self, query: Json) -> bytes:
        page = io.BytesIO()
        if "analyses" in query:
            self.connection.send("POST", f"{self.path}/report", query, {}, page)
        else:
            self.connection.send("GET", f"{self.path}/report", None, query, page)
        return page.getvalue()

    def _validate(self, query: Json) -> Json:
        started = self.connection.json("POST", f"{self.path}/validations", query)
        path = f"{self.path}/validations/{started['id']}"
        try:
            report: Json = self.connection.finish(path, "Validating")["report"]
        except KeyboardInterrupt:
            self.connection.try_once("POST", f"{path}/cancel")
            raise
        return report

    def _download(
        self, method: str, route: str, body: Json | bytes | Path | None, params: Json, into: IO[bytes]
    ) -> list[Json]:
        headers = self.connection.send(method, f"{self.path}/{route}", body, params, into)
        notices: list[Json] = json.loads(headers.get("Gmdi-Warnings", "[]"))
        return notices
