"""Parameters that several routes take."""

from typing import Annotated

from fastapi import Header, Path, Query
from pydantic import BaseModel, Field

DatasetId = Annotated[str, Path(description="The `id` that POST /v1/datasets gave.")]
FitId = Annotated[str, Path(description="The `id` that POST /v1/fits gave.")]
ValidationId = Annotated[str, Path(description="The `id` that POST /v1/fits/{fit_id}/validations gave.")]

Wait = Annotated[float, Query(ge=0, le=60, description="Hold the answer until the work ends, or this many seconds.")]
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
