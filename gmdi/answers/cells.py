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

_FIGURES_THAT_ARE_DATES = ["lower", "upper", "predictive_lower", "predictive_upper"]
_YEARS_1_TO_9999 = (-62_135_596_800, 253_402_300_799)  # in seconds since 1970
_TYPES: dict[type, ColumnType] = {pl.Int64: "integer", pl.Float64: "continuous", pl.Datetime: "datetime"}

_Fields = dict[str, Floats | pl.Series]


class _FilledCells(NamedTuple):
    """Each array has an entry for each cell."""

    rows: Ints
    positions: Ints  # of their columns, among the modelled ones
    values: Floats  # in the model's numbers
    figures: Floats  # (cells, FIGURES)

    def figures_by_name(self) -> dict[str, Floats]:
        return dict(zip(FIGURES, self.figures.T, strict=True))


_NO_CELLS = _FilledCells(np.empty(0, int), np.empty(0, int), np.empty(0), np.empty((0, len(FIGURES))))


def cells(model: Model, table: Chunked, level: float, first_row: int = 0, typed: bool = False) -> Chunked:
    """The table's imputed cells, with intervals of this `level`. Rows are numbered from `first_row`.

    If `typed`, numbers, levels and dates each have fields of their own.
    """
    no_rows = _frame(model.modelled, _NO_CELLS, typed)

    def chunks() -> Iterator[pl.DataFrame]:
        yield no_rows
        for first, chunk in table.positioned():
            yield _frame(model.modelled, _filled_cells(model, chunk, level, first_row + first), typed)

    columns = [Column(name=name, type=_TYPES.get(type(dtype), "passthrough")) for name, dtype in no_rows.schema.items()]
    return Chunked(columns, sum(column.to_fill for column in model.modelled), chunks)


def _filled_cells(model: Model, chunk: pl.DataFrame, level: float, first_row: int) -> _FilledCells:
    """The gaps and censored cells that get a value. Blanks get none, and stray words stay as they are."""
    known = model.row_format.observe(chunk)
    estimates = estimate(model, known, level)
    observed = known.values[:, : len(model.modelled)]
    estimated = estimates.values[:, : len(model.modelled)]
    is_filled = np.isnan(observed) & ~np.isnan(estimated) & ~stray_cells(chunk, model.modelled, observed)
    rows, positions = np.nonzero(is_filled)
    return _FilledCells(first_row + rows, positions, estimated[rows, positions], estimates.figures[rows, positions])


def _frame(columns: Sequence[Column], filled: _FilledCells, typed: bool) -> pl.DataFrame:
    names = pl.Series([column.name for column in columns]).gather(filled.positions)
    fields = _typed_fields(columns, filled) if typed else _shared_fields(columns, filled)
    return pl.DataFrame({"row": filled.rows, "column": names, **fields}, nan_to_null=True)


def _shared_fields(columns: Sequence[Column], filled: _FilledCells) -> _Fields:
    """`value` is text if a column with gaps is not a number. A date's other figures are seconds since 1970."""
    needs_text = any(column.to_fill and column.type not in ("continuous", "integer") for column in columns)
    value = _as_text(columns, filled.positions, filled.values) if needs_text else filled.values
    return {"value": value, **filled.figures_by_name()}


def _typed_fields(columns: Sequence[Column], filled: _FilledCells) -> _Fields:
    """Numbers, levels and dates each have fields of their own, null for the others. A date's `sd` is in seconds."""
    is_level = np.array([bool(column.levels) for column in columns])[filled.positions]
    is_date = np.array([column.type == "datetime" for column in columns])[filled.positions]
    figures = filled.figures_by_name()

    fields: _Fields = {"value": np.where(is_level | is_date, np.nan, filled.values)}
    for name, figure in figures.items():
        fields[name] = figure if name == "sd" else np.where(is_date, np.nan, figure)
    fields["label"] = _as_text(columns, filled.positions, np.where(is_level, filled.values, np.nan))
    fields["date"] = _as_timestamps(columns, filled.positions, filled.values)
    for name in _FIGURES_THAT_ARE_DATES:
        fields[f"date_{name}"] = _as_timestamps(columns, filled.positions, figures[name])
    return fields


def _as_text(columns: Sequence[Column], positions: Ints, values: Floats) -> pl.Series:
    """Each value as its column spells it. NaN is null."""
    texts = pl.Series("", [], pl.String).clear(len(values))
    for j in np.unique(positions[~np.isnan(values)]):
        in_column = np.flatnonzero(positions == j)
        texts = texts.scatter(in_column, spell(columns[j], values[in_column]).cast(pl.String))
    return texts


def _as_timestamps(columns: Sequence[Column], positions: Ints, values: Floats) -> pl.Series:
    """The dates, rounded as their columns write them, and null for other cells. They are in UTC if all have a zone."""
    date_columns = {j: column for j, column in enumerate(columns) if column.type == "datetime"}
    seconds = np.full(len(values), np.nan)
    for j, column in date_columns.items():
        seconds[positions == j] = as_written(column, values[positions == j])
    is_zoned = bool(date_columns) and all(column.spelling.offset is not None for column in date_columns.values())
    microseconds = pl.Series(np.rint(seconds.clip(*_YEARS_1_TO_9999) * 1e6), nan_to_null=True)
    return microseconds.cast(pl.Int64).cast(pl.Datetime("us", "UTC" if is_zoned else None))
