"""Parameters that several routes take."""

from typing import Annotated, Any, Generic, TypeVar

from fastapi import Header, Path, Query
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field, ValidationError
from starlette.datastructures import QueryParams

from gmdi.errors import BadInput

M = TypeVar("M", bound=BaseModel)

DatasetId = Annotated[str, Path(description="The `id` that POST /v1/datasets gave.")]
FitId = Annotated[str, Path(description="The `id` that POST /v1/fits gave.")]
ValidationId = Annotated[str, Path(description="The `id` that POST /v1/fits/{fit_id}/validations gave.")]

Wait = Annotated[float, Query(ge=0, le=60, description="Hold the answer until the work ends, or this many seconds.")]
Level = Annotated[float, Query(gt=0, lt=1, description="The probability that each interval holds.")]
Name = Annotated[
    str | None, Query(max_length=255, description="What to call the dataset. By default, a multipart file's name.")
]
IdempotencyKey = Annotated[
    str | None,
    Header(
        min_length=1,
        max_length=255,
        description="Any unique text. For a day, the same request with it gives what the first one made.",
    ),
]


class _Paging(BaseModel):
    limit: int = Field(default=50, ge=1, le=200, description="The most items on a page.")
    cursor: str | None = Field(default=None, description="The `next_cursor` of the page before.")


class _Window(BaseModel):
    offset: int = Field(default=0, ge=0, description="The first data row, counted from 0.")
    limit: int | None = Field(default=None, ge=1, description="How many data rows. By default, all the rest.")


Paging = Annotated[_Paging, Query()]
Window = Annotated[_Window, Query()]


class QueryFields(Generic[M]):
    """A frozen model's fields as query parameters. FastAPI takes longer over those, given or not, than a row takes."""

    def __init__(self, model: type[M]) -> None:
        self._model, self._defaults = model, model()
        self._schemas: dict[str, Any] = model.model_json_schema()["properties"]
        self.openapi = [
            {"name": name, "in": "query", "description": schema["description"], "schema": schema}
            for name, schema in self._schemas.items()
        ]

    def read(self, query: QueryParams) -> M:
        given = {
            name: query.getlist(name) if self._schemas[name].get("type") == "array" else query[name]
            for name in query
            if name in self._schemas
        }
        try:
            return self._model.model_validate(given) if given else self._defaults
        except ValidationError as error:
            faults = [fault | {"loc": ("query", *fault["loc"])} for fault in error.errors()]
            raise RequestValidationError(faults) from None


def parse_shifts(shifts: list[str]) -> dict[str, float]:
    """Each is `column:delta`. A column's name may hold colons too."""
    deltas: dict[str, float] = {}
    for shift in shifts:
        name, colon, delta = shift.rpartition(":")
        if name in deltas:
            raise BadInput(f"Column {name!r} is shifted twice. Give it one `shift`.")
        try:
            deltas[name] = float(delta if colon else "")
        except ValueError:
            raise BadInput(f"The shift {shift!r} is not `column:number`. Write it like `Ozone:-10`.") from None
    return deltas
