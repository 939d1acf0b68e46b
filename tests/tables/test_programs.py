"""Files as pandas, NumPy, R and spreadsheets write them."""

import io
import json
from datetime import date

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

from gmdi.errors import BadInput
from gmdi.tables import gap_patterns
from gmdi.tables.formats.records import BATCH
from tests.tables.files import codes, column_of, numbers, read, records, workbook, written

FRAME = pd.DataFrame({"x": [1.5, None, 3.25], "size": pd.Categorical(["low", "high", None])})
RECORDS = [{"x": 1.5, "size": "low"}, {"x": None, "size": "high"}, {"x": 3.25, "size": None}]


def saved(save, **options) -> bytes:
    save(buffer := io.BytesIO(), **options)
    return buffer.getvalue()


@pytest.mark.parametrize("compression", ["lz4", "zstd", "uncompressed"])
def test_feather_with_gaps_in_a_categorical(compression):
    assert records(read(saved(FRAME.to_feather, compression=compression))) == RECORDS


def test_such_a_feather_file_keeps_its_types_and_is_refused_if_damaged():
    frame = FRAME.assign(at=pd.date_range("2024-03-30", periods=3, tz="Europe/Paris", unit="s"), n=np.int8(3))
    assert read(saved(frame.to_feather)).frame.equals(read(saved(frame.to_parquet)).frame)
    assert read(saved(frame.to_feather)).frame.schema == read(saved(frame.to_parquet)).frame.schema
    with pytest.raises(BadInput, match="damaged"):
        read(saved(frame.to_feather)[:-40])


@pytest.mark.parametrize("orient", ["columns", "index", "records", "split"])
def test_pandas_json(orient):
    assert records(read(FRAME.to_json(orient=orient))) == RECORDS


def test_json_that_does_not_show_its_rows_is_refused():
    with pytest.raises(BadInput, match="which of them are rows"):
        read(FRAME.set_axis(["a", "b", "c"]).to_json())


def test_json_records_may_change_after_the_first_batch():
    rows = [{"flag": True, "mixed": False}] * BATCH + [{"late": 2.5, "mixed": "maybe"}]
    first, *_, last = records(read(json.dumps(rows)))
    assert first == {"flag": True, "mixed": "false", "late": None}
    assert last == {"flag": None, "mixed": "maybe", "late": 2.5}
    with pytest.raises(BadInput, match=f"Row {BATCH + 1} of column 'late'"):
        read(json.dumps([*rows, {"late": []}]))


@pytest.mark.parametrize("text", ['[{"a": 1}', '[{"a": 1},]', '[{"a": 1} {"a": 2}]', '[{"a": 1}][{"a": 2}]'])
def test_a_broken_json_list_is_refused(text):
    with pytest.raises(BadInput, match="not valid at line 1"):
        read(text)


def test_a_pandas_index_in_parquet_is_not_a_measurement():
    assert read(saved(FRAME.iloc[[2, 0, 1]].to_parquet)).columns[-1].type == "passthrough"


def test_a_row_of_data_is_not_taken_for_the_names_of_an_unnamed_index():
    table = read(",,a,b\nx,y,1.5,2\nx,z,3,4\n")
    assert table.frame.columns == ["", "column_2", "a", "b"] and table.frame.height == 2


def test_numpy_savetxt():
    data = saved(np.savetxt, X=[[1.5, 2.5], [3.5, np.nan]], header="x y")
    assert records(read(data)) == [{"x": 1.5, "y": 2.5}, {"x": 3.5, "y": None}]


@pytest.mark.parametrize("delimiter", [",", ";"])
def test_r_write_table_has_no_name_for_its_row_numbers(delimiter):
    text = '"x","size"\n"1",1.5,"low"\n"2",NA,"high"\n"3",3.25,NA\n'.replace(",", delimiter)
    assert records(read(text)) == [{"": row, **record} for row, record in enumerate(RECORDS, 1)]


@pytest.mark.parametrize("rows", [1, 500])
def test_a_gap_can_be_written_as_r_reads_it(rows):
    assert written(read("x,y\n" + "1.5,\n,a\n" * rows), gap="NA").decode() == "x,y\n" + "1.5,NA\nNA,a\n" * rows


def test_a_markdown_table():
    assert records(read("| a | b |\n|---|---:|\n| 1 | 2 |\n| 3 | |\n")) == [{"a": 1, "b": 2}, {"a": 3, "b": None}]


def test_a_sheets_durations_are_not_dates():
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer) as book:
        book.add_worksheet().write_column(0, 0, ["took", 0.25, 1.5], book.add_format({"num_format": "[h]:mm"}))
    assert records(read(buffer.getvalue())) == [{"took": "06:00:00"}, {"took": "36:00:00"}]


def test_a_date_that_names_a_sheets_column_has_no_time():
    assert read(workbook({"s": [["town", date(2024, 1, 31)], ["Nîmes", 1.5]]})).frame.columns == ["town", "2024-01-31"]


def test_a_sheets_accounting_format():
    assert numbers(column_of([" $1,200.50 ", " $(30.00)", "($4.00)", " $-   ", "$   5.25"])) == [
        1200.5,
        -30,
        -4,
        0,
        5.25,
    ]


@pytest.mark.parametrize("first", ["unknown,unknown,", "n.d.,refused,north"])
def test_a_first_row_with_stray_words_is_not_dropped_as_units(first):
    table = read(f"a,b,site\n{first}\n1.5,2,north\n3.5,4,south\n5.5,6,south\n")
    assert table.frame["a"].to_list() == [first.split(",")[0], "1.5", "3.5", "5.5"]


def test_a_first_row_of_censored_cells_is_not_dropped_as_units():
    table = read("a,b,site\n<0.1,<0.5,\n1.5,2,north\n3.5,4,south\n5.5,6,south\n")
    assert table.frame.height == 4 and [column.censored for column in table.columns] == [1, 1, 0]


def test_network_addresses_are_not_numbers_with_thousands():
    addresses = ["172.217.160.142", "192.168.100.200"]
    assert column_of(addresses).columns[0].levels == addresses


@pytest.mark.parametrize("name", ["zip", "Postal Code", "county_fips"])
def test_postal_codes_are_not_measurements(name):
    table = column_of([90210, 10001, 90210], name)
    assert table.columns[0].levels == ["10001", "90210"] and codes(table) == ["codes"]


def test_levels_that_differ_by_an_invisible_character_are_pointed_out():
    assert codes(column_of(["Zürich", "Zürich\u200b"])) == ["similar_levels"]


def test_patterns_of_gaps_that_tie_come_in_the_order_of_their_rows():
    assert [p.columns for p in gap_patterns(read("a,b,c\n1,2,\n,2,3\n1,,3\n"), most=2)] == [["c"], ["a"]]


def test_long_integers_are_identifiers_and_keep_every_digit():
    keys = [2**64 - 1, 2**64 - 2]
    assert [row["x"] for row in records(column_of(keys))] == [str(key) for key in keys]
    assert [row["x"] for row in records(read(saved(pd.DataFrame({"x": keys}).to_parquet)))] == keys


SALES = "shop,units,price\nA,1,0.5\nB,2,1.5\nA,3,\nB,4,2.5\nA,5,0.5\nB,6,1\n"


@pytest.mark.parametrize(
    "last", [",21,6", "All shops,21,6", "Total général,21,", "Gesamtergebnis,21,", "(6 rows affected)"]
)
def test_a_last_row_is_dropped_if_its_label_or_its_sums_say_so(last):
    table = read(SALES + last)
    assert records(table) == records(read(SALES)) and "footer_row" in codes(table)


@pytest.mark.parametrize("last", ["A,21,", "A,21,1.5"])
def test_a_row_with_one_sum_by_chance_is_data(last):
    assert read(SALES + last).frame.height == 7


def test_an_instruments_settings_above_a_table_as_narrow_as_they_are():
    table = read("Station,Oslo\nHeight,94\n\nhour,wind\n3,1.5\n6,\n9,2.5\n")
    assert table.frame.columns == ["hour", "wind"] and numbers(table) == [3, 6, 9]


def test_tabs_with_no_quoting():
    table = read('name\tx\n"Big" Joe\t1.5\n"Al"\t2\n')
    assert table.frame["name"].to_list() == ['"Big" Joe', '"Al"'] and codes(table) == ["quotes_kept"]
