"""Each guess about an untidy file, from both sides: where it must be made, and where it must not."""

import io
import zipfile
from datetime import date

import pytest
import xlsxwriter

from gmdi.errors import BadInput, TooLarge
from gmdi.tables import ReadLimits, read_table
from tests.tables.files import codes, column_of, filled, numbers, read, records, workbook, written

ROWS = [(["oak", "ash"][i % 2], 10.5 + (7 * i) % 13, 30 + (5 * i) % 11) for i in range(12)]
BODY = "".join(f"{kind},{height},{age}\n" for kind, height, age in ROWS)
NAMES = "kind,height,age\n"
MEASURES = [f"{1.5 + (7 * i) % 23}" for i in range(30)]


def rows_of(table):
    return [tuple(record.values()) for record in records(table)]


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize("word", ["T", "136A", "closed", "300 g"])
def test_a_stray_word_comes_back_as_written_and_is_no_number(word):
    table = column_of([word, "", *MEASURES])
    assert (table.columns[0].type, table.columns[0].strays, table.columns[0].missing) == ("continuous", 1, 1)
    assert numbers(table)[:3] == [None, None, 1.5] and filled(table, 7.5)["x"].to_list()[:2] == [word, "7.5"]
    assert codes(table) == ["stray_cells"] and repr(word) in table.warnings[0].message
    for format in ("csv", "json", "parquet", "xlsx", "sav", "dta"):
        assert read(written(table, format)).frame["x"][0] == word
    assert column_of([word, *MEASURES], na_in=[f"x:{word}"]).columns[0].missing == 1


def test_a_stray_word_is_disarmed_for_a_spreadsheet_and_a_negative_number_is_not():
    lines = written(column_of(["=A1", "-2.5", *MEASURES]), spreadsheet_safe=True).splitlines()
    assert lines[1].startswith(b"'=A1,") and lines[2].startswith(b"-2.5,")


@pytest.mark.parametrize("cells", [["12A", "12B", "14", "14C"], ["1A", "2B", "3K", "4M"], ["1", "2", "3+"]])
def test_codes_stay_a_category(cells):
    assert sorted(column_of(cells * 8).columns[0].levels) == sorted(cells)


def test_suffixes_are_thousands_and_millions():
    table = column_of(["1.2K", "3.4M", "950", "12k"])
    assert numbers(table) == [1200, 3_400_000, 950, 12_000] and codes(table) == ["suffixes_expanded"]


PLAIN = ["kind", "height", "age"]
LAYOUTS = {
    "no header": (BODY, ["column_1", "column_2", "column_3"], "no_header"),
    "names that repeat": ("kind,size,size\n" + BODY, ["kind", "size", "size_2"], "duplicate_names"),
    "group names": (",May,June\nkind,size,size\n" + BODY, ["kind", "May size", "June size"], "two_header_rows"),
    "units": (NAMES + ",metres,years\n" + BODY, PLAIN, "units_row"),
    "dashes for units": (NAMES + "-,-,-\n" + BODY, PLAIN, "units_row"),
    "wording": (NAMES + "What kind of tree is it?,How tall is it?,How old is it?\n" + BODY, PLAIN, "units_row"),
    "the header again": (NAMES + BODY.replace("oak,11.5", NAMES + "oak,11.5"), PLAIN, "repeated_header"),
    "a note": (NAMES + BODY + "\nSource: a survey, in May, in June, and in July\n", PLAIN, "footer_row"),
    "a remark": (NAMES + BODY + ",,\nLast updated in May,,\n", PLAIN, "footer_row"),
    "an empty row": (workbook({"a": [PLAIN, *ROWS[:5], [], *ROWS[5:]]}), PLAIN, "empty_rows_dropped"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_table_is_found_in_its_layout_with_a_warning(layout):
    source, names, code = LAYOUTS[layout]
    table = read(source)
    assert table.frame.columns == names and rows_of(table) == ROWS and code in codes(table)


@pytest.mark.parametrize(
    ("layout", "option", "rows"),
    [
        ("no header", {"header_row": 1}, 11),
        ("units", {"units_rows": 0}, 13),
        ("a remark", {"footer_rows": 0}, 14),
        ("an empty row", {"empty_rows": "keep"}, 13),
    ],
)
def test_an_option_undoes_each_guess(layout, option, rows):
    assert read(LAYOUTS[layout][0], **option).frame.height == rows


@pytest.mark.parametrize("names", ["kind,2019,2020", "0,1,2", "kind,2024-01-31,2024-02-29"])
def test_years_numbers_and_dates_may_be_names(names):
    table = read(f"{names}\n{BODY}")
    assert table.frame.columns == names.split(",") and rows_of(table) == ROWS


@pytest.mark.parametrize("odd", ["elm,,\n", "elm,9000.5,1\n", "elm,T,31\n", "Red oak,,33\n"])
def test_an_odd_first_or_last_row_is_data(odd):
    assert read(NAMES + odd + BODY).frame.height == read(NAMES + BODY + odd).frame.height == 13


def test_a_few_latin_bytes_in_utf8_are_read_as_such():
    table = read("town,n\nOrléans,1\nSète,2\n".encode() + b"N\xeemes,3\n")
    assert table.frame["town"].to_list() == ["Orléans", "Sète", "Nîmes"] and "line 4" in table.warnings[0].message


@pytest.mark.parametrize("inner", ['"', '\\"', '""'])
def test_inner_quotes_are_kept_however_they_are_escaped(inner):
    table = read(f'a,b\n"the {inner}old{inner} oak, east",1\n"a 12{inner} pipe",2\n"C:\\new",3\n')
    assert table.frame["a"].to_list() == ['the "old" oak, east', 'a 12" pipe', "C:\\new"]
    assert codes(table) == ([] if inner == '""' else ["quotes_kept"])


def test_a_zip_of_one_table_is_read_within_the_limits():
    archive = zipped({"data/trees.csv": NAMES + BODY, "__MACOSX/._trees.csv": "x", "README.txt": "About"})
    assert rows_of(read(archive)) == ROWS and read(archive).dialect.member == "data/trees.csv"
    assert rows_of(read(zipped({"trees.xlsx": workbook({"a": [PLAIN, *ROWS]})}))) == ROWS
    with pytest.raises(TooLarge):
        read_table(zipped({"a.csv": "a\n" + "1" * 10**6}), limits=ReadLimits(max_decompressed_bytes=10**5))
    with pytest.raises(BadInput, match=r"'a\.csv', 'b\.csv'"):
        read(zipped({"a.csv": BODY, "b.csv": BODY}))


def test_a_workbook_that_counts_from_1904_keeps_its_dates():
    with xlsxwriter.Workbook(buffer := io.BytesIO(), {"date_1904": True, "default_date_format": "yyyy-mm-dd"}) as book:
        book.add_worksheet().write_column(0, 0, ["day", date(2016, 2, 20), date(2017, 3, 1)])
    with zipfile.ZipFile(buffer) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    excel = b'<extLst><ext xmlns:x15="x"><x15:workbookPr chartTrackingRefBase="1"/></ext></extLst></workbook>'
    parts["xl/workbook.xml"] = parts["xl/workbook.xml"].replace(b"</workbook>", excel)
    assert read(zipped(parts)).frame["day"].to_list() == ["2016-02-20", "2017-03-01"]


@pytest.mark.parametrize("suspects", [["-9.99"], ["-200"], ["98", "99"], ["-9", "-8"]])
def test_likely_gap_codes_are_named_and_stay_numbers(suspects):
    table = column_of([*suspects * 2, *"12345" * 6])
    assert codes(table) == ["suspected_gap_code"] and f"holds {' and '.join(suspects)} in" in table.warnings[0].message
    assert numbers(table)[0] == float(suspects[0])


def test_a_real_99_is_99_and_a_code_belongs_to_its_own_column():
    assert not column_of([*range(60, 100), 99]).warnings
    table = read("age,q:1\n99,99\n80,2\n", na_in=["q:1:99"])
    assert records(table) == [{"age": 99, "q:1": None}, {"age": 80, "q:1": 2}]
    with pytest.raises(BadInput, match="`na_in` names 'agee'"):
        read("age\n1\n", na_in=["agee:1"])


def test_na_is_namibia_only_among_countries():
    assert column_of(["ZA", "NA", "BW", "AO"] * 3).columns[0].levels == ["AO", "BW", "NA", "ZA"]
    assert column_of(["XX", "NA", "QQ", "YY"] * 3).columns[0].missing == 3


def test_a_space_that_does_not_break_makes_no_new_level():
    assert column_of(["a b", "a b", "a\xa0b", "c"]).columns[0].levels == ["a b", "c"]


@pytest.mark.parametrize(("name", "type"), [("yearID", "integer"), ("teamID", "categorical")])
def test_a_year_is_no_identifier(name, type):
    assert column_of([1990, 1991, 1995] * 4, name).columns[0].type == type
