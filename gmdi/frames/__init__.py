"""A user's pandas or Polars frame as the Polars frame that gmdi reads, and its answer put back in the user's form."""

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import polars as pl

from gmdi.errors import BadInput

if TYPE_CHECKING:
    import pandas as pd

Frame: TypeAlias = "pd.DataFrame | pl.DataFrame"


class Original(Protocol):
    """A frame as it was when it was handed over."""

    polars: pl.DataFrame
    ordered: list[str]  # the columns whose dtype says that their levels have an order

    def filled(self, answer: pl.DataFrame) -> Any:
        """A copy with the cells of `answer`, which has the same rows and columns."""

    def alike(self, answer: pl.DataFrame) -> Any:
        """Any other table, as the same kind of frame."""


class PolarsOriginal:
    def __init__(self, frame: pl.DataFrame) -> None:
        self.polars = frame.clone()
        self.ordered: list[str] = []  # an Enum is as often a plain set of labels

    def filled(self, answer: pl.DataFrame) -> pl.DataFrame:
        return answer

    def alike(self, answer: pl.DataFrame) -> pl.DataFrame:
        return answer


def is_frame(table: object) -> bool:
    pandas = sys.modules.get("pandas")  # whoever has a pandas frame has imported it
    return isinstance(table, pl.DataFrame) or (pandas is not None and isinstance(table, pandas.DataFrame))


def original(frame: Frame) -> Original:
    if not is_frame(frame):
        raise BadInput(f"A {type(frame).__name__} is not a table. Give a pandas or Polars DataFrame, or a file's path.")
    if isinstance(frame, pl.DataFrame):
        return PolarsOriginal(frame)
    from gmdi.frames.pandas import PandasOriginal

    return PandasOriginal(frame)


def column_options(frame: Original, declared: Mapping[Any, Mapping[str, Any]] | None) -> dict[str, dict[str, Any]]:
    """A fit's `columns`: what the user declares, over what the dtypes do."""
    options: dict[str, dict[str, Any]] = {name: {"type": "ordinal"} for name in frame.ordered}
    for label, own in (declared or {}).items():
        if not isinstance(own, Mapping):
            raise BadInput(f"The options of column {label!r} must be a dict, such as {{'type': 'categorical'}}.")
        options[str(label)] = options.get(str(label), {}) | dict(own)
    return options
