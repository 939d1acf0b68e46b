"""pandas to Polars and back, a column at a time, with no need of pyarrow."""

from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
from pandas.api import types

from gmdi.errors import BadInput
from gmdi.frames import Kind
from gmdi.tables.censoring import are_censored

Series = Any  # pandas' stubs cannot follow a dtype that is only known at run time
_NUMBERS = ("floating", "mixed-integer-float", "decimal")


class PandasOriginal:
    kind: Kind = "pandas"

    def __init__(self, frame: pd.DataFrame) -> None:
        names = [str(label) for label in frame.columns]
        self._frame = frame.copy()
        columns = {name: column for name, (_, column) in zip(names, self._frame.items(), strict=True)}
        self.polars = pl.DataFrame({name: _to_polars(column) for name, column in columns.items()})
        self.ordered = [name for name, c in columns.items() if getattr(c.dtype, "ordered", False) and c.notna().any()]

    def filled(self, answer: pl.DataFrame) -> pd.DataFrame:
        """Only the cells that differ are written, so the rest keep their very values whatever their dtype."""
        result = self._frame.copy()
        for j, (sent, cells) in enumerate(zip(self.polars, answer, strict=True)):
            changed = _differ(sent, cells)
            if changed.any():
                column = _written(result.iloc[:, j], changed.to_numpy(), cells.filter(changed))
                result.isetitem(j, column.set_axis(result.index))
        return result


def pandas_frame(answer: pl.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({cells.name: _to_pandas(cells) for cells in answer})


def _differ(sent: pl.Series, answer: pl.Series) -> pl.Series:
    """Where the answer has a value that was not sent: in a gap, or in place of a code for one."""
    if sent.dtype == answer.dtype or (sent.dtype.is_numeric() and answer.dtype.is_numeric()):
        return answer.is_not_null() & answer.ne_missing(sent)
    is_censored = are_censored(sent) if answer.dtype.is_numeric() else False
    return answer.is_not_null() & (sent.is_null() | pl.Series(np.broadcast_to(is_censored, len(sent))))


def _to_polars(column: Series) -> pl.Series:
    """A duration becomes seconds, and a value that Polars has no type for becomes its text."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        labels = [str(category) for category in column.cat.categories]
        if len(set(labels)) < len(labels):
            raise BadInput(f"Column {column.name!r} has categories that are written alike. Rename them.")
        codes = pl.Series(column.cat.codes.to_numpy()).replace(-1, None)
        return pl.Series(labels, dtype=pl.Enum(labels)).gather(codes.cast(pl.UInt32))
    present = column.notna().to_numpy(bool)
    positions = pl.Series(np.cumsum(present) - 1).scatter(np.flatnonzero(~present), None)
    return _observed(column[present]).gather(positions)


def _observed(column: Series) -> pl.Series:
    """Cells with no gap among them."""
    kind = types.infer_dtype(column.to_numpy() if column.dtype.kind not in "Mm" else column)
    if kind == "empty":
        return pl.Series(dtype=pl.Null)
    if kind in ("datetime", "datetime64"):
        instants = pd.to_datetime(pd.Index(column), utc=True).tz_localize(None).to_numpy("datetime64[us]")
        return pl.Series(instants).dt.replace_time_zone("UTC" if _zone(column) else None)
    if kind in ("timedelta", "timedelta64"):
        return pl.Series(pd.TimedeltaIndex(column).total_seconds().to_numpy(float))
    values = column.to_numpy()
    if values.dtype.kind in "biuf":
        return pl.Series(values)
    if kind in _NUMBERS:
        return pl.Series(values.astype(float))
    if kind in ("boolean", "date", "string") or (kind == "integer" and abs(values).max() < 2**63):
        return pl.Series(values.tolist(), strict=False)
    return pl.Series([str(value) for value in values], dtype=pl.String)


def _zone(instants: Series) -> Any:
    return getattr(instants.dtype, "tz", None) or getattr(next(iter(instants), None), "tzinfo", None)


def _to_pandas(cells: pl.Series) -> Series:
    if isinstance(cells.dtype, pl.Enum):
        return pd.Series(pd.Categorical(cells.to_list(), cells.dtype.categories.to_list()))
    if isinstance(cells.dtype, pl.Datetime) and cells.dtype.time_zone:
        return pd.Series(cells.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(cells.dtype.time_zone)
    return pd.Series(cells.to_numpy(writable=True))


def _written(column: Series, where: Any, cells: pl.Series) -> Series:
    """The column with `cells` in the places that `where` marks, and in its own dtype if that can hold them."""
    column = column.reset_index(drop=True)
    if isinstance(column.dtype, pd.CategoricalDtype):
        labels = pd.Index([str(category) for category in column.cat.categories], dtype=object)
        new = cells.cast(pl.String).to_list()
        if unknown := [label for label in dict.fromkeys(new) if label not in labels]:
            column, labels = column.cat.add_categories(unknown), labels.append(pd.Index(unknown))
        codes = column.cat.codes.to_numpy().copy()
        codes[where] = labels.get_indexer(pd.Index(new))
        return pd.Series(pd.Categorical.from_codes(codes, dtype=column.dtype))
    if column.dtype.kind in "iu" and cells.dtype.is_float():
        column = column.astype("Float64" if types.is_extension_array_dtype(column.dtype) else float)
    if where.all() and (column.dtype == object or (column.dtype.kind == "f" and not cells.dtype.is_numeric())):
        return _to_pandas(cells)  # a column of None or NaN alone has that dtype by chance
    if isinstance(column.dtype, pd.SparseDtype):
        return _written(column.sparse.to_dense(), where, cells).astype(column.dtype)
    array = column.array.copy()
    array[where] = _like(column, cells).astype(column.dtype).array
    return pd.Series(array, dtype=column.dtype)


def _like(column: Series, cells: pl.Series) -> Series:
    """Cells as the kind of value that the column's observed cells are."""
    observed = column.dropna()
    kind = types.infer_dtype(observed)
    if column.dtype.kind == "m" or kind == "timedelta":
        return pd.Series(pd.to_timedelta(cells.to_numpy(), unit="s").round("us"))
    if isinstance(cells.dtype, pl.Datetime):
        instants, zone = _to_pandas(cells), _zone(observed)
        return instants.dt.tz_convert(zone) if cells.dtype.time_zone and zone else instants
    if kind == "decimal":
        places = max(-value.as_tuple().exponent for value in observed)
        return pd.Series([Decimal(f"{number:.{max(places, 0)}f}") for number in cells], dtype=object)
    if cells.dtype == pl.String and kind != "string":
        values = {str(value): value for value in observed}
        return pd.Series([values.get(label, label) for label in cells], dtype=object)
    return _to_pandas(cells) if column.dtype.kind in "biuf" else pd.Series(cells.to_list(), dtype=object)
