"""Tables that trip imputers up, from the file to the filled cells."""

import numpy as np
import polars as pl
import pytest

from gmdi.answers import filled
from gmdi.fitting import FitOptions, fit
from gmdi.tables import Chunked
from tests.tables.files import read

ROWS = 120
X, NOISE = np.random.default_rng(5).normal(size=(2, ROWS))
Y = 3 * X + 0.3 * NOISE
HOLES = np.arange(ROWS) % 6 == 0


def without(values, holes=HOLES):
    return np.where(holes, np.nan, values)


def completed(**columns):
    """The filled columns as numbers, and the codes of the warnings."""
    table = read(pl.DataFrame(columns, nan_to_null=True).write_csv())
    model = fit(Chunked.of(table.frame, table.columns), FitOptions(seed=1))
    done = filled(model, table.frame).cast(pl.Float64, strict=False)
    return done.to_dict(), {warning.code for warning in table.warnings + model.report.warnings}


def error(filled, truth=Y):
    return np.sqrt(np.mean((filled.to_numpy() - truth)[HOLES] ** 2))


@pytest.mark.parametrize(
    ("extra", "warning"),
    [
        (without(np.full(ROWS, 7.5)), "constant_column"),
        (np.full(ROWS, np.nan), "empty_column"),
        (without(NOISE, np.arange(ROWS) > 2), "nearly_empty_column"),
        (1.8 * X + 32, "duplicate_column"),
        ([f"key {row}" for row in range(ROWS)], "passthrough"),
        (np.where(np.arange(ROWS) == 7, 1e12, NOISE[::-1]), "wild_values"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_awkward_column_is_pointed_out_and_spoils_no_other(extra, warning):
    done, warnings = completed(x=X, y=without(Y), extra=extra)
    assert warning in warnings and error(done["y"]) < 0.5


def test_a_constant_column_is_filled_with_its_value():
    assert set(completed(x=X, volts=without(np.full(ROWS, 7.5)))[0]["volts"]) == {7.5}


def test_one_column_is_filled_with_about_its_mean():
    done, warnings = completed(y=without(10 + X))
    assert "one_column" in warnings and error(done["y"], 10 + X[~HOLES].mean()) < 0.2


def test_rows_with_nothing_observed_are_filled_with_about_the_means():
    done, warnings = completed(x=without(X), y=without(Y))
    assert "empty_rows" in warnings and error(done["y"], Y[~HOLES].mean()) < 0.6


def test_no_complete_row_is_needed():
    turn = np.arange(ROWS) % 3
    done, _ = completed(x=without(X, turn == 1), y=without(Y, turn == 0), z=without(X + 0.1 * NOISE[::-1], turn == 2))
    assert error(done["y"]) < 0.6


def test_columns_never_observed_together_say_nothing_of_each_other():
    done, warnings = completed(x=without(X, ~HOLES), y=without(Y))
    assert "never_observed_together" in warnings and error(done["y"], Y[~HOLES].mean()) < Y.std() / 2


def test_a_handful_of_rows_and_more_columns_than_rows():
    columns = {f"c{j}": X[:8] + 0.1 * NOISE[8 * j : 8 * j + 8] for j in range(12)}
    done, warnings = completed(**columns, y=without(X[:8], np.arange(8) == 3))
    assert {"few_rows", "more_columns_than_rows"} <= warnings and done["y"][3] == pytest.approx(X[3], abs=0.4)


def test_a_table_with_no_gaps_comes_back_as_it_is():
    assert completed(x=X, y=Y)[0]["y"].to_list() == Y.tolist()
