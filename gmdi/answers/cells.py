"""A table with a row for each imputed cell: its value, and how sure that is."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from gmdi.answers.completion import estimate
from gmdi.answers.model import Model
from gmdi.models.arrays import Floats, Ints
from gmdi.models.posterior import FIGURES
from gmdi.tables import Chunked, Column, ColumnType, spell
from gmdi.tables.values import as_written, stray_cells

_DATED = ["lower", "upper", "predictive_lower", "predictive_upper"]
_YEARS_1_TO_9999 = -62_135_596_800, 253_402_300_799  # in seconds since 1970
_TYPES: dict[type, ColumnType] = {pl.Int64: "integer", pl.Float64: "continuous", pl.Datetime: "datetime"}


class _Filled(NamedTuple):
    rows: Ints
    variables: Ints
    numbers: Floats
    figures: Floats  # (cells, FIGURES)


def cells(model: Model, table: Chunked, level: float, first_row: int = 0, typed: bool = False) -> Chunked:
    def frame(filled: _Filled) -> pl.DataFrame:
        names = pl.Series([column.name for column in model.modelled]).gather(filled.variables)
        rest = (_typed if typed else _mixed)(model.modelled, filled)
        return pl.DataFrame({"row": filled.rows, "column": names} | rest, nan_to_null=True)

    empty = frame(_Filled(np.empty(0, int), np.empty(0, int), np.empty(0), np.empty((0, len(FIGURES)))))

    def chunks() -> Iterator[pl.DataFrame]:
        yield empty
        yield from (frame(_filled(model, chunk, level, first_row + first)) for first, chunk in table.positioned())

    columns = [Column(name=name, type=_TYPES.get(type(dtype), "passthrough")) for name, dtype in empty.schema.items()]
    return Chunked(columns, sum(column.to_fill for column in model.modelled), chunks)


def _filled(model: Model, chunk: pl.DataFrame, level: float, first: int) -> _Filled:
    known, count = model.row_format.observe(chunk), len(model.modelled)
    estimates = estimate(model, known, level)
    is_filled = (np.isnan(known.values) & ~np.isnan(estimates.values))[:, :count]
    rows, variables = np.nonzero(is_filled & ~stray_cells(chunk, model.modelled, known.values[:, :count]))
    return _Filled(first + rows, variables, estimates.values[rows, variables], estimates.figures[rows, variables])


def _mixed(columns: Sequence[Column], filled: _Filled) -> dict[str, Floats | pl.Series]:
    """`value` is text if a column with gaps is not a number. A date's other figures are seconds since 1970."""
    as_text = any(column.to_fill and column.type not in ("continuous", "integer") for column in columns)
    value = _spelt(columns, filled, filled.numbers) if as_text else filled.numbers
    return {"value": value, **dict(zip(FIGURES, filled.figures.T, strict=True))}


def _typed(columns: Sequence[Column], filled: _Filled) -> dict[str, Floats | pl.Series]:
    """Numbers, levels and dates each have columns of their own. A date's `sd` is in seconds."""
    is_level = np.array([bool(column.levels) for column in columns])[filled.variables]
    is_date = np.array([column.type == "datetime" for column in columns])[filled.variables]
    figures = dict(zip(FIGURES, filled.figures.T, strict=True))
    dates = {"date": filled.numbers.copy()} | {f"date_{name}": figures[name].copy() for name in _DATED}
    for j in np.unique(filled.variables[is_date]):
        for seconds in dates.values():
            seconds[filled.variables == j] = as_written(columns[j], seconds[filled.variables == j])
    is_zoned = {column.spelling.offset is not None for column in columns if column.type == "datetime"} == {True}
    return {
        "value": np.where(is_level | is_date, np.nan, filled.numbers),
        **{name: own if name == "sd" else np.where(is_date, np.nan, own) for name, own in figures.items()},
        "label": _spelt(columns, filled, np.where(is_level, filled.numbers, np.nan)),
        **{name: _timestamps(np.where(is_date, seconds, np.nan), is_zoned) for name, seconds in dates.items()},
    }


def _spelt(columns: Sequence[Column], filled: _Filled, numbers: Floats) -> pl.Series:
    texts = pl.Series("", [], pl.String).clear(len(numbers))
    for j in np.unique(filled.variables[~np.isnan(numbers)]):
        own = np.flatnonzero(filled.variables == j)
        texts = texts.scatter(own, spell(columns[j], numbers[own]).cast(pl.String))
    return texts


def _timestamps(seconds: Floats, is_zoned: bool) -> pl.Series:
    microseconds = pl.Series(np.rint(seconds.clip(*_YEARS_1_TO_9999) * 1e6), nan_to_null=True)
    return microseconds.cast(pl.Int64).cast(pl.Datetime("us", "UTC" if is_zoned else None))
