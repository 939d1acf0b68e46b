import io
import json

import numpy as np
import polars as pl
import pytest

from gmdi.errors import BadInput
from gmdi.tables import ReadOptions, encode, fill, read_rows
from tests.tables.files import codes, read, written

NAN = np.nan
COLUMNS = read("dose,n,site,day,ok\n1.5,3,north,25/01/1970,TRUE\n2.5,4,south,02/01/1970,FALSE\n").columns


def new(source, **options):
    return read_rows(source.encode() if isinstance(source, str) else source, COLUMNS, ReadOptions(**options))


def parquet(**columns):
    buffer = io.BytesIO()
    pl.DataFrame(columns).write_parquet(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("site,dose\nsouth,2\n", [2, NAN, 1, NAN, NAN]),
        ("dose;site\n2,5; south\n", [2.5, NAN, 1, NAN, NAN]),
        ("dose,site\nNA,NA\n", [NAN] * 5),
        ("dose,site\n,\n", [NAN] * 5),
        ("day\n03/01/1970\n", [NAN, NAN, NAN, 2 * 86_400, NAN]),
        ('{"n": 7, "ok": true, "day": "1970-01-02"}', [NAN, 7, NAN, 86_400, 1]),
        (parquet(dose=[2], site=[None], ok=[False]), [2, NAN, NAN, NAN, 0]),
    ],
    ids=range(7),
)
def test_a_row_is_typed_as_the_fit_says_and_can_be_filled(source, expected):
    table = new(source)
    values = encode(table.frame, COLUMNS)
    np.testing.assert_array_equal(values, [expected])
    done = fill(table.frame, COLUMNS, np.array([[0.25, 2, 0, 0, 0]]))
    assert done.columns == table.frame.columns and not table.warnings
    for format in ("csv", "json", "parquet", "xlsx"):
        assert new(written(table, format, done)).frame.null_count().sum_horizontal()[0] == 0


def test_an_unseen_level_is_kept_and_treated_as_unknown():
    table = new("site,dose\nwest,\n")
    assert np.isnan(encode(table.frame, COLUMNS)).all() and codes(table) == ["unseen_level"]
    assert written(table, frame=fill(table.frame, COLUMNS, np.ones((1, 5)))) == b"site,dose\nwest,1.0\n"


def test_a_fraction_in_a_column_of_integers_is_not_changed():
    assert json.loads(written(new("n\n2.5\n"), "json")) == [{"n": 2.5}]


def test_dates_in_the_other_order_are_read_as_the_option_says():
    assert encode(new("day\n01/03/1970\n", date_order="mdy").frame, COLUMNS)[0, 3] == 2 * 86_400


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("dose,colour\n1,red\n", "no column 'colour'"),
        ("dose\n1\ninf\n", "Row 1 of column 'dose' .* infinity"),
    ],
)
def test_a_row_that_does_not_suit_the_fit_is_refused(source, message):
    with pytest.raises(BadInput, match=message):
        new(source)


@pytest.mark.parametrize(("name", "cell"), [("dose", "lots"), ("day", "01/25/1970")])
def test_a_word_in_a_new_row_is_kept_and_named(name, cell):
    rows = new(f"{name}\n{cell}\n")
    assert rows.frame[name].to_list() == [cell] and rows.columns[0].strays == 1
    assert f"holds '{cell}'" in rows.warnings[0].message
