"""What the user asks of a column, and the values which that rules out."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from gmdi.errors import BadInput
from gmdi.tables.cells import Floats, Mask
from gmdi.tables.chunked import Chunked
from gmdi.tables.columns import Column, ColumnType
from gmdi.tables.values import censored_bounds, encode

Transform = Literal["auto", "none", "sqrt", "log"]


class ColumnOptions(BaseModel):
    """What you know of a column that its cells do not show."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    type: ColumnType | None = Field(default=None, description="In place of the type that was inferred.")
    levels: Annotated[list[str | int | float], Field(fail_fast=True)] | None = Field(
        default=None, description="An ordinal column's levels, lowest first.", examples=[["low", "medium", "high"]]
    )
    transform: Transform = Field(
        default="auto",
        description="The scale on which a number is modelled. Answers are in its own units whatever this is. "
        "With `auto` the adaptive method chooses, and the paper's methods use none.",
    )
    min: float | str | None = Field(
        default=None,
        description="The least possible value. Without it, the adaptive method keeps a column that was never "
        "negative from going below zero.",
    )
    max: float | str | None = Field(
        default=None,
        description="The greatest possible value. Without it, the adaptive method takes a large point mass at the "
        "greatest observed value for a cap.",
    )
    outliers: Literal["keep", "ignore"] | None = Field(
        default=None,
        description="Whether a number's far values are all data, or are all set aside. By default the adaptive method "
        "keeps those that resemble one another or that their rows bear out.",
    )

    def in_numbers(self, column: Column) -> Self:
        """These options with `min` and `max` as the model's numbers, which is what the methods below need."""
        ends = self.model_dump(include={"min", "max"}, exclude_none=True)
        return self.model_copy(update={name: column.to_number(end) for name, end in ends.items()})

    @property
    def bounds(self) -> tuple[float, float]:
        return -math.inf if self.min is None else float(self.min), math.inf if self.max is None else float(self.max)

    @property
    def least(self) -> float:
        """The least value that both `min` and the transform allow."""
        return max(self.bounds[0], {"log": math.ulp(0), "sqrt": 0.0}.get(self.transform, -math.inf))

    def excludes(self, values: Floats | float) -> Mask:
        return np.asarray((values < self.least) | (values > self.bounds[1]))

    def refuse(self, column: Column, value: float, where: str, spelt: str | None = None) -> None:
        """Refuse a value that these options exclude. A censored cell is `spelt` as it was written."""
        lower, upper = self.bounds
        if value < lower:
            reason = f"below its `min` of {column.from_number(lower)}"
        elif value > upper:
            reason = f"above its `max` of {column.from_number(upper)}"
        else:
            reason = f"which has no {self.transform}"
        raise BadInput(
            f"Column {column.name!r} is {spelt or column.from_number(value)} {where}, {reason}. "
            "Correct the value, or fit with other options for that column."
        )

    def refuse_breaches(self, table: Chunked, column: Column) -> None:
        """Refuse the first cell that is excluded. A censored one is, if every value within its bound is."""
        for first, chunk in table.positioned():
            values = encode(chunk, [column])
            for row in np.flatnonzero(self.excludes(values[:, 0])).tolist():
                self.refuse(column, float(values[row, 0]), f"in row {first + row}")
            for bounds in censored_bounds(chunk, [column], values).values():
                nearest_allowed = np.clip(self.least, bounds[:, 0], bounds[:, 1])
                for row in np.flatnonzero(self.excludes(nearest_allowed)).tolist():
                    self.refuse(column, nearest_allowed[row], f"in row {first + row}", chunk[column.name][row])
