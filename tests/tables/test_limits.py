import gzip
import io
import subprocess
import sys

import polars as pl
import pytest

from gmdi.errors import TooLarge
from gmdi.tables import ReadLimits, read_table
from tests.tables.files import read, workbook, written

TABLE = "a,b,c\n" + "1,2,3\n" * 50


def packed(frame, how, **options):
    buffer = io.BytesIO()
    getattr(frame, how)(buffer, **options)
    return buffer.getvalue()


@pytest.mark.parametrize("format", ["csv", "json", "parquet", "xlsx", "write_ipc", "write_ipc_stream"])
def test_each_limit_is_named_with_its_setting(format):
    table = read(TABLE)
    data = packed(table.frame, format) if format.startswith("write") else written(table, format)
    assert read_table(data, limits=ReadLimits(max_rows=50, max_columns=3)).frame.shape == (50, 3)
    for name, limit in {"max_rows": 49, "max_columns": 2, "max_decompressed_bytes": 1000}.items():
        with pytest.raises(TooLarge, match=f"GMDI_{name.upper()}"):
            read_table(data, limits=ReadLimits(**{name: limit}))


@pytest.mark.parametrize("depth", [9, 100_000])
def test_deep_json_is_refused(depth):
    with pytest.raises(TooLarge, match="GMDI_MAX_JSON_DEPTH"):
        read('[{"a":' + "[" * (depth - 2) + "]" * (depth - 2) + "}]")


def test_small_files_that_unpack_to_much_are_refused_before_the_memory_is_spent(tmp_path):
    text = pl.DataFrame({"a": ["x" * 2**26]})
    bombs = [
        gzip.compress(b"a,b\n") + gzip.compress(b"1,2\n" * 2**18) * 400,
        (",".join(f"c{j}" for j in range(1000)) + "\n" + "1\n" * 200_000).encode(),
        b"[" + b"{}," * 2**21 + b"{}]",
        packed(text, "write_parquet"),
        packed(text, "write_ipc", compression="zstd"),
        packed(text, "write_ipc_stream", compression="lz4"),
        packed(pl.select(a=pl.repeat(0, 8_000_000, dtype=pl.Int8)), "write_parquet"),
        workbook({"far corner": [["a"], *[[]] * 100_000, [None] * 16_000 + [1]]}),
        workbook({"one long text": [["a"], *[["x" * 30_000]] * 3000]}),
    ]
    for index, bomb in enumerate(bombs):
        (tmp_path / str(index)).write_bytes(bomb)
    script = """
import pathlib, re, sys
from gmdi.errors import TooLarge
from gmdi.tables import ReadLimits, read_table
peak = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) // 1024
before = peak()
for path in pathlib.Path(sys.argv[1]).iterdir():
    try:
        read_table(path, limits=ReadLimits(max_decompressed_bytes=2**24))
        sys.exit(f"{path.name} was read")
    except TooLarge:
        assert peak() - before < 50, (path.name, peak() - before)
"""
    result = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
