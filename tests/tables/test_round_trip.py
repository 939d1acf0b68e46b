"""Generated tables come back whole through every format and dialect."""

import csv
import gzip
import io
import json
import random
from datetime import date, timedelta

import polars as pl
import pytest

from gmdi.tables import LABELLED, MEDIA_TYPES
from gmdi.tables.formats import delimited
from tests.tables.files import read, records, workbook, written

NAMES = ["x", "*", "^a.*$", "größe (%)", 'say "hi"', "a,b", "c;d", "two\nlines", "重さ", "=1+1", "Wind speed"]
WORDS = ["north", "None", "São Tomé", "a,b", "c;d", 'say "hi"', "two\nlines", "北", "=SUM(A1)", "tab\there", "it's"]
TYPES = {float: "continuous", int: "integer", str: "categorical", date: "datetime"}


def generated(rng):
    """Columns of Python values. The first and the last row are complete, and settle the decimal mark and date order."""
    rows = rng.choice([2, 5, 40, 450])
    scale = rng.choice([1e-9, 1, 1e4, 1.7e9])
    makers = {
        float: (lambda: float(f"{rng.gauss(0, scale):.12g}"), 0.25),
        int: (lambda: rng.randint(-50_000, 50_000), 17),
        str: (lambda: rng.choice(WORDS), "north"),
        date: (lambda: date(1950, 1, 1) + timedelta(rng.randrange(40_000)), date(2024, 3, 25)),
    }
    kinds = rng.sample([float, *rng.choices(list(makers), k=4)], 5)[: rng.randint(2, 5)]
    columns = {}
    for name, kind in zip(rng.sample(NAMES, len(kinds) + 1), [*kinds, float], strict=True):
        make, anchor = makers[kind]
        columns[name] = [anchor, *(None if rng.random() < 0.2 else make() for _ in range(rows - 2)), anchor]
    return columns


def as_csv(columns, rng):
    delimiter, decimal = rng.choice(
        [(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("|", "."), (",", ",")]
    )
    gap, group = rng.choice(["", "NA", "N/A", "null", "?", "#N/A"]), rng.choice(["", " ", "'", ".,"[decimal == "."]])
    pattern = rng.choice(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y"])

    def spelt(value):
        if isinstance(value, int):
            return f"{value:,}".replace(",", group)
        if isinstance(value, float):
            return repr(value).replace(".", decimal)
        return gap if value is None else value.strftime(pattern) if isinstance(value, date) else value

    buffer, end = io.StringIO(), rng.choice(["\n", "\r\n", "\r"])
    trailing, quoting = [""] * (rng.random() < 0.2), rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    for row in [columns, *(map(spelt, row) for row in zip(*columns.values(), strict=True))]:
        line = io.StringIO()
        csv.writer(line, delimiter=delimiter, quoting=quoting).writerow([*row, *trailing])
        buffer.write(line.getvalue().removesuffix("\r\n") + end * rng.choice([1] * 99 + [2]))
    above = rng.choice(["", "", f"sep={delimiter}{end}", f"# a comment{end}", f"A title{end}{end}"])
    return (above + buffer.getvalue()).encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-32"]))


def sources(columns, rng):
    frame = pl.DataFrame(columns)
    for write in (frame.write_parquet, frame.write_ipc, frame.write_ipc_stream):
        write(buffer := io.BytesIO(), compression=rng.choice(["uncompressed", "lz4", "zstd"]))
        yield buffer.getvalue()
    yield json.dumps(frame.to_dicts(), default=str).encode()
    yield "\n".join(json.dumps(row, default=str) for row in frame.to_dicts()).encode()
    yield json.dumps({"columns": frame.columns, "rows": frame.rows()}, default=str).encode()
    yield workbook({"data": [frame.columns, *frame.rows()]}, top=rng.randrange(3), left=rng.randrange(3))
    yield from (as_csv(columns, rng) for _ in range(5))


def content(table):
    return pl.read_parquet(written(table, "parquet")).to_dict(as_series=False)


@pytest.mark.parametrize("seed", range(10))
def test_a_table_survives_every_format_and_dialect(seed):
    rng = random.Random(seed)
    columns = generated(rng)
    for source in sources(columns, rng):
        table = read(gzip.compress(source) if rng.random() < 0.2 else source, empty_rows="keep")
        assert [column.type for column in table.columns] == [TYPES[type(cells[0])] for cells in columns.values()]
        assert list(content(table).items()) == list(columns.items())
    for format in MEDIA_TYPES:
        again = content(read(written(table, format), empty_rows="keep"))
        assert list(again.values()) == list(columns.values()) and (format in LABELLED or list(again) == list(columns))


@pytest.mark.parametrize("seed", range(12))
def test_the_size_of_a_block_does_not_matter(seed, monkeypatch):
    rng = random.Random(seed)
    columns = generated(rng)
    source = as_csv(columns, rng)
    monkeypatch.setattr(delimited, "SMALL_BLOCK", 10**9)
    expected = records(read(source))
    monkeypatch.setattr(delimited, "SMALL_BLOCK", 0)
    monkeypatch.setattr(delimited, "BLOCK", 300)
    assert records(read(source)) == expected
