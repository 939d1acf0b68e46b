from datetime import UTC, datetime

import pytest

from gmdi.errors import BadInput
from tests.tables.files import codes, column_of, filled, numbers


def at(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("cell", "meant", "neighbour"),
    [
        ("2024-03-25", (2024, 3, 25), "2024-04-06"),
        ("2024/3/25", (2024, 3, 25), "2024/4/06"),
        ("2024年3月25日", (2024, 3, 25), "2024年4月06日"),
        ("25/03/2024", (2024, 3, 25), "06/04/2024"),
        ("3/25/2024", (2024, 3, 25), "4/6/2024"),
        ("03/25/24", (2024, 3, 25), "04/06/24"),
        ("25.03.2024", (2024, 3, 25), "06.04.2024"),
        ("25-Mar-24", (2024, 3, 25), "06-Apr-24"),
        ("25MAR2024", (2024, 3, 25), "06Apr2024"),
        ("25 March 2024", (2024, 3, 25), "06 April 2024"),
        ("Mar 5, 2024", (2024, 3, 5), "Apr 6, 2024"),
        ("Monday, March 25, 2024", (2024, 3, 25), "Saturday, April 06, 2024"),
        ("2024-03", (2024, 3, 1), "2024-04"),
        ("03/2024", (2024, 3, 1), "04/2024"),
        ("25MAR2024:14:30:05", (2024, 3, 25, 14, 30, 5), "06Apr2024:07:08:09"),
        ("Mar 2024", (2024, 3, 1), "Apr 2024"),
        ("2024-03-25 14:30", (2024, 3, 25, 14, 30), "2024-04-06 07:08"),
        ("2024-03-25T14:30:05Z", (2024, 3, 25, 14, 30, 5), "2024-04-06T07:08:09Z"),
        ("2024-03-25T14:30:05.250", (2024, 3, 25, 14, 30, 5, 250_000), "2024-04-06T07:08:09.000"),
        ("2024-03-25T14:30:05+02:00", (2024, 3, 25, 12, 30, 5), "2024-04-06T09:08:09+02:00"),
        ("3/25/2024 2:30 PM", (2024, 3, 25, 14, 30), "4/6/2024 7:08 AM"),
        ("1899-12-25", (1899, 12, 25), "2024-04-06"),
    ],
)
def test_a_date_is_read_and_its_gap_filled_in_the_same_spelling(cell, meant, neighbour):
    table = column_of([cell, ""])
    assert table.columns[0].type == "datetime" and numbers(table) == [at(*meant), None]
    assert codes(table) == ([] if str(meant[0]) in cell else ["century_guessed"])
    assert filled(table, at(2024, 4, 6, 7, 8, 9))["x"].to_list() == [cell, neighbour]


def test_spellings_may_be_mixed():
    table = column_of(["2024-03-25", "2024-03-25 06:00:00", "26 Mar 2024", "2024-03-25T08:00:00-01:00", "27/03/2024"])
    assert numbers(table) == [at(2024, 3, 25), at(2024, 3, 25, 6), at(2024, 3, 26), at(2024, 3, 25, 9), at(2024, 3, 27)]


def test_a_gap_is_filled_as_finely_as_the_finest_date():
    table = column_of(["2024-01", "2024-02", "2024-03-25 06:00", ""])
    assert filled(table, at(2024, 4, 6, 7, 8))["x"][3] == "2024-04-06 07:08:00"


def test_one_date_settles_the_order_of_all():
    assert numbers(column_of(["01/02/2024"] * 500 + ["13/02/2024"]))[0] == at(2024, 2, 1)
    assert numbers(column_of(["01/02/2024"] * 500 + ["02/13/2024"]))[0] == at(2024, 1, 2)


def test_day_and_month_are_never_swapped_silently():
    unsettled = column_of(["01/02/2024", "03/04/2024"])
    assert codes(unsettled) == ["date_order_unknown"] and "date_order" in unsettled.warnings[0].message
    assert unsettled.columns[0].type != "datetime" and unsettled.frame["x"].to_list() == ["01/02/2024", "03/04/2024"]
    assert codes(column_of(["13/02/2024", "02/13/2024"])) == ["date_order_unknown"]
    assert numbers(column_of(["01/02/2024"], date_order="dmy")) == [at(2024, 2, 1)]
    assert numbers(column_of(["01/02/2024"], date_order="mdy")) == [at(2024, 1, 2)]
    assert codes(column_of(["01.02.2024"])) == ["date_order_guessed"]


@pytest.mark.parametrize("cell", ["2023-02-29", "soon"])
def test_a_cell_that_is_no_date_is_named(cell):
    table = column_of(["2023-02-27", "2023-02-28", cell])
    assert numbers(table) == [at(2023, 2, 27), at(2023, 2, 28), None] and table.frame["x"][2] == cell
    assert f"Row 2 of column 'x' holds '{cell}' among dates" in table.warnings[0].message


def test_a_users_date_goes_to_a_number_and_back():
    column = column_of(["25/03/2024"]).columns[0]
    assert column.to_number("2024-04-01") == column.to_number("01/04/2024") == at(2024, 4, 1)
    assert column.from_number(at(2024, 4, 1)) == "01/04/2024"
    with pytest.raises(BadInput, match="'x' cannot be 'spring'"):
        column.to_number("spring")


def test_the_year_may_be_declared_to_come_first():
    table = column_of(["24-03-25", "23-12-01", ""], date_order="ymd")
    assert numbers(table) == [at(2024, 3, 25), at(2023, 12, 1), None]
    assert filled(table, at(2024, 4, 6))["x"][2] == "24-04-06"
    assert numbers(column_of(["25/03/2024"], date_order="ymd")) == [at(2024, 3, 25)]


@pytest.mark.parametrize("seasons", [["2010-11", "2011-12"], ["2009/10", "2010/11", "2019/20"]])
def test_seasons_are_not_months(seasons):
    assert column_of(seasons).columns[0].levels == seasons


@pytest.mark.parametrize(
    ("name", "cells", "expected"),
    [
        ("x", ["03/25/69", "03/25/70"], [at(1969, 3, 25), at(1970, 3, 25)]),
        ("x", ["03/25/98", "03/25/04"], [at(1998, 3, 25), at(2004, 3, 25)]),
        ("expires", ["03/25/24", "03/25/41"], [at(2024, 3, 25), at(2041, 3, 25)]),
        ("born", ["03/25/55", "03/25/01"], [at(1955, 3, 25), at(2001, 3, 25)]),
        ("x", ["Jul-75", "Aug-75"], [at(1975, 7, 1), at(1975, 8, 1)]),
    ],
)
def test_a_year_of_two_digits_gets_its_likeliest_century_with_a_warning(name, cells, expected):
    table = column_of(cells, name)
    assert numbers(table) == expected and codes(table) == ["century_guessed"]


@pytest.mark.parametrize("pattern", ["01/{month:02}/{year}", "{month:02}/01/{year}"])
def test_a_monthly_series_settles_day_and_month(pattern):
    months = [(year, month) for year in (2020, 2021) for month in range(1, 13)]
    table = column_of([pattern.format(year=year, month=month) for year, month in months])
    assert numbers(table) == [at(year, month, 1) for year, month in months]


def test_a_filled_date_is_not_spelt_like_a_stray():
    table = column_of(["", *(f"{day}.01.2024" for day in range(20, 24)), *["2024-01-31T10:00:00+99:99"] * 4][::-1])
    assert filled(table, 1706659200)["x"][-1] == "31.01.2024"


def test_a_filled_date_stays_in_the_years_that_are_read():
    assert filled(column_of(["2999-12-30", "2999-12-29", ""]), 4e10)["x"][-1] == "2999-12-31"
