"""What passes to and from the reader, each as a line of JSON."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl
from pydantic import BaseModel

from gmdi.errors import BadInput
from gmdi.tables.options import ReadLimits
from gmdi.tables.spelling import Codebook
from gmdi.tables.table import FileFormat

Contents = tuple[list[str], Iterator[tuple[pl.Series, Codebook | None]]]  # the names, and each column in its turn

_TITLES = {"parquet": "Parquet", "arrow": "Arrow", "sav": "SPSS", "dta": "Stata", "sas7bdat": "SAS", "xpt": "SAS"}


class Request(BaseModel):
    path: Path
    format: FileFormat
    encoding: str | None
    limits: ReadLimits


class Reply(BaseModel):
    """The first has the names. One follows for each column, with `size` bytes of Arrow after it. A refusal ends all."""

    names: list[str] = []
    size: int = 0
    codebook: Codebook | None = None
    refusal: str | None = None
    is_too_large: bool = False


def damaged(format: FileFormat) -> BadInput:
    return BadInput(f"The {_TITLES[format]} file is damaged or cut short. Write it and send it again.")
