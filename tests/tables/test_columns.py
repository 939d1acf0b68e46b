"""Types, the user's overrides, and cells to numbers and back."""

import io
from datetime import date, datetime, time
from decimal import Decimal

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from gmdi.errors import BadInput
from gmdi.tables import Column, encode, fill, retype, spell, table_of
from tests.tables.files import codes, column_of, filled, numbers, read, records, written


@pytest.mark.parametrize(
    ("cells", "type", "warned"),
    [
        (["1.5", "2"], "continuous", []),
        (["181.0", "190.0"], "integer", []),
        (["0", "1", "1"], "integer", []),
        (["yes", "no", "no"], "categorical", []),
        (["007", "012", "007"], "categorical", ["codes"]),
        (["1", "2", "3+", "1", "3+"], "categorical", ["mixed_cells"]),
        (["1st", "2nd", "3rd", "1st"], "categorical", []),
        ([f"site {i % 300}" for i in range(900)], "categorical", []),
        ([f"site {i % 1001}" for i in range(5000)], "passthrough", ["passthrough"]),
        ([f"{7 * i:06d}" for i in range(30)], "passthrough", ["passthrough"]),
        ([str(10**17 + i) for i in range(30)], "passthrough", ["passthrough"]),
        ([f"+4930123456{i:02d}" for i in range(30)], "passthrough", ["passthrough"]),
        ([f"a remark, the {i}th" for i in range(30)], "passthrough", ["passthrough"]),
        (
            [f"PC{i}" if i % 3 == 0 else str(113_000 + i) for i in range(60)],
            "passthrough",
            ["mixed_cells", "passthrough"],
        ),
        (["", "NA", ""], "passthrough", ["empty_column"]),
        (["NA"] * 999 + ["2.5"], "continuous", []),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) and value else "",
)
def test_a_columns_type_follows_from_its_cells(cells, type, warned):
    table = column_of(cells)
    assert (table.columns[0].type, codes(table)) == (type, warned)
    assert Column.model_validate_json(table.columns[0].model_dump_json()) == table.columns[0]


@pytest.mark.parametrize(
    ("name", "type"), [("patient_id", "passthrough"), ("UserID", "passthrough"), ("acid", "integer")]
)
def test_whole_numbers_named_as_identifiers_are_not_measurements(name, type):
    assert column_of(["812", "77", "4093"], name).columns[0].type == type


def test_identifiers_that_repeat_are_groups_and_a_count_of_days_is_a_measurement():
    assert column_of(["812", "77", "812"], "site_id").columns[0].levels == ["77", "812"]
    assert column_of(range(30), "no.").columns[0].type == "passthrough"
    assert column_of(range(30), "day").columns[0].type == "integer"


def test_free_text_is_returned_untouched():
    cells = [f"  remark {i} e\u0301 " for i in range(30)]
    assert [record["x"] for record in records(column_of(cells))] == cells


def test_text_keeps_a_column_from_being_numbers():
    assert column_of(["1.5", "2.5", "oops"], text=["x"]).columns[0].levels == ["1.5", "2.5", "oops"]
    with pytest.raises(BadInput, match="`text` names 'y'"):
        column_of(["1.5"], text=["y"])


@pytest.mark.parametrize("number", [1.234567890123e-9, 1.7e9 + 0.125, -1e300, 230.5])
def test_a_filled_number_keeps_its_digits_in_any_units(number):
    assert float(filled(column_of(["1.50", ""]), number)["x"][1]) == number


@pytest.mark.parametrize(
    ("cells", "number", "expected"),
    [(["181", ""], 190.4, "190"), (["181.0", ""], 190.4, "190.0"), (["3", ""], -0.2, "0"), (["b", "a", ""], 1, "b")],
)
def test_a_gap_is_filled_in_the_columns_spelling(cells, number, expected):
    assert filled(column_of(cells), number)["x"].to_list() == [*cells[:-1], expected]


def test_nan_leaves_a_gap_and_the_frame_is_not_changed():
    table = column_of(["1.5", "", ""])
    assert fill(table.frame, table.columns[:1], np.array([[9], [np.nan], [2.5]]))["x"].to_list() == ["1.5", None, "2.5"]
    assert table.frame["x"].to_list() == ["1.5", None, None]


def typed_frame():
    return pl.DataFrame(
        {
            "*": pl.Series([200, None, 3], dtype=pl.UInt8),
            "^f$": pl.Series([0.1, None, 2.5], dtype=pl.Float32),
            "": pl.Series([Decimal("1.25"), None, Decimal("2.50")], dtype=pl.Decimal(6, 2)),
            "flag": [True, None, False],
            "size": pl.Series(["small", None, "large"], dtype=pl.Enum(["small", "large"])),
            "kind": pl.Series(["b", None, "a"], dtype=pl.Categorical),
            "word": ["NA", None, " b"],
            "digits": ["1.50", None, "2.25"],
            "day": [date(2024, 1, 5), None, date(2024, 3, 1)],
            "when": pl.Series([datetime(2024, 1, 5, 8, 0, 1), None, datetime(2024, 7, 1)], dtype=pl.Datetime("ns"))
            .dt.replace_time_zone("Europe/Paris"),
            "tags": [[1], None, [2, 3]],
            "clock": [time(8), None, time(9)],
        }
    )  # fmt: skip


def test_parquet_in_and_out_keeps_its_types():
    frame, buffer = typed_frame(), io.BytesIO()
    frame.write_parquet(buffer)
    table = read(buffer.getvalue())
    columns = [Column.model_validate_json(c.model_dump_json()) for c in table.columns if c.type != "passthrough"]
    assert [column.name for column in columns] == frame.columns[:-2]
    values = encode(table.frame, columns)
    done = pl.read_parquet(written(table, "parquet", fill(table.frame, columns, values[[0, 2, 2]])))
    assert done.schema == frame.schema
    assert done.rows()[::2] == frame.rows()[::2] and done.row(1) == (*frame.row(2)[:-2], None, None)
    for j, column in enumerate(columns):
        cells = spell(column, values[1:, j])
        assert (cells.dtype, cells.to_list()) == (frame.dtypes[j], [None, frame.row(2)[j]])


def test_typed_cells_in_json():
    expected = [200, 0.1, 1.25, True, "small", "b", "NA", "1.50", "2024-01-05", "2024-01-05T08:00:01+01:00", "[1]"]
    row = list(records(table_of(typed_frame()))[0].values())
    assert row == [*expected[:7], "1.50", *expected[8:], "08:00:00"]


def test_a_filled_value_fits_its_dtype():
    table = table_of(pl.DataFrame({"x": pl.Series([250, None], dtype=pl.UInt8)}))
    assert [filled(table, number)["x"][1] for number in (300.0, -4.0)] == [255, 0]


def test_nan_in_a_typed_frame_is_a_gap_and_infinity_is_refused():
    assert table_of(pl.DataFrame({"x": [1.5, np.nan]})).frame["x"].to_list() == [1.5, None]
    with pytest.raises(BadInput, match="Row 1 of column 'x' holds 'inf'"):
        table_of(pl.DataFrame({"x": [1.5, np.inf]}))


def test_a_column_with_no_spelling_describes_native_cells():
    frame, columns = pl.DataFrame({"n": [1, None]}), [Column(name="n", type="integer")]
    assert_frame_equal(fill(frame, columns, np.full((2, 1), 4.0)), pl.DataFrame({"n": [1, 4]}))
    assert spell(columns[0], np.array([2.0])).dtype == pl.Int64


def retyped(table, type, levels=None):
    table.columns[0] = retype(table.frame.to_series(), table.columns[0], type, levels)
    return table


def test_numbers_as_categories_match_by_value():
    table = retyped(column_of(["10", "2", "2.0", ""]), "categorical")
    assert numbers(table) == [1, 0, 0, None] and filled(table, 1)["x"][3] == "10"
    assert table.columns[0].to_number(10.0) == 1 and records(table)[0]["x"] == 10


def test_declared_levels_give_the_order_and_may_be_unobserved():
    table = retyped(column_of(["high", "low", ""]), "ordinal", ["low", "mid", "high"])
    assert numbers(table) == [2, 0, None] and filled(table, 1)["x"][2] == "mid"
    assert numbers(retyped(column_of(["1.0", "3.0"]), "ordinal", ["3", "2", "1"])) == [2, 0]


def test_codes_can_be_made_measurements_and_integers_continuous():
    assert numbers(retyped(column_of(["007", "012"]), "integer")) == [7, 12]
    assert filled(retyped(table_of(pl.DataFrame({"x": [1, None]})), "continuous"), 1.5)["x"].to_list() == [1, 1.5]


@pytest.mark.parametrize(
    ("cells", "type", "levels", "message"),
    [
        (["1", "2.5"], "integer", None, "Row 1 of column 'x' holds '2.5'"),
        (["a", "b"], "continuous", None, "Row 0 of column 'x' holds 'a'"),
        (["1", "2"], "datetime", None, "Row 0 of column 'x'"),
        (["a", "b"], "ordinal", ["a"], "Row 1 of column 'x' holds 'b'"),
        (["a", "b"], "ordinal", ["a", "b", "a"], "each level once"),
        (["1", "2"], "ordinal", ["1", "2", "many"], "no level 'many'"),
        (["low", "mid", "high"], "ordinal", None, "give its `levels`"),
        (["", ""], "continuous", None, "no values"),
        ([f"{i}.5" for i in range(1001)], "categorical", None, "1,000 levels"),
    ],
)
def test_an_impossible_override_is_refused(cells, type, levels, message):
    with pytest.raises(BadInput, match=message):
        retyped(column_of(cells), type, levels)


@pytest.mark.parametrize(("cells", "value"), [(["1.5"], "warm"), (["1.5"], True), (["1.5"], "inf"), (["a"], "b")])
def test_a_users_value_that_the_column_cannot_have_is_refused(cells, value):
    with pytest.raises(BadInput, match="Column 'x'"):
        column_of(cells).columns[0].to_number(value)
