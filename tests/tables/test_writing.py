import io
import json
import zipfile
from datetime import date

import polars as pl
import pytest

from gmdi.errors import BadInput
from gmdi.tables import MEDIA_TYPES, Chunked, check_writable, write_table
from tests.tables.files import column_of, read, records, written

SOURCE = "n,x,code,day,=name\n1,-1.50,007,25/01/2024,=1+1\n2.0,,012,,http://example.org\n"


def test_json_writes_numbers_as_numbers_and_codes_as_text():
    text = written(read(SOURCE), "json").decode()
    assert text.startswith('[{"n":1,"x":-1.5,"code":"007","day":"25/01/2024","=name":"=1+1"},{"n":2,"x":null,')


def test_parquet_gives_text_its_types():
    frame = pl.read_parquet(written(read(SOURCE), "parquet"))
    assert frame.dtypes == [pl.Int64, pl.Float64, pl.String, pl.Date, pl.String]
    assert frame.row(0) == (1, -1.5, "007", date(2024, 1, 25), "=1+1") and frame["day"][1] is None


def test_text_stays_text_in_a_workbook():
    data = written(read(SOURCE), "xlsx")
    sheet = zipfile.ZipFile(io.BytesIO(data)).read("xl/worksheets/sheet1.xml")
    assert b"<f>" not in sheet and b"hyperlink" not in sheet
    assert list(records(read(data))[0].values()) == [1, -1.5, "007", "2024-01-25", "=1+1"]


def test_text_that_looks_like_a_workbooks_own_markup_stays_text():
    cells = ["<r>a & b</r>", "{=1}", "_x0041_"]
    assert [record["x"] for record in records(read(written(column_of(cells), "xlsx")))] == cells


def test_spreadsheet_safe_csv_disarms_text_but_not_numbers():
    lines = written(read(SOURCE), spreadsheet_safe=True).decode().splitlines()
    assert lines[:2] == ["n,x,code,day,'=name", "1,-1.50,007,25/01/2024,'=1+1"]


def test_what_a_sheet_cannot_hold_is_refused_before_any_byte():
    table = read(SOURCE)
    with pytest.raises(BadInput, match="1,048,575 rows"):
        check_writable(Chunked(table.columns, 2**20, lambda: iter(())), "xlsx")
    with pytest.raises(BadInput, match="Column 'x' has text longer"):
        written(column_of(["a" * 40_000, "b"]), "xlsx")


@pytest.mark.parametrize("format", MEDIA_TYPES)
def test_chunks_join_into_one_file(format):
    table = read(SOURCE)
    chunks = [table.frame.clear(), table.frame.head(1), table.frame.tail(1)]
    data = b"".join(write_table(Chunked(table.columns, 2, lambda: iter(chunks)), format))
    assert records(read(data)) == records(read(written(table, format)))


def test_a_table_with_no_rows_keeps_its_columns():
    table = read(SOURCE)
    assert written(table, "csv", table.frame.clear()) == b"n,x,code,day,=name\n"
    assert json.loads(written(table, "json", table.frame.clear())) == []
    assert pl.read_parquet(written(table, "parquet", table.frame.clear())).columns == table.frame.columns


@pytest.mark.parametrize("format", ["csv", "json"])
def test_a_download_starts_before_the_last_chunk_is_made(format):
    table, made = read(SOURCE), []
    chunks = (made.append(index) or table.frame for index in range(9))
    next(write_table(Chunked(table.columns, 18, lambda: chunks), format))
    assert len(made) <= 2
