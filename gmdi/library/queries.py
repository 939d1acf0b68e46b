"""The options of the questions that the HTTP API takes in a query string."""

from pydantic import BaseModel, Field

from gmdi.answers.conditions import LEVEL


class ImputationsQuery(BaseModel):
    m: int = Field(default=20, ge=1, description="How many tables.")
    include: bool = Field(default=False, description="Put the incomplete table first, for R's `mice::as.mids`.")


class CellsQuery(BaseModel):
    level: float = LEVEL
    typed: bool = Field(default=False, description="Give numbers, levels and dates columns of their own.")


class ReportQuery(BaseModel):
    m: int | None = Field(default=None, ge=1, description="How many imputations you analysed, for its methods.")
