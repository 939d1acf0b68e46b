"""What pyarrow, pandas, Spark and DuckDB write."""

import io
import json
import os
import signal
import uuid
from datetime import UTC, date, datetime
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import psutil
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from gmdi.errors import BadInput
from gmdi.tables import MEDIA_TYPES, Chunked, table_of, write_table
from tests.tables.files import read, written

NOON, HALVES = datetime(2024, 3, 1, 12, tzinfo=UTC), [Decimal("1.5"), None]
FAR = pa.array(np.array(["12000-06-15", "2031-06-15"], "M8[s]"))
COLUMNS = {
    "fixed offset": (pa.array([NOON, None], pa.timestamp("ms", "+05:30")), [NOON, None]),
    "wide decimal": (pa.array(HALVES, pa.decimal256(50, 4)), HALVES),
    "narrow decimal": (pa.array(HALVES, pa.decimal32(5, 1)), HALVES),
    "decimal past 38 digits": (pa.array([10**45, None], pa.decimal256(50, 0)), [str(10**45), None]),
    "run ends": (pc.run_end_encode(pa.array(["a", "a", "b", None])), ["a", "a", "b", None]),
    "dictionary of numbers": (pa.array([1.5, None, 1.5]).dictionary_encode(), [1.5, None, 1.5]),
    "uuid": (pa.array([uuid.UUID(int=1).bytes], pa.uuid()), [str(uuid.UUID(int=1))]),
    "list": (pa.array([[1, 2], None, []]), [[1, 2], None, []]),
    "map": (pa.array([[("a", 1)]], pa.map_(pa.string(), pa.int8())), [[{"key": "a", "value": 1}]]),
    "far date in a struct": (
        pa.StructArray.from_arrays([FAR], ["until"]),
        [{"until": "12000-06-15T00:00:00"}, {"until": "2031-06-15T00:00:00"}],
    ),
}


def parquet(table, **options):
    pq.write_table(table, buffer := io.BytesIO(), **options)
    return buffer.getvalue()


@pytest.mark.parametrize("kind", COLUMNS)
def test_a_column_of_any_type_keeps_its_values_and_can_be_downloaded(kind):
    array, expected = COLUMNS[kind]
    with pa.ipc.new_file(buffer := io.BytesIO(), pa.schema({"x": array.type})) as file:
        file.write_table(pa.table({"x": array}))
    table = read(buffer.getvalue())
    cells = table.frame["x"].to_list()
    assert (json.loads(json.dumps(cells)) if kind == "map" else cells) in (expected, [{"a": 1}])
    assert all(written(table, format) for format in MEDIA_TYPES)


def test_split_byte_streams_and_the_last_day_of_int96():
    ends = [datetime(9999, 12, 31), datetime(2021, 1, 1)]
    table = pa.table({"x": pa.array(HALVES, pa.decimal128(9, 2)), "end": pa.array(ends, pa.timestamp("us"))})
    options = {"use_dictionary": False, "column_encoding": {"x": "BYTE_STREAM_SPLIT"}, "store_schema": False}
    frame = read(parquet(table, use_deprecated_int96_timestamps=True, **options)).frame
    assert frame["x"].to_list() == HALVES and frame["end"].to_list() == ends


@pytest.mark.parametrize("frequency", ["M", "Q", "Q-MAR", "W", "W-WED", "D", "h"])
def test_a_period_is_its_start(frequency):
    periods = pd.period_range("2019-05-17", periods=3, freq=frequency)
    table = read(pd.DataFrame({"x": periods}).to_parquet())
    assert table.columns[0].type == "datetime" and table.columns[0].min == periods[0].start_time.timestamp()


def test_what_duckdb_writes_is_read(tmp_path):
    query = """select 5::hugeint as n, date '2024-01-31' as day, 'infinity'::timestamp as never, interval 1 day as span,
               {'a': [1]} as nested, 'b'::enum('a', 'b') as level, '{"a": 1}'::json as document"""
    duckdb.sql(query).write_parquet(str(tmp_path / "table"))
    table = read((tmp_path / "table").read_bytes())
    assert table.frame.select("n", "day", "nested", "level").row(0) == (5, date(2024, 1, 31), {"a": [1]}, "b")
    assert all(written(table, format) for format in MEDIA_TYPES)


def test_polars_own_types_survive_a_streamed_download():
    frame = pl.DataFrame({"e": ["b", None], "c": ["x", "y"]}, {"e": pl.Enum(["c", "b"]), "c": pl.Categorical})
    for own in (frame, frame.with_columns(wide=pl.lit(1, pl.Int128))):
        twice = Chunked(table_of(own).columns, 4, lambda own=own: iter([own, own]))
        assert read(b"".join(write_table(twice, "parquet"))).frame.schema == own.schema


def test_a_reader_that_dies_is_a_refusal_and_is_replaced(monkeypatch):
    data = parquet(pa.table({"x": [1.5]}))
    read(data)
    readers = [child for child in psutil.Process().children() if "gmdi.tables.formats.reader" in child.cmdline()]
    write = os.write

    def crash_then_write(*arguments):
        for reader in readers:
            reader.send_signal(signal.SIGKILL)
        return write(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(os, "write", crash_then_write)
        with pytest.raises(BadInput, match="Parquet file is damaged"):
            read(data)
    assert read(data).frame["x"].to_list() == [1.5]


def test_columns_of_unequal_lengths_are_a_refusal():
    data = parquet(pa.table({"x": [1.5] * 25, "y": [2.5] * 25}), compression="none")
    at = data.rindex(b"\x16\x32", 0, data.rindex(b"\x16\x32"))  # y's count of values, in the footer
    with pytest.raises(BadInput, match="damaged"):
        read(data[:at] + b"\x16\x00" + data[at + 2 :])
