"""A frame's cells as the model's numbers, and the model's numbers as cells."""

import json
from collections.abc import Sequence

import numpy as np
import polars as pl

from gmdi.tables.cells import Floats, Mask, cells_of, floats, frame_of, gaps, positions, taken, texts
from gmdi.tables.censoring import are_censored, bounds_of
from gmdi.tables.columns import Column
from gmdi.tables.dates import date_cells, date_texts, native_pattern, seconds
from gmdi.tables.spelling import DAY, Spelling, is_date, is_text, stored

_NUMBERS = ("continuous", "integer")


def encode(frame: pl.DataFrame, columns: Sequence[Column]) -> Floats:
    """Shaped (rows, columns), with NaN for a gap, a level that the column lacks, or a column that the frame lacks."""
    values, cells = np.full((frame.height, len(columns)), np.nan), cells_of(frame)
    for j, column in enumerate(columns):
        if column.name in cells and cells[column.name].null_count() < len(values):
            values[:, j] = numbers_of(cells[column.name], column)
    return values


def censored_bounds(frame: pl.DataFrame, columns: Sequence[Column], values: Floats) -> dict[int, Floats]:
    """By position, the bounds (rows, 2) of each column that has censored cells. `values` is what `encode` gave."""
    cells, unknown = cells_of(frame), np.isnan(values).sum(axis=0).tolist()
    bounds = {
        j: bounds_of(cells[column.name], column.type == "integer")
        for j, column in enumerate(columns)
        if column.type in _NUMBERS and column.name in cells and unknown[j] > cells[column.name].null_count()
    }
    return {j: own for j, own in bounds.items() if np.isfinite(own).any()}


def stray_cells(frame: pl.DataFrame, columns: Sequence[Column], values: Floats) -> Mask:
    """Shaped as `values`, which is what `encode` gave: the words among numbers and dates."""
    strays, cells = np.zeros(values.shape, bool), cells_of(frame)
    for j, column in enumerate(columns):
        if column.strays:
            strays[:, j] = np.isnan(values[:, j]) & ~_to_fill(cells[column.name], column)
    return strays


def _to_fill(cells: pl.Series, column: Column) -> Mask:
    return gaps(cells) | are_censored(cells) if column.censored else gaps(cells)


def without_censored(frame: pl.DataFrame, columns: Sequence[Column]) -> pl.DataFrame:
    """The frame with a gap in place of each censored cell."""
    cells = cells_of(frame)
    for name in (column.name for column in columns if column.censored):
        cells[name] = cells[name].clone().scatter(np.flatnonzero(are_censored(cells[name])), None)
    return frame_of(cells)


def fill(frame: pl.DataFrame, columns: Sequence[Column], values: Floats) -> pl.DataFrame:
    """The frame with `values`, shaped as `encode` gives them, in its gaps and censored cells. NaN fills nothing."""
    filled = cells_of(frame)
    for j, column in enumerate(columns):
        if column.name not in filled:
            continue
        cells = widened(filled[column.name], column)
        if cells.null_count() or column.censored:
            rows = np.flatnonzero(_to_fill(cells, column) & ~np.isnan(values[:, j]))
            cells = _scattered(cells, rows, _cells(column, values[rows, j], cells.dtype))
        filled[column.name] = cells
    return frame_of(filled)


def spell(column: Column, numbers: Floats) -> pl.Series:
    """The model's numbers as cells of this column; NaN is a gap."""
    numbers = np.asarray(numbers, float)
    rows = np.flatnonzero(~np.isnan(numbers))
    empty = empty_cells(column, len(numbers))
    return _scattered(empty, rows, _cells(column, numbers[rows], empty.dtype)).alias(column.name)


def as_written(column: Column, numbers: Floats) -> Floats:
    """The numbers that cells of this column would hold: a date is rounded to its step, or to its month."""
    if column.type != "datetime":
        return numbers
    spelling, east = column.spelling, column.spelling.offset or 0
    if spelling.text and "d" not in spelling.pattern:
        return (numbers + 15.5 * DAY).astype("M8[s]").astype("M8[M]").astype("M8[s]").astype(float)
    return np.asarray(np.rint((numbers + east) / spelling.step) * spelling.step - east)


def empty_cells(column: Column, rows: int) -> pl.Series:
    dtype = pl.String() if column.spelling.text else column.spelling.native() or natural_dtype(column)
    return widened(pl.Series("", [], dtype).clear(rows), column)


def numbers_of(cells: pl.Series, column: Column) -> Floats:
    if column.levels is None:
        return seconds(cells, column.spelling) if column.type == "datetime" else floats(cells)
    if column.kind != "number":
        return positions(labels_of(cells), column.levels)
    levels, numbers = floats(texts(column.levels)), exact_floats(cells)
    order = np.argsort(levels)
    nearest = order[np.searchsorted(levels[order], numbers).clip(max=len(levels) - 1)]
    return np.where(levels[nearest] == numbers, nearest, np.nan)


def exact_floats(cells: pl.Series) -> Floats:
    """The numbers as they are written: 0.1 in single precision is 0.1."""
    return floats(cells.cast(pl.String) if isinstance(cells.dtype, pl.Float32 | pl.Float16) else cells)


def labels_of(cells: pl.Series) -> pl.Series:
    if is_date(cells.dtype):
        return cells.dt.to_string(native_pattern(cells.dtype))
    if stored(cells.dtype) is None:
        return texts(_foreign_text(value) for value in cells.to_list())
    return cells if is_text(cells.dtype) else cells.cast(pl.String)


def _foreign_text(value: object) -> str | None:
    if isinstance(value, list | dict):
        return json.dumps(value, default=_foreign_text, ensure_ascii=False)
    return None if value is None else value.hex() if isinstance(value, bytes) else str(value)


def natural_dtype(column: Column) -> pl.DataType:
    """The dtype for a column's values where its source had none."""
    if column.kind == "number":
        whole = column.type == "integer" or (column.spelling.whole and column.type != "continuous")
        return pl.Int64() if whole else pl.Float64()
    if column.kind == "label":
        return pl.String()
    if "%M" not in column.spelling.pattern:
        return pl.Date()
    return pl.Datetime("us", None if column.spelling.offset is None else "UTC")


def widened(cells: pl.Series, column: Column) -> pl.Series:
    """The cells in a dtype that can hold whatever the column may be filled with."""
    dtype = cells.dtype
    if is_text(dtype) or column.type == "passthrough":
        return cells
    if column.type == "continuous" and dtype.is_integer():
        return cells.cast(pl.Float64)
    if isinstance(dtype, pl.Enum) and not set(column.levels or ()) <= set(dtype.categories):
        return cells.cast(pl.String)
    return cells.cast(natural_dtype(column)) if isinstance(dtype, pl.Null) else cells


def _scattered(cells: pl.Series, rows: np.ndarray, new: pl.Series) -> pl.Series:
    if len(rows) in (0, len(cells)):
        return new if len(rows) else cells
    index = np.arange(len(cells), dtype=np.uint32)
    index[rows] = np.arange(len(cells), len(cells) + len(rows))
    return taken(cells.clone().append(new), index)


def _cells(column: Column, numbers: Floats, dtype: pl.DataType) -> pl.Series:
    if column.levels is not None:
        return taken(_level_cells(column.levels, dtype), np.rint(numbers))
    if column.type == "datetime":
        return date_texts(numbers, column.spelling) if is_text(dtype) else date_cells(numbers, column.spelling, dtype)
    if column.type == "integer":
        numbers = np.rint(numbers).clip(-9e18, 9e18) + 0.0  # adding zero turns -0.0 into 0.0
        if is_text(dtype) and not column.spelling.point:
            return pl.Series("", numbers.astype(np.int64)).cast(dtype)
    return pl.Series("", numbers.clip(*_range(dtype))).cast(dtype)


def _level_cells(levels: list[str], dtype: pl.DataType) -> pl.Series:
    if isinstance(dtype, pl.Boolean):
        return pl.Series("", [level.lower() == "true" for level in levels], dtype)
    if is_date(dtype):
        return date_cells(seconds(texts(levels)), Spelling(), dtype)
    return texts(levels) if is_text(dtype) else texts(levels).cast(dtype)


def _range(dtype: pl.DataType) -> tuple[float, float]:
    """The numbers that a dtype can hold."""
    if dtype.is_integer():
        bits = min(int(str(dtype).rpartition("t")[2]), 64) - dtype.is_signed_integer()
        greatest = float(np.floor(np.nextafter(2.0**bits, 0)))
        return -(2.0**bits) if dtype.is_signed_integer() else 0.0, greatest
    if isinstance(dtype, pl.Decimal):
        greatest = 10.0 ** (dtype.precision - dtype.scale) * (1 - 10.0 ** -min(dtype.precision, 14))
    else:
        greatest = 65_504.0 if isinstance(dtype, pl.Float16) else 3.4e38 if isinstance(dtype, pl.Float32) else 1.79e308
    return -greatest, greatest
