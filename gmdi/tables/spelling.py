"""How a column writes its values, so that a filled cell looks like its neighbours."""

from collections import Counter
from typing import Any, Literal

import polars as pl
from pydantic import BaseModel, ConfigDict

from gmdi.tables.options import DateOrder, DecimalMark

Kind = Literal["number", "date", "label"]

ISO_DATE = "%Y-%m-%d"
ISO_TIME = "%Y-%m-%dT%H:%M:%S%.f"
DAY = 86_400.0

_DTYPES = {
    dtype.__name__: dtype
    for dtype in (
        *(pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.Int128, pl.UInt8, pl.UInt16, pl.UInt32, pl.UInt64),
        *(pl.Float16, pl.Float32, pl.Float64, pl.Decimal, pl.Date, pl.Datetime),
        *(pl.Boolean, pl.String, pl.Categorical, pl.Enum),
    )
}


class Codebook(BaseModel):
    """What SPSS, Stata or SAS says of a column beside its cells."""

    model_config = ConfigDict(frozen=True)

    title: str | None = None  # the variable's label
    labels: list[tuple[float | str, str]] = []  # each code's
    is_decoded: bool = False  # the cells are those labels, and not the codes
    time_formats: dict[str, str] = {}  # how the program that wrote a date or a time displays it

    def levels(self) -> dict[float | str, str]:
        """The level that each code stands for: its label, with the code if the label alone does not tell."""
        shared = Counter(label for _, label in self.labels)
        return {
            code: label if label and shared[label] == 1 else f"{label} ({code_text(code)})".lstrip()
            for code, label in self.labels
        }

    def codes_of(self, labels: pl.Series) -> pl.Series:
        """Decoded cells as their codes again, in text."""
        return labels.cast(pl.String).replace({level: str(code) for code, level in self.levels().items()})


def code_text(code: float | str) -> str:
    return str(code).removesuffix(".0") if isinstance(code, float) else str(code)


class Spelling(BaseModel):
    model_config = ConfigDict(frozen=True)

    kind: Kind | None = None  # what the cells are, whatever the column is modelled as; None follows its type
    dtype: tuple[Any, ...] | None = None  # the name and parameters of the source's own dtype, if it had types
    text: bool = False  # the source had no types, so the cells are its text
    whole: bool = False  # every number is whole
    point: bool = False  # whole numbers are written as 181.0
    decimal: DecimalMark = "."  # the source's mark; the cells have points
    longest: int = 0  # the characters in the longest cell, if it is so long that a sheet may not hold it
    pattern: str = ISO_TIME  # strftime
    order: DateOrder | None = None
    latest: float | None = None  # a date with a year of two digits is in the century up to this; by default, 2069
    offset: int | None = None  # the seconds east of UTC that the pattern ends with
    step: float = 1e-6  # the seconds that dates are rounded to
    codebook: Codebook | None = None

    def native(self) -> pl.DataType | None:
        if self.dtype is None:
            return None
        name, *parameters = self.dtype
        dtype: pl.DataType = _DTYPES[name](*parameters)
        return dtype


def stored(dtype: pl.DataType) -> tuple[Any, ...] | None:
    """A dtype as JSON can hold it; None for one that is never modelled."""
    if isinstance(dtype, pl.Datetime):
        return "Datetime", dtype.time_unit, dtype.time_zone
    if isinstance(dtype, pl.Decimal):
        return "Decimal", dtype.precision, dtype.scale
    if isinstance(dtype, pl.Enum):
        return "Enum", dtype.categories.to_list()
    name = type(dtype).__name__
    return (name,) if name in _DTYPES else None


def is_text(dtype: pl.DataType) -> bool:
    return isinstance(dtype, pl.String)


def is_date(dtype: pl.DataType) -> bool:
    return isinstance(dtype, pl.Date | pl.Datetime)
