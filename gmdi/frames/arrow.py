"""An Arrow table to Polars and back, a column at a time."""

from contextlib import suppress

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from gmdi.frames import Kind
from gmdi.tables.cells import frame_of
from gmdi.tables.formats.reader.arrow_types import cells_of_field


class ArrowOriginal:
    kind: Kind = "arrow"

    def __init__(self, table: pa.Table) -> None:
        self._table = table  # which cannot be changed, so needs no copy
        columns = zip(table.schema, table.columns, strict=True)
        self.polars = frame_of({field.name: cells_of_field(field, column) for field, column in columns})
        self.ordered = [
            field.name
            for field, cells in zip(table.schema, self.polars, strict=True)
            if pa.types.is_dictionary(field.type) and field.type.ordered and cells.count()
        ]

    def filled(self, answer: pl.DataFrame) -> pa.Table:
        """A column with nothing filled is the very one that came in, whatever its type."""
        result = self._table
        for j, (sent, cells) in enumerate(zip(self.polars, answer, strict=True)):
            if not cells.equals(sent):
                column = _written(result.column(j), sent.dtype, cells)
                result = result.set_column(j, result.field(j).with_type(column.type), column)
        return result


def _written(column: pa.ChunkedArray, sent_as: pl.DataType, cells: pl.Series) -> pa.Array:
    """The cells in the column's own type, unless the answer needed another."""
    if isinstance(cells.dtype, pl.Categorical | pl.Enum):
        values = cells.cast(pl.String).to_arrow(compat_level=pl.CompatLevel.oldest())
    else:
        values = cells.to_arrow(compat_level=pl.CompatLevel.oldest())
    if cells.dtype.base_type() == sent_as.base_type():
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return _encoded(column, values) if pa.types.is_dictionary(column.type) else values.cast(column.type)
    return values


def _encoded(column: pa.ChunkedArray, values: pa.Array) -> pa.DictionaryArray:
    """The values under the column's dictionary, which keeps its order and gains any that it lacked."""
    values = values.cast(column.type.value_type)
    levels = pa.concat_arrays([*(chunk.dictionary for chunk in column.chunks), values]).drop_null().unique()
    indices = pc.index_in(values, levels).cast(column.type.index_type)
    return pa.DictionaryArray.from_arrays(indices, levels, ordered=column.type.ordered)
