"""What answers a fit's questions. Questions and their fields have the names that they have in the HTTP API."""

import json
from collections.abc import Mapping
from typing import IO, TYPE_CHECKING, Any, Literal, Protocol

from gmdi.errors import BadInput

if TYPE_CHECKING:
    from gmdi.questions.sources import Source
    from gmdi.tables import TableFormat

Json = dict[str, Any]
JsonQuestion = Literal["density", "describe", "diagnostics", "expectation", "pool", "pool_estimates", "validate"]
TableQuestion = Literal["cells", "imputations", "imputed", "sample"]
RowsQuestion = Literal["impute", "score"]


class UnusableValue(BadInput, TypeError):
    """An option's value is of a type that JSON does not have."""


class Backend(Protocol):
    def answer(self, question: JsonQuestion, query: Json) -> Json: ...

    def write_table(self, question: TableQuestion, query: Json, format: "TableFormat", into: IO[bytes]) -> list[Json]:
        """Write the answer `into` a file, and give its warnings."""

    def write_rows(self, question: RowsQuestion, rows: "Source", format: "TableFormat", into: IO[bytes]) -> list[Json]:
        """The same for a question about new rows."""

    def report(self, query: Json) -> bytes: ...


def to_json(query: Mapping[str, Any]) -> str:
    return json.dumps(query, default=_plain)


def _plain(value: Any) -> Any:
    """What JSON can hold of a date, or of a NumPy or pandas number, array or matrix."""
    if hasattr(value, "isoformat"):
        return value.isoformat()
    for method in ("tolist", "to_list", "to_numpy"):
        if hasattr(value, method):
            return getattr(value, method)()
    if isinstance(value, range):
        return list(value)
    raise UnusableValue(f"A {type(value).__name__} cannot be an option's value. Use numbers, text, lists and dicts.")
