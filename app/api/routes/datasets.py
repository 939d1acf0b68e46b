"""Uploaded tables."""

from typing import Annotated

from anyio import to_thread
from fastapi import APIRouter, Query, Response
from pydantic import Field
from pydantic.json_schema import SkipJsonSchema

from gmdi.app.api.bodies import StrictRoute
from gmdi.app.api.caller import Caller
from gmdi.app.api.downloads import Wanted, table_answer
from gmdi.app.api.parameters import DatasetId, IdempotencyKey, Name, Paging, Window
from gmdi.app.api.problems import documented
from gmdi.app.api.uploads import TAKES_A_TABLE, Uploaded
from gmdi.library import TableAnswer
from gmdi.store import Dataset, Page
from gmdi.tables import Column, read_table
from gmdi.tables.spelling import Spelling

router = APIRouter(prefix="/v1/datasets", tags=["datasets"], route_class=StrictRoute)


class ColumnAnswer(Column):
    spelling: SkipJsonSchema[Spelling] = Field(exclude=True)  # stored, but not a promise to clients


class DatasetAnswer(Dataset):
    """An uploaded table, as it was understood."""

    columns: list[ColumnAnswer] = Field(description="Each column's type, gaps and range.")  # type: ignore[assignment]


@router.post(
    "", status_code=201, response_model=DatasetAnswer, responses=documented(400, 413, 507), openapi_extra=TAKES_A_TABLE
)
def upload_dataset(
    caller: Caller,
    upload: Uploaded,
    response: Response,
    name: Name = None,
    idempotency_key: IdempotencyKey = None,
) -> Dataset:
    """Store a table. The answer shows how it was understood: check its column types and its `warnings`."""
    table = read_table(upload.source, upload.options, caller.settings.read_limits)
    dataset = caller.store.datasets.create(caller.owner, table, name or upload.file_name, idempotency_key)
    caller.created(dataset)
    response.headers["Location"] = f"/v1/datasets/{dataset.id}"
    return dataset


@router.get("", response_model=Page[DatasetAnswer], responses=documented(409))
def list_datasets(caller: Caller, paging: Paging) -> Page[Dataset]:
    """Your datasets, the newest first."""
    return caller.store.datasets.page(caller.owner, paging.limit, paging.cursor)


@router.get("/{dataset_id}", response_model=DatasetAnswer, responses=documented(404, 409))
def get_dataset(caller: Caller, dataset_id: DatasetId) -> Dataset:
    """The dialect, each column's type, gaps and range, and the commonest patterns of gaps."""
    return caller.store.datasets.get(caller.owner, dataset_id)


@router.get("/{dataset_id}/rows", response_class=Response, responses=table_answer("The rows.") | documented(404, 409))
def get_rows(caller: Caller, dataset_id: DatasetId, window: Window, download: Wanted) -> Response:
    """The table as it was read, with its gaps."""
    dataset = caller.store.datasets.get(caller.owner, dataset_id)
    rows = caller.store.datasets.table(dataset, window.offset, window.limit)
    return download.of(TableAnswer(rows), dataset.name, "rows")


@router.delete("/{dataset_id}", status_code=204, responses=documented(404, 409))
async def delete_dataset(
    caller: Caller,
    dataset_id: DatasetId,
    cascade: Annotated[bool, Query(description="Delete its fits too, even running ones.")] = False,
) -> None:
    """Remove a dataset. One that has fits is refused with 409, unless the delete cascades."""
    await to_thread.run_sync(caller.store.datasets.delete, caller.owner, dataset_id, cascade)
    caller.posteriors.forget(dataset_id)
