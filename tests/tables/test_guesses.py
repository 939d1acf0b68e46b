"""Each guess about an untidy file, from both sides: where it must be made, and where it must not."""

import io
import zipfile
from datetime import date, timedelta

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
    "a long sentence": (NAMES + BODY + "\nFigures for 2020, 2021, 2022, and 2023 are rough\n", PLAIN, "footer_row"),
    "a short sentence": (NAMES + BODY + "\nData are provisional, and may be revised\n", PLAIN, "footer_row"),
    "numbered notes": (NAMES + BODY + "Footnotes:\n1,Provisional\n2,Break in series\n", PLAIN, "footer_row"),
    "years under groups": (",Oak,Ash\nkind,2019,2019\n" + BODY, ["kind", "Oak 2019", "Ash 2019"], "two_header_rows"),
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


@pytest.mark.parametrize(
    "odd",
    [
        "elm,,\n",
        "elm,9000.5,1\n",
        "elm,T,31\n",
        "Red oak,,33\n",
        "elm,absent,withdrawn\n",
        "Tree of the Holy Cross,,\n",
    ],
)
def test_an_odd_first_or_last_row_is_data(odd):
    assert read(NAMES + odd + BODY).frame.height == read(NAMES + BODY + odd).frame.height == 13


@pytest.mark.parametrize("first", ["2020-01-01,T,3.5", "2020-01-01,closed,3.5"])
def test_a_stray_word_does_not_make_names_of_a_first_row(first):
    table = read(first + "\n" + "".join(f"2020-02-{i + 1:02},{i}.5,{i % 7}.25\n" for i in range(12)))
    assert table.frame.height == 13 and "no_header" in codes(table)


@pytest.mark.parametrize("row", ["Flat {0},{1},{2}\n", "Name{0},{3},{3}{3}\n"])
def test_names_that_may_be_data_are_never_taken_in_silence(row):
    rows = (row.format(i, 1850 + (-1) ** i * 40 * i, 1900 - (-1) ** i * 70 * i, "ab"[i % 2]) for i in range(12))
    assert {"no_header", "numeric_header"} & set(codes(read("".join(rows))))


@pytest.mark.parametrize(("names", "least"), [("id,0,30,60,120", 70), ("id,2019,2020,2021,2022", 1950)])
def test_a_run_of_numbers_names_columns_that_have_no_such_runs(names, least):
    rows = (f"s{i}," + ",".join(str(least + (37 * i + 83 * j * j) % 130) for j in range(4)) for i in range(20))
    assert read("\n".join([names, *rows])).frame.columns == names.split(",")


def test_a_phrase_and_its_value_under_numbers_are_a_note():
    years = "year,a,b\n" + "".join(f"{1990 + i},{i}.5,{i % 7}\n" for i in range(12))
    assert read(years + "\nLast updated,2024-03-01,\nDownloaded by,admin,\n").frame.height == 12
    assert read(years + "not known,3.5,1\n").frame.height == 13


def test_a_cell_may_open_with_a_quotation():
    table = read('a,b\n"Old Tom" oak,1\n"ash, east",2\n')
    assert table.frame["a"].to_list() == ['"Old Tom" oak', "ash, east"] and codes(table) == ["quotes_kept"]


def test_quotes_that_join_whole_rows_are_pointed_out():
    assert "lines_joined" in codes(read(NAMES + BODY + '",1,2\noak,3,4\n",5,6\n'))
    assert "lines_joined" not in codes(read(NAMES + BODY + '"an oak,\nand old",5,6\n'))


def test_a_series_shows_that_the_year_comes_first():
    days = [date(2021, 1, 1) + timedelta(i) for i in range(100)]
    assert numbers(column_of([f"{day:%y-%m-%d}" for day in days])) == numbers(column_of(days))
    assert numbers(column_of([f"{day:%d-%m-%y}" for day in days])) == numbers(column_of(days))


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


@pytest.mark.parametrize(
    "suspects", [["-9.99"], ["-200"], ["98", "99"], ["-9", "-8"], ["66", "77", "88", "99"], ["32767"], ["9.96921e+36"]]
)
def test_likely_gap_codes_are_named_and_stay_numbers(suspects):
    table = column_of([*suspects * 2, *"12345" * 6])
    assert codes(table) == ["suspected_gap_code"] and f"holds {' and '.join(suspects)} in" in table.warnings[0].message
    assert numbers(table)[0] == float(suspects[0])
    assert column_of([float(suspects[0]), 1, 2], na=suspects).columns[0].missing == 1


def test_a_real_99_is_99_and_a_code_belongs_to_its_own_column():
    assert not column_of([*range(60, 100), 99]).warnings
    table = read("age,q:1\n99,99\n80,2\n", na_in=["q:1:99"])
    assert records(table) == [{"age": 99, "q:1": None}, {"age": 80, "q:1": 2}]
    with pytest.raises(BadInput, match="`na_in` names 'agee'"):
        read("age\n1\n", na_in=["agee:1"])


def test_na_is_namibia_only_among_countries():
    assert column_of(["ZA", "NA", "BW", "AO"] * 3).columns[0].levels == ["AO", "BW", "NA", "ZA"]
    assert column_of(["XX", "NA", "QQ", "YY"] * 3).columns[0].missing == 3
    others = "Kenya,KE,NA\nPeru,PE,1\nChad,TD,2\n"
    assert read(f"name,iso,n\nNamibia,NA,3\n{others}").columns[1].missing == 0
    assert read(f"name,iso,n\nAngola,NA,3\n{others}").columns[1].missing == 1


def test_a_space_that_does_not_break_makes_no_new_level():
    assert column_of(["a b", "a b", "a\xa0b", "c"]).columns[0].levels == ["a b", "c"]


@pytest.mark.parametrize(("name", "type"), [("yearID", "integer"), ("teamID", "categorical")])
def test_a_year_is_no_identifier(name, type):
    assert column_of([1990, 1991, 1995] * 4, name).columns[0].type == type
