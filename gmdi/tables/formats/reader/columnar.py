"""Parquet and Arrow IPC, which keep their own column types."""

from collections.abc import Iterator

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from gmdi.tables.formats.reader.arrow_types import cells_of_field
from gmdi.tables.formats.reader.messages import Contents, Request
from gmdi.tables.options import ReadLimits

_VALUE_BYTES = 8


def read_columnar(request: Request) -> Contents:
    try:
        schema, columns = _parquet(request) if request.format == "parquet" else _arrow(request)
    except pa.ArrowNotImplementedError as error:
        if "64 bits" not in str(error):
            raise
        return _with_wide_integers(request)
    return schema.names, ((cells_of_field(*column), None) for column in zip(schema, columns, strict=True))


def _parquet(request: Request) -> tuple[pa.Schema, Iterator[pa.ChunkedArray]]:
    """Its footer tells its size, so one that is too large is refused unread."""
    metadata, limits = pq.read_metadata(request.path), request.limits
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    schema = pq.ParquetFile(request.path, metadata=metadata, coerce_int96_timestamp_unit="us").schema_arrow
    limits.check_shape(max(metadata.num_rows, sum(group.num_rows for group in groups)), len(schema))
    chunks = [group.column(j) for group in groups for j in range(group.num_columns)]
    limits.check_bytes(sum(max(chunk.total_uncompressed_size, _VALUE_BYTES * chunk.num_values) for chunk in chunks))
    texts = [field.name for field in schema if field.type in (pa.string(), pa.large_string())]
    file = pq.ParquetFile(request.path, metadata=metadata, coerce_int96_timestamp_unit="us", read_dictionary=texts)
    return schema, (file.reader.read_column(j) for j in range(len(schema)))


def _arrow(request: Request) -> tuple[pa.Schema, Iterator[pa.ChunkedArray]]:
    file, options = pa.memory_map(str(request.path)), pa.ipc.IpcReadOptions(use_threads=False)
    if file.read_at(6, 0) == b"ARROW1":
        reader = pa.ipc.open_file(file, options=options)
        batches = map(reader.get_batch, range(reader.num_record_batches))
    else:
        batches = reader = pa.ipc.open_stream(file, options=options)
    table = pa.Table.from_batches(list(_within(batches, request.limits)), reader.schema)
    return table.schema, iter(table.columns)


def _within(batches: Iterator[pa.RecordBatch], limits: ReadLimits) -> Iterator[pa.RecordBatch]:
    rows = size = 0
    for batch in batches:
        limits.check_shape(rows := rows + batch.num_rows, batch.num_columns)
        limits.check_bytes(size := size + batch.get_total_buffer_size())
        yield batch


def _with_wide_integers(request: Request) -> Contents:
    """Polars writes integers of 128 bits, which only it reads."""
    with request.path.open("rb") as file:
        is_stream = file.read(6) != b"ARROW1"
    read = pl.read_parquet if request.format == "parquet" else pl.read_ipc_stream if is_stream else pl.read_ipc
    frame: pl.DataFrame = read(request.path)
    request.limits.check_shape(*frame.shape)
    return frame.columns, ((cells, None) for cells in frame.get_columns())
