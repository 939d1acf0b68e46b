"""A file gives what its clean copy gives, or a message that names the cause and the option."""

import gzip
import unicodedata
from datetime import date, datetime

import pytest
from pydantic import ValidationError

from gmdi.errors import BadInput
from gmdi.tables import ReadOptions, gap_patterns, read_table
from tests.tables.files import codes, column_of, numbers, read, records, workbook, written

CLEAN = "town,rain,people\nOrléans,12.5,1200\nNîmes,,3400\nOrléans,7.25,\nNîmes,0.5,15600\n"
ROWS = [["Orléans", 12.5, 1200], ["Nîmes", None, 3400], ["Orléans", 7.25, None], ["Nîmes", 0.5, 15600]]
RECORDS = [dict(zip(["town", "rain", "people"], row, strict=True)) for row in ROWS]
HEADER, BODY = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

FORMS = {
    "byte-order mark": (CLEAN.encode("utf-8-sig"), []),
    "mark before a quote": (CLEAN.replace("town", '"town"').encode("utf-8-sig"), []),
    "utf-16": (CLEAN.encode("utf-16"), []),
    "utf-16 with no mark": (CLEAN.encode("utf-16-be"), []),
    "utf-32": (CLEAN.encode("utf-32"), []),
    "code page": (CLEAN.encode("cp1252"), ["encoding_guessed"]),
    "gzip": (gzip.compress(CLEAN.encode()), []),
    "crlf": (CLEAN.replace("\n", "\r\n"), []),
    "cr": (CLEAN.replace("\n", "\r"), []),
    "mixed line ends": (CLEAN.replace("\n", "\r\n", 2), []),
    "no last line end": (CLEAN.rstrip(), []),
    "one level decomposed": (CLEAN.replace("Nîmes", unicodedata.normalize("NFD", "Nîmes"), 1), []),
    "semicolons": (CLEAN.replace(",", ";"), []),
    "tabs": (CLEAN.replace(",", "\t"), []),
    "bars": (CLEAN.replace(",", "|"), []),
    "aligned by spaces": (CLEAN.replace(",,", ",NA,").replace(",\n", ",NA\n").replace(",", "   "), []),
    "sep line": ("sep=:\n" + CLEAN.replace(",", ":"), []),
    "decimal commas": (GERMAN, []),
    "thousands points": (GERMAN.replace("200", ".200").replace("400", ".400").replace("600", ".600"), []),
    "thousands spaces": (GERMAN.replace("200", "\xa0200").replace("600", "\u202f600"), []),
    "thousands commas": (CLEAN.replace("1200", '"1,200"').replace("15600", '"15,600"'), []),
    "padding": (CLEAN.replace(",", " , "), []),
    "padding around quotes": (CLEAN.replace(",", " , ").replace("Nîmes", '"Nîmes"').replace("0.5", '"0.5"'), []),
    "one padded cell": (CLEAN.replace("Nîmes", " Nîmes ", 1).replace("12.5", "12.5 "), []),
    "title": ("Rainfall, by town\n\n" + CLEAN, ["rows_above_header"]),
    "title with separators": ("Rainfall,,\n,,\n" + CLEAN, ["rows_above_header"]),
    "comments": ("# made by a logger; v2\n# a, b, c\n" + CLEAN, ["rows_above_header"]),
    "details": ("Made,2024-01-05\nBy,logger\n" + CLEAN, ["rows_above_header"]),
    "group names": ("Place,Measured,\n" + CLEAN, ["rows_above_header"]),
    "code fence": (f"```csv\n{CLEAN}```\n", ["rows_above_header", "footer_row"]),
    "units row": (f"{HEADER}\n,mm,\n{BODY}", ["units_row"]),
    "totals": (CLEAN + "Total,20.25,20200\n", ["footer_row"]),
    "totals and a note": (
        CLEAN + ",,\nTotal,20.25,20200\nSource: a gauge,,\n",
        ["footer_row", "footer_row", "trailing_rows"],
    ),
    "blank lines": ("\n" + CLEAN.replace("\n", "\n\n", 2) + "  \n\n", []),
    "trailing separator": (CLEAN.replace("\n", ",\n"), []),
    "trailing separator in the rows alone": (HEADER + "\n" + BODY.replace("\n", ",\n"), []),
    "last gap left off": (CLEAN.replace("7.25,", "7.25"), ["short_rows"]),
    "separators at the end": (CLEAN + ",,\n,,\n", ["trailing_rows"]),
    "units in cells": (CLEAN.replace("5,", "5 mm,"), ["unit_removed"]),
    "exponents": (CLEAN.replace("12.5", "1.25E+01").replace("1200", "1200.0"), []),
    "full-width digits": (CLEAN.replace("12.5", "１２．５"), []),
    "workbook": (workbook({"data": [HEADER.split(","), *ROWS]}), []),
    "workbook away from A1": (workbook({"empty": [], "data": [HEADER.split(","), *ROWS]}, top=3, left=2), []),
    "later sheet": (workbook({"about": [["Read me"]], "data": [HEADER.split(","), *ROWS]}), ["sheet_guessed"]),
    "dressed sheet": (
        workbook({"data": [["Rainfall"], [], HEADER.split(","), [None, "mm"], *ROWS, ["Total", 20.25, 20200]]}),
        ["rows_above_header", "units_row", "footer_row"],
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_reads_as_its_clean_copy(form):
    source, warned = FORMS[form]
    table = read(source)
    assert records(table) == RECORDS
    assert [column.type for column in table.columns] == ["categorical", "continuous", "integer"]
    assert codes(table) == warned


@pytest.mark.parametrize(
    ("encoding", "word"),
    [("cp1251", "Нижний Новгород"), ("cp932", "東京のカフェ"), ("cp949", "서울특별시 강남구"), ("cp1252", "Größe €")],
)
def test_a_code_page_is_guessed_with_a_warning_or_given(encoding, word):
    source = f"town,n\n{word},1\nx,2\n".encode(encoding)
    assert records(read(source))[0]["town"] == word and codes(read(source)) == ["encoding_guessed"]
    assert records(read(source, encoding=encoding))[0]["town"] == word and not read(source, encoding=encoding).warnings


REFUSED = {
    "empty": (b"", "empty"),
    "blank": ("\n \n", "no table"),
    "header alone": ("a,b\n", "no rows"),
    "duplicate keys": ('[{"a": 1, "a": 2}]', "the key 'a' more than once"),
    "too many cells": ("a,b\n1,2\n3,4,5\n6,7\n", "Line 3 has 3 cells"),
    "every row too long": ("a,b\n1,5,2,5\n3,5,4,5\n", "Line 2 has 4 cells"),
    "open quote": ('a,b\n1,2\n"3,4\n5,6\n', "line 3 has a quote"),
    "json under a comment": ('// rain\n[{"a": 1}]', "JSON is not valid at line 1"),
    "infinity": ("a,b\n1,2\n3,-Inf\n", "Row 1 of column 'b' holds '-Inf'"),
    "overflow": ('[{"a": 1}, {"a": 1e999}]', "Row 1 of column 'a' .* infinity"),
    "broken json": ('[{"a": 1},\n{"a": }]', "line 2"),
    "nested json": ('[{"a": 1}, {"a": [2]}]', "Row 1 of column 'a' holds a list"),
    "ragged json": ('{"columns": ["a", "b"], "rows": [[1, 2], [3]]}', "Row 1"),
    "web page": ("<!DOCTYPE html><html></html>", "HTML"),
    "pdf": (b"%PDF-1.7\n", "a PDF"),
    "binary": (bytes(range(128)), "not text"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-9], "cut short"),
    "cut workbook": (FORMS["workbook"][0][:-99], "damaged or cut short"),
    "cut parquet": (b"PAR1\x15\x00\x15", "Parquet file is damaged"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_a_refusal_names_its_cause(form):
    source, message = REFUSED[form]
    with pytest.raises(BadInput, match=message):
        read(source)


@pytest.mark.parametrize(
    ("source", "options", "expected"),
    [
        ("a;b\n1,234;x\n5,678;y\n", {"decimal": ","}, [1.234, 5.678]),
        ("a;b\n1,234;x\n5,678;y\n", {"decimal": "."}, [1234, 5678]),
        ("a;b\n1.234;x\n5.678;y\n", {"decimal": ","}, [1234, 5678]),
        ("a,b\n1.5,1\noops,2\n2.5,3\n", {"na": ["oops"]}, [1.5, None, 2.5]),
        ("a,b\n-999.0,1\n2.5,3\n", {"na": ["-999"]}, [None, 2.5]),
        ("a,b\ninf,1\n2.5,3\n", {"na": ["inf"]}, [None, 2.5]),
        ("5,6\n7,9\n", {"header_row": 0}, [5, 7]),
        ("x,y\na,b\n7,9\n", {"header_row": 2}, [7]),
        ("a,b\n5,6\n7,9\n12,15\n", {"footer_rows": 1}, [5, 7]),
        ("a,b\n5,x\n7,y\n12,Total\n", {"footer_rows": 0}, [5, 7, 12]),
        ("a:b\n5:6\n", {"delimiter": ":"}, [5]),
        (workbook({"one": [["a"], [5], [6]], "two": [["a"], [7]]}), {"sheet": "two"}, [7]),
        (workbook({"one": [["a"], [5], [6]], "two": [["a"], [7]]}), {"sheet": "2"}, [7]),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_an_option_settles_it(source, options, expected):
    assert numbers(read(source, **options)) == expected


@pytest.mark.parametrize("options", [{"delimiter": ";;"}, {"encoding": "klingon"}, {"encoding": "zlib"}, {"rows": 1}])
def test_an_option_that_cannot_work_is_refused(options):
    with pytest.raises(ValidationError):
        ReadOptions(**options)


@pytest.mark.parametrize(
    ("cells", "expected", "warned"),
    [
        (["1,234", "12,345"], [1234, 12345], []),
        (["12,34,567.5", "1"], [1234567.5, 1], []),
        (["1'234.5", "2"], [1234.5, 2], []),
        (["1.234,5", "0,5"], [1234.5, 0.5], ["decimal_guessed"]),
        (["−3.5", "+2", "(4.5)", "6.5-"], [-3.5, 2, -4.5, -6.5], []),
        (["$1,200.50", "-$3.00"], [1200.5, -3], ["unit_removed"]),
        (["12%", "7.5 %"], [12, 7.5], ["unit_removed"]),
        (["1.5", "#DIV/0!"], [1.5, None], ["spreadsheet_error"]),
        (["3", "-999", "5", "8"], [3, -999, 5, 8], ["suspected_gap_code"]),
        (["30", "99", "75", "88"], [30, 99, 75, 88], []),
    ],
)
def test_numbers_are_read_as_they_were_meant(cells, expected, warned):
    table = column_of(cells)
    assert numbers(table) == expected and codes(table) == warned


def test_a_comma_that_nothing_explains_is_thousands_with_a_warning():
    table = read('a,b\n"1,234",x\n"5,678",y\n')
    assert numbers(table) == [1234, 5678] and codes(table) == ["decimal_guessed"]


@pytest.mark.parametrize("gap", ["", " ", "NA", "N/A", "NaN", "null", ".", "?", "#N/A"])
def test_the_usual_spellings_are_gaps_in_any_column(gap):
    assert numbers(column_of(["1.5", gap, "2"])) == [1.5, None, 2]
    assert numbers(column_of(["a", gap, "b"])) == [0, None, 1]
    assert numbers(column_of(["1970-01-02", gap])) == [86_400, None]


def test_none_is_a_level_among_labels_and_a_gap_among_numbers():
    assert column_of(["None", "Mild", "Na", "-"]).columns[0].levels == ["-", "Mild", "Na", "None"]
    assert numbers(column_of(["None", "2.5", "-"])) == [None, 2.5, None]


def test_na_among_country_codes_is_pointed_out_and_can_be_kept():
    assert codes(column_of(["ZA", "NA", "BW"])) == ["na_among_codes"]
    assert column_of(["ZA", "NA", "BW"], default_na=False).columns[0].levels == ["BW", "NA", "ZA"]


def test_levels_that_differ_by_case_stay_apart_with_a_warning():
    table = column_of(["AA", "Aa", "aa", "Aa"])
    assert len(table.columns[0].levels) == 3 and codes(table) == ["similar_levels"]


def test_bare_separators_inside_the_table_are_a_row_of_gaps():
    assert numbers(read("a,b\n1,2\n,\n3,4\n")) == [1, None, 3]


def test_a_blank_line_in_a_single_column_is_a_gap():
    table = read('a\n1.5\n\n2.5\n""\n\n')
    assert numbers(table) == [1.5, None, 2.5, None] == numbers(read(written(table)))
    assert numbers(read("a\n1,5\n2,25\n")) == [1.5, 2.25]


def test_row_names_as_r_writes_them_are_a_column_with_no_name():
    assert records(read('"a" "b"\n"u" 1.5 2\n"v" 2.5 3\n'))[0] == {"": "u", "a": 1.5, "b": 2}


def test_a_level_called_total_is_not_a_totals_row():
    assert read("kind,n\nTotal,5\nPartial,7\nTotal,9\n").frame.height == 3


def test_a_clean_csv_comes_back_byte_for_byte():
    source = (
        ',*,^a.*$,"width ""cm"", left", größe,"two\nlines",#n\n'
        '1,007,1.50,1e-3,"a, ""b""",2024-01-05,+5\n'
        "2,012,,5.,None,,6\n"
    )
    assert written(read(source)).decode() == source


def test_a_workbook_keeps_every_digit_its_dates_and_its_text():
    rows = [[1.2345678901234e-12, date(2024, 2, 1), datetime(2024, 2, 1, 8, 30), "007"], [0.1, None, None, "012"]]
    table = read(workbook({"data": [["dose", "day", "when", "code"], *rows]}))
    assert [column.type for column in table.columns] == ["continuous", "datetime", "datetime", "categorical"]
    assert list(records(table)[0].values()) == [1.2345678901234e-12, "2024-02-01", "2024-02-01 08:30:00", "007"]


def test_the_record_shows_what_was_understood(tmp_path):
    path = tmp_path / "rain[1].csv.gz"
    path.write_bytes(gzip.compress(("Rain\n" + GERMAN + "Nîmes;;9\n").encode("utf-16")))
    table = read_table(path)
    dialect = {"format": "csv", "gzip": True, "encoding": "utf-16", "delimiter": ";", "decimal": ",", "header_row": 2}
    assert table.dialect.model_dump(exclude_none=True) == dialect
    assert [(c.missing, c.min, c.max) for c in table.columns] == [(0, None, None), (2, 0.5, 12.5), (1, 9, 15600)]
    assert [(p.columns, p.rows) for p in gap_patterns(table)] == [([], 2), (["rain"], 2), (["people"], 1)]


def test_gap_patterns_of_a_wide_table():
    lines = [",".join(f"c{j}" for j in range(70)), *[",".join(["", "5"] * 35)] * 2, ",".join(["5", ""] * 35)]
    first, second = gap_patterns(read("\n".join([*lines, ",".join(["5"] * 70)])), most=2)
    assert (first.rows, first.columns, second.rows) == (2, [f"c{j}" for j in range(0, 70, 2)], 1)
