"""SPSS, Stata and SAS files."""

from datetime import date, datetime, time

import pandas as pd
import pyreadstat
import pytest

from gmdi.errors import BadInput
from tests.tables.files import codes, filled, read, written

SITES = {1: "north", 5: "east"}
FRAME = pd.DataFrame(
    {"site": [5, 1, 9, 5], "age": [31, 90, 47, 52], "mass": [1.5, 777, 2.5, 3], "day": [date(2024, 1, 31)] * 4}
)
LABELS = {"site": SITES | {9: "refused"}, "age": {90: "90 or more"}}


def saved(tmp_path, write, frame=FRAME, **options):
    write(frame, str(tmp_path / "in"), **options)
    return (tmp_path / "in").read_bytes()


def opened(tmp_path, data, format, **options):
    (tmp_path / "out").write_bytes(data)
    return getattr(pyreadstat, f"read_{format}")(str(tmp_path / "out"), **options)


@pytest.fixture(params=["sav", "zsav", "dta"])
def survey(request, tmp_path):
    options = {"column_labels": {"site": "Side of the hill"}}
    if request.param == "dta":
        frame = FRAME.assign(site=[5, 1, "a", 5], mass=[1.5, "b", 2.5, 3.0])
        options["variable_value_labels"] = LABELS | {"site": SITES | {"a": "refused"}}
        return saved(
            tmp_path, pyreadstat.write_dta, frame, missing_user_values={"site": ["a"], "mass": ["b"]}, **options
        )
    options |= {"variable_value_labels": LABELS, "missing_ranges": {"site": [9], "mass": [777]}}
    return saved(tmp_path, pyreadstat.write_sav, compress=request.param == "zsav", **options)


def test_labels_are_levels_and_declared_missing_values_are_gaps(survey):
    table = read(survey)
    assert [column.type for column in table.columns] == ["categorical", "integer", "continuous", "datetime"]
    assert table.columns[0].levels == ["north", "east"]
    assert table.frame.rows()[1:3] == [("north", 90, None, date(2024, 1, 31)), (None, 47, 2.5, date(2024, 1, 31))]


@pytest.mark.parametrize("format", ["sav", "dta"])
def test_a_download_keeps_codes_and_labels(survey, format, tmp_path):
    table = read(survey)
    frame, meta = opened(tmp_path, written(table, format, filled(table, 1)), format)
    assert frame["site"].tolist() == [5, 1, 5, 5] and frame["day"][0] == date(2024, 1, 31)
    assert SITES.items() <= meta.variable_value_labels["site"].items()
    assert meta.variable_value_labels["age"] == LABELS["age"] and meta.column_labels[0] == "Side of the hill"


@pytest.mark.parametrize("format", ["sav", "dta"])
def test_any_table_gets_legal_names_and_numbered_levels(format, tmp_path):
    frame, meta = opened(tmp_path, written(read("tree kind,tree-kind,2nd\noak,1,2\nash,3,\n"), format), format)
    assert list(frame) == ["tree_kind", "tree_kind_2", "v2nd"] and meta.column_labels[0] == "tree kind"
    assert frame["tree_kind"].tolist() == [2, 1] and meta.variable_value_labels["tree_kind"] == {1: "ash", 2: "oak"}


def test_sas_transport_is_read_and_a_cut_file_is_refused(tmp_path, survey):
    assert read(saved(tmp_path, pyreadstat.write_xport)).frame["mass"].to_list() == [1.5, 777, 2.5, 3]
    with pytest.raises(BadInput, match="damaged or cut short"):
        read(survey[:200])
    with pytest.raises(BadInput, match="damaged or cut short"):
        read(saved(tmp_path, pyreadstat.write_xport)[:-90])


@pytest.mark.parametrize(
    ("program", "display", "number", "value"),
    [
        ("sav", "MOYR8", 13_797_216_000, date(2020, 1, 1)),
        ("sav", "DATETIME20", 13_797_219_601, datetime(2020, 1, 1, 1, 0, 1)),
        ("sav", "TIME8", 7200, time(2)),
        ("sav", "TIME8", 90_000, 90_000),
        ("dta", "%tdnn/dd/CCYY", -1, date(1959, 12, 31)),
        ("dta", "%tc", 1500, datetime(1960, 1, 1, 0, 0, 1, 500_000)),
        ("dta", "%tm", 720, 720),
        ("xport", "MONYY7.", 31, date(1960, 2, 1)),
        ("xport", "DATETIME20.", 60, datetime(1960, 1, 1, 0, 1)),
        ("xport", "TIME8.", 90_000, 90_000),
    ],
)
def test_a_time_keeps_its_value_and_its_format(program, display, number, value, tmp_path):
    frame, write = pd.DataFrame({"t": [number, None], "x": [1.5, 2.5]}), getattr(pyreadstat, f"write_{program}")
    table = read(saved(tmp_path, write, frame, variable_format={"t": display}))
    assert table.frame["t"].to_list() == [value, None] and ("time_as_number" in codes(table)) == (value == number)
    if program != "xport":
        back, meta = opened(tmp_path, written(table, program), program, disable_datetime_conversion=True)
        assert (back["t"][0], meta.original_variable_types["t"]) == (number, display)


def test_a_labelled_gap_that_is_not_declared_is_suspected_and_named_by_its_code(tmp_path):
    labels = {"q": {1: "low", 2: "mid", 3: "high", -9: "refused"}}
    data = saved(tmp_path, pyreadstat.write_sav, pd.DataFrame({"q": [1, 2, 3, -9] * 2}), variable_value_labels=labels)
    assert codes(read(data)) == ["suspected_gap_code"]
    for table in (read(data, na=["-9"]), read(data, na_in=["q:-9"]), read(data, na_in=["q:refused"])):
        assert (table.columns[0].levels, table.columns[0].missing, codes(table)) == (["low", "mid", "high"], 2, [])


@pytest.mark.parametrize("format", ["sav", "dta"])
def test_strings_stay_strings_under_their_own_names(format, tmp_path):
    frame = pd.DataFrame({"strata": ["250.0", "250.00", "401.9", ""]})
    table = read(saved(tmp_path, getattr(pyreadstat, f"write_{format}"), frame))
    back, _ = opened(tmp_path, written(table, format, filled(table, 2)), format)
    assert back["strata"].tolist() == ["250.0", "250.00", "401.9", "401.9"]
