"""What is known of a dataset, a fit and a validation."""

from datetime import UTC, datetime
from typing import ClassVar, Generic, Literal, TypeVar

from pydantic import BaseModel, Field

from gmdi.analysis import ValidationOptions, ValidationReport
from gmdi.answers import Report
from gmdi.answers.description import ModelDescription
from gmdi.errors import Notice
from gmdi.fitting import FitOptions
from gmdi.rules.forms import Structure
from gmdi.store.keys import Noun, new_id
from gmdi.tables import Column, Dialect, GapPattern
from gmdi.tables.chunked import chunk_rows

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
UNFINISHED: tuple[Status, ...] = ("queued", "running")


def now() -> datetime:
    return datetime.now(UTC)


class Record(BaseModel):
    kind: ClassVar[Noun]

    id: str = Field(default_factory=new_id, description="Its id.", examples=["5f0c2a9e7b1d4c3a8e6f9b20"])
    created_at: datetime = Field(default_factory=now, description="When it was accepted.")


class Dataset(Record):
    """An uploaded table, as it was understood."""

    kind = "dataset"

    name: str | None = Field(description="The name that it was given.", examples=["airquality.csv"])
    rows: int = Field(description="The number of data rows.", examples=[153])
    columns: list[Column] = Field(description="Each column's type, gaps and range.")
    dialect: Dialect = Field(description="How the file was written.")
    gap_patterns: list[GapPattern] = Field(description="The commonest sets of columns that are missing together.")
    warnings: list[Notice] = Field(description="What was guessed or skipped in reading it.")

    @property
    def chunks(self) -> int:
        return -(-self.rows // chunk_rows(len(self.columns)))


class Work(Record):
    """Something that workers do."""

    dataset_id: str = Field(description="The dataset that it is about.")
    status: Status = Field(default="queued", description="Where it stands. The last three are final.")
    progress: float = Field(default=0, description="How much is done, from 0 to 1.", examples=[0.4])
    error: str | None = Field(default=None, description="Why it failed, if it did.")
    started_at: datetime | None = Field(default=None, description="When a worker first took it up.")
    finished_at: datetime | None = Field(default=None, description="When it ended.")


class Fit(Work):
    """A model of a dataset, through its whole life."""

    kind = "fit"

    method: str = Field(description="The method that is used.", examples=["adaptive"])
    seed: int = Field(description="The seed, given or picked. The same one gives the same answers.", examples=[1])
    options: FitOptions = Field(description="What was asked for.")
    warnings: list[Notice] = Field(default=[], description="What the fit guessed, skipped or could not do.")
    structure: Structure = Field(default=Structure(), description="The groups, time and rules that it used.")
    model: ModelDescription | None = Field(
        default=None, description="What was fitted, once it has succeeded. Null for a fit from before release 0.3."
    )
    report: Report | None = Field(default=None, description="What was done, once it has succeeded.")


class Validation(Work):
    """A trial of a fit's options on observed cells that were hidden from it."""

    kind = "validation"

    fit_id: str = Field(description="The fit whose options are tried.")
    options: ValidationOptions = Field(description="What was asked for.")
    report: ValidationReport | None = Field(default=None, description="The findings, once it has succeeded.")


R = TypeVar("R", bound=Record)
W = TypeVar("W", bound=Work)


class Page(BaseModel, Generic[R]):
    items: list[R] = Field(description="The newest come first.")
    next_cursor: str | None = Field(description="Pass it as `cursor` for the next page; null on the last.")
