"""What is known of a column, and its values as the model's numbers.

A number is itself, a date is seconds since 1970 in UTC, and a level is its index.
"""

import math
import unicodedata
from contextlib import suppress
from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, Field

from gmdi.errors import BadInput
from gmdi.tables.cells import listed, quoted, texts
from gmdi.tables.dates import date_texts, seconds
from gmdi.tables.spelling import Kind, Spelling

ColumnType = Literal["continuous", "integer", "categorical", "ordinal", "datetime", "passthrough"]

_KINDS: dict[ColumnType, Kind] = {"continuous": "number", "integer": "number", "datetime": "date"}


class Column(BaseModel):
    name: str = Field(description="As the file has it.")
    type: ColumnType = Field(description="How it is modelled. A `passthrough` column is neither used nor filled.")
    missing: int = Field(default=0, description="How many of its cells are gaps.")
    censored: int = Field(default=0, description="How many others give only a bound, such as `<0.5`.")
    strays: int = Field(default=0, description="How many are words among its numbers or dates, which stay as they are.")
    min: float | None = Field(
        default=None,
        description="The least value observed, or else the least bound; a date is seconds since 1970.",
    )
    max: float | None = Field(default=None, description="The greatest, likewise.")
    levels: list[str] | None = Field(default=None, description="The levels of a categorical or ordinal column.")
    spelling: Spelling = Field(default=Spelling(), repr=False)

    @property
    def kind(self) -> Kind:
        return self.spelling.kind or _KINDS.get(self.type, "label")

    @property
    def to_fill(self) -> int:
        return self.missing + self.censored

    @property
    def unknown(self) -> int:
        """How many of its cells have no value that the model can use."""
        return self.to_fill + self.strays

    def completed(self) -> Self:
        """The column once its censored cells are numbers."""
        return self.model_copy(update={"censored": 0}) if self.censored else self

    def to_number(self, value: object) -> float:
        if self.type == "passthrough":
            raise BadInput(f"Column {quoted(self.name)} is not modelled. Leave it out, or give it a type in the fit.")
        if self.levels is not None:
            return float(self._level(value, self.levels))
        if self.type == "datetime":
            number, wanted = _date(value, self.spelling), "a date such as 2024-01-31"
        else:
            number, wanted = _number(value), "a finite number"
        if not math.isfinite(number):
            raise BadInput(f"Column {quoted(self.name)} cannot be {quoted(value)}. Give {wanted}.")
        return number

    def from_number(self, number: float) -> float | int | str | None:
        if not math.isfinite(number):
            return None
        if self.levels is not None:
            return self.levels[round(number)]
        if self.type == "datetime":
            return str(date_texts(np.array([number], float), self.spelling)[0])
        return int(number) if self.type == "integer" and float(number).is_integer() else float(number)

    def _level(self, value: object, levels: list[str]) -> int:
        if isinstance(value, str) and value in levels:
            return levels.index(value)
        text, number = unicodedata.normalize("NFC", str(value).strip()), _number(value)
        for index, level in enumerate(levels):
            if (
                level == text
                or (isinstance(value, bool) and level.lower() == text.lower())
                or ((self.kind == "number" or not isinstance(value, str)) and _number(level) == number)
            ):
                return index
        raise BadInput(f"Column {quoted(self.name)} has no level {quoted(value)}. Give one of {listed(levels, 10)}.")


def _number(value: object) -> float:
    if not isinstance(value, bool):
        with suppress(TypeError, ValueError, OverflowError):
            return float(value)  # type: ignore[arg-type]
    return math.nan


def _date(value: object, spelling: Spelling) -> float:
    text = str(value).strip()
    return float(seconds(texts([text]), spelling)[0]) if text.isascii() else math.nan
