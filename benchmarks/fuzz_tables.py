"""Feed the table reader damaged and absurd files. Anything but a table or a clear refusal is a failure.

    uv run python benchmarks/fuzz_tables.py [--seconds 120] [--first 0]

A case follows from its number alone; `--case N` runs one again, with its traceback.
"""

import argparse
import gzip
import io
import json
import multiprocessing
import random
import resource
import sys
import tempfile
import time
import zipfile
from collections.abc import MutableSequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import get_args

import numpy as np
import polars as pl
import pyreadstat

from gmdi import tables
from gmdi.errors import BadInput
from gmdi.tables import Chunked, Column, ReadLimits, ReadOptions, Table

EXAMPLES = Path(__file__).parent.parent / "examples"
LIMITS = ReadLimits(max_decompressed_bytes=2**26, max_rows=100_000)
CELLS = [
    *("", " ", "NA", "nan", "None", "-", "#DIV/0!", "inf", "1e999", "-999", "0", "-0", "1", "2", "007", "1.5", "1,5"),
    *("1.234", "1,234", "1 234,5", "1e-320", "1e308", "9" * 19, "9" * 400, "１２", "٣", "²", "$5", "5%", "5 kg", "(5)"),
    *("2024-01-31", "2024-02-30", "01/02/2024", "13/02/24", "31.01.2024", "5 Jan 2024", "2024-01"),
    *("2024-01-31T10:00:00+99:99", "2024-01-31 1:00 pm", "2024-01-31T10:00:00.123456789Z", "Total", "true", "TRUE"),
    *("a", "A", "é", "e\u0301", "北", "*", "^a$", "id", "=1+1", "#", "# x", "```", '"', '""', "\n", "\r"),
    *("\0", "\x1c", "\ufeff", "2999-12-31 23:59:60"),
    *(",", ";", "\t", "|", "[", "{", "}", "null", "sep=;", "%Y", "\\", "mm"),
    *("1.2K", "3M", "T", "<5", "Jul-75", "03/04/55", "ZA", "a\xa0b", '\\"', "Source: x", "98", "-9.99"),
]  # fmt: skip
OPTIONS = {
    "na": [["-999"], ["1"], [""], ["a", "inf"]],
    "na_in": [["a:1"], ["b:NA"]],
    "units_rows": [0, 1],
    "empty_rows": ["keep", "drop"],
    "default_na": [False],
    "text": [["a"]],
    "delimiter": [",", ";", "tab", "space", "^", "]", "é", "\\", "1"],
    "decimal": [".", ","],
    "encoding": ["utf-8", "utf-16", "cp1252", "shift_jis", "utf-7"],
    "sheet": ["1", "9"],
    "header_row": [0, 1, 3],
    "footer_rows": [0, 2],
    "date_order": ["dmy", "mdy"],
}
MOST_BYTES = 2**31
READ, REFUSED, FAILED = range(3)


@cache
def sound_files() -> list[bytes]:
    files = []
    for path in sorted(EXAMPLES.glob("*.csv")):
        table = tables.read_table(path)
        files += [path.read_bytes(), path.read_bytes() * 8]
        files += [written(table.frame.head(25), table.columns, format) for format in tables.MEDIA_TYPES]
        frame = pl.read_csv(path, null_values="NA", n_rows=25)
        with tempfile.NamedTemporaryFile() as file:
            pyreadstat.write_xport(frame.rename(lambda name: name.replace(".", "_")), file.name)
            files.append(file.read())
        frame = frame.with_columns(day=pl.int_range(25).cast(pl.Date), kind=pl.lit("a", pl.Categorical), list=[1, 2])
        for write in (frame.write_parquet, frame.write_ipc, frame.write_ipc_stream):
            for compression in ("uncompressed", "zstd"):
                write(buffer := io.BytesIO(), compression=compression)
                files.append(buffer.getvalue())
    return files


def written(frame: pl.DataFrame, columns: list[Column], format: tables.TableFormat) -> bytes:
    return b"".join(tables.write_table(Chunked.of(frame, columns), format))


def absurd_file(rng: random.Random) -> bytes:
    """A well-formed table, each of whose columns draws on a few odd cells."""
    pools = [rng.sample(CELLS, rng.randint(1, 3)) + [""] * rng.randint(0, 1) for _ in range(rng.randint(1, 4))]
    names = rng.sample(CELLS, len(pools)) if rng.random() < 0.3 else list("abcd"[: len(pools)])
    rows = [[rng.choice(pool) for pool in pools] for _ in range(rng.choice([1, 2, 3, 10, 30, 500]))]
    if rng.random() < 0.2:
        return json.dumps({"columns": names, "rows": rows}).encode()
    if rng.random() < 0.1:
        pl.DataFrame(dict(zip(names, zip(*rows, strict=True), strict=True))).write_parquet(buffer := io.BytesIO())
        return buffer.getvalue()
    delimiter, quote = rng.choice(",,;\t"), rng.choice(['"', ""])
    lines = [delimiter.join(quote + cell.replace('"', '""') + quote for cell in row) for row in [names, *rows]]
    return "\n".join(lines).encode(rng.choice(["utf-8"] * 5 + ["utf-16", "cp1252"]), "replace")


def damaged(data: bytes, rng: random.Random) -> bytes:
    if (
        data.startswith(b"PK") and b"xl/workbook" in data and rng.random() < 0.8
    ):  # inside the archive, where its checksums do not catch it
        with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(buffer := io.BytesIO(), "w") as new:
            victim = rng.choice([*old.namelist(), *["xl/worksheets/sheet1.xml"] * 20])
            for name in old.namelist():
                new.writestr(name, damaged(old.read(name), rng) if name == victim else old.read(name))
        return buffer.getvalue()
    result, keep_length = bytearray(data), rng.random() < 0.6
    for _ in range(rng.choice([1, 1, 2, 5, 20])):
        at = rng.randrange(len(result) + 1)
        new = rng.choice([rng.randbytes(1), rng.randbytes(4), b"\xff\xff\xff\x7f", b"\0", rng.choice(CELLS).encode()])
        result[at : at + (len(new) if keep_length else rng.choice([0, 0, 1, 9, 10**6]))] = new
    return bytes(result)


def exercise(table: Table, source: bytes, options: ReadOptions, rng: random.Random) -> None:
    """What the service does with an accepted table. Only overrides, new rows and SPSS or Stata may be refused."""
    tables.gap_patterns(table)
    columns = [Column.model_validate_json(column.model_dump_json()) for column in table.columns]
    table.frame.write_parquet(io.BytesIO())
    with suppress(BadInput):
        j = rng.randrange(len(columns))
        columns[j] = tables.retype(table.frame.to_series(j), columns[j], rng.choice(get_args(tables.ColumnType)))
    modelled = [column for column in columns if column.type != "passthrough"]
    values = tables.encode(table.frame, modelled)
    assert np.isnan(values).sum(axis=0).tolist() == [column.unknown for column in modelled]
    assert not np.isinf(values).any()
    highest = np.nanmax(values, axis=0)
    done = tables.fill(table.frame, modelled, np.where(np.isnan(values), highest, values))
    assert np.isnan(tables.encode(done, modelled)).sum(axis=0).tolist() == [column.strays for column in modelled]
    for column, number in zip(modelled, highest, strict=True):
        column.from_number(number)
    format = rng.choice(["csv", "json", "parquet"] * 3 + ["xlsx"])
    written(done, columns, format)
    with suppress(BadInput):
        written(done, columns, rng.choice(tables.LABELLED))
    with suppress(BadInput):
        new = tables.read_rows(rng.choice([source, absurd_file(rng)]), columns, options, LIMITS)
        written(tables.fill(new.frame, modelled, np.tile(highest, (new.frame.height, 1))), new.columns, format)


def run_case(case: int) -> int:
    rng = random.Random(case)
    source = absurd_file(rng) if case % 2 else damaged(rng.choice(sound_files()), rng)
    if rng.random() < 0.05:
        source = rng.choice([gzip.compress(source, mtime=0), damaged(gzip.compress(source, mtime=0), rng)])
    elif rng.random() < 0.05 and not source.startswith(b"PK"):
        with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(zipfile.ZipInfo("table"), source, zipfile.ZIP_DEFLATED)
        source = rng.choice([buffer.getvalue(), damaged(buffer.getvalue(), rng)])
    options = ReadOptions(**{name: rng.choice(values) for name, values in OPTIONS.items() if rng.random() < 0.04})
    try:
        table = tables.read_table(source, options, LIMITS)
    except BadInput as refusal:
        if not str(refusal).encode().endswith(b".") or len(str(refusal)) > 3000:  # not a message that can be sent
            raise
        return REFUSED
    exercise(table, source, options, rng)
    return READ


def run_cases(first: int, deadline: float, outcomes: MutableSequence[int]) -> None:
    resource.setrlimit(resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES))
    while time.time() < deadline:
        case = first + sum(outcomes)
        try:
            outcome = run_case(case)
        except (Exception, pl.exceptions.PanicException) as error:
            print(f"case {case}: {type(error).__name__}: {str(error)[:150]!r}", flush=True)
            outcome = FAILED
        outcomes[outcome] += 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--case", type=int)
    arguments = parser.parse_args()
    if arguments.case is not None:
        print(["read", "refused"][run_case(arguments.case)])
        return
    context = multiprocessing.get_context("spawn")  # so that a crash or a hang is counted too
    outcomes, deadline = context.Array("q", 3, lock=False), time.time() + arguments.seconds
    while time.time() < deadline:
        process = context.Process(target=run_cases, args=(arguments.first, deadline, outcomes))
        process.start()
        process.join(deadline - time.time() + 20)
        if process.exitcode != 0:
            print(f"case {arguments.first + sum(outcomes)}: the process hung or died ({process.exitcode})", flush=True)
            process.kill()
            outcomes[FAILED] += 1
    print(f"{sum(outcomes):,} files: {outcomes[READ]:,} read, {outcomes[REFUSED]:,} refused, {outcomes[FAILED]} failed")
    sys.exit(outcomes[FAILED] > 0)


if __name__ == "__main__":
    main()
