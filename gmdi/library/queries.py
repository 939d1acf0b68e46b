"""The options of the questions that the HTTP API takes in a query string, and their fuller bodies."""

from typing import Self

from pydantic import BaseModel, Field, model_validator

from gmdi.analysis import DrawingQuery, PoolQuery
from gmdi.answers.conditions import LEVEL, Query

MOST_ANALYSES = 10


class ImputationsQuery(BaseModel):
    m: int = Field(default=20, ge=1, description="How many tables.")
    include: bool = Field(default=False, description="Put the incomplete table first, for R's `mice::as.mids`.")


class TablesQuery(DrawingQuery, ImputationsQuery):
    @model_validator(mode="after")
    def _has_no_lone_family(self) -> Self:
        if self.formula is None and self.family != "gaussian":
            raise ValueError("`family` is that of a `formula`. Give one")
        return self


class CellsQuery(BaseModel):
    level: float = LEVEL
    typed: bool = Field(default=False, description="Give numbers, levels and dates columns of their own.")


class ReportQuery(BaseModel):
    m: int | None = Field(default=None, ge=1, description="How many imputations you analysed, for its methods.")


class AnalysesQuery(Query, ReportQuery):
    analyses: list[PoolQuery] = Field(
        default=[], max_length=MOST_ANALYSES, description="Each is a body of POST /pool, and gets a section of its own."
    )
