import numpy as np
import pandas as pd
import polars as pl
import pytest

from gmdi import analysis, fitting
from gmdi.errors import BadInput
from gmdi.sklearn import MixtureImputer
from gmdi.tables import read_table
from tests.fitting.fits import Fit, table

rng = np.random.default_rng(0)
X = rng.normal(size=600).round(3)
LEAD = np.exp(0.7 * X + rng.normal(0, 0.7, 600)).round(3)
LOW, HIGH = LEAD < 0.6, LEAD >= 4
CELLS = np.where(LOW, "<0.6", np.where(HIGH, "≥4", LEAD.astype(str)))
CSV = pl.DataFrame({"x": X, "lead": CELLS}).write_csv().encode()


@pytest.fixture(scope="module")
def fit():
    return Fit.of(CSV)


def test_censored_cells_are_counted_and_listed(fit):
    assert table(CSV).columns[1].censored == (LOW | HIGH).sum()
    cells = fit.cells("lead")
    assert cells["row"].to_list() == np.flatnonzero(LOW | HIGH).tolist()
    assert cells.filter(LOW[LOW | HIGH])["predictive_upper"].max() <= 0.6


def test_they_are_drawn_within_their_bounds_at_the_true_size(fit):
    drawn = fit.imputations(20)["lead"].cast(float).to_numpy().reshape(20, -1)
    assert drawn[:, LOW].min() >= 0 and drawn[:, LOW].max() < 0.6 and drawn[:, HIGH].min() >= 4
    assert drawn[:, LOW].mean() == pytest.approx(LEAD[LOW].mean(), abs=0.05)
    assert (drawn[:, ~LOW & ~HIGH] == LEAD[~LOW & ~HIGH]).all()


def test_they_inform_the_fit_and_their_row(fit):
    assert fit.density({"lead": [0.6]}, cumulative=True).density[0] == pytest.approx(LOW.mean(), abs=0.04)
    rows = fit.impute("x,lead\n,<0.6\n,> 10\n").cast(pl.Float64)
    assert rows["x"][0] == pytest.approx(X[LOW].mean(), abs=0.2) and rows["lead"][1] > 10


def test_the_papers_methods_refuse_them():
    with pytest.raises(BadInput, match="'lead'"):
        Fit.of(CSV, method="gmdi")


@pytest.mark.filterwarnings("ignore:.*censored")
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_frame_gets_them_filled(frame):
    filled = np.array(MixtureImputer(random_state=0).fit_transform(frame({"x": X, "lead": CELLS}))["lead"], float)
    assert filled[LOW].max() < 0.6 and (filled[~LOW & ~HIGH] == LEAD[~LOW & ~HIGH]).all()


@pytest.mark.parametrize(
    ("cell", "options", "reason"),
    [
        ("<0", {"transform": "log"}, "which has no log"),
        ("<=0", {"transform": "log"}, "which has no log"),
        ("<0", {"transform": "sqrt"}, "which has no sqrt"),
        ("<1", {"min": 1}, "below its `min` of 1"),
        (">9", {"max": 9}, "above its `max` of 9"),
    ],
)
def test_a_bound_that_leaves_its_column_no_value_is_refused_by_name(cell, options, reason):
    with pytest.raises(BadInput, match=f"'lead' is {cell} in row 2, {reason}"):
        fitting.check(table(f"lead\n1.5\n2.5\n{cell}\n4.5\n".encode()), fitting.FitOptions(columns={"lead": options}))


def test_a_bound_that_leaves_some_values_is_taken_and_new_rows_are_held_to_the_same():
    fit = Fit.of(CSV, columns={"lead": {"transform": "log", "max": 100}}, chains=1, sweeps=50)
    filled = fit.impute("x,lead\n0,>-5\n0,<500\n").cast(pl.Float64)["lead"]
    assert filled.min() > 0 and filled.max() <= 100
    with pytest.raises(BadInput, match="'lead' is <0 in row 0"):
        fit.new_rows("x,lead\n0,<0\n")


def test_a_column_of_nothing_but_many_bounds_is_censored_numbers():
    limits = np.random.default_rng(1).lognormal(0, 1, 600).round(2)
    is_below = limits > LEAD
    cells = np.char.add(np.where(is_below, "<", ">="), limits.astype(str))
    fit = Fit.of(pl.DataFrame({"x": X, "lead": cells}).write_csv().encode())
    assert (fit.table.columns[1].type, fit.table.columns[1].censored) == ("continuous", 600)
    drawn = fit.imputations(10)["lead"].cast(float).to_numpy().reshape(10, -1)
    assert ((drawn < limits) == is_below).all() and drawn.min() > 0
    assert np.quantile(drawn, [0.25, 0.5, 0.75]) == pytest.approx(np.quantile(LEAD, [0.25, 0.5, 0.75]), rel=0.2)
    assert ("never_observed_together", "lead") not in fit.warnings
    assert sum(analysis.diagnose(fit.model, fit.table).columns[1].observed) == 0


@pytest.mark.parametrize("labels", [["<40", ">=40"], ["<18", "<30", "<65", "≥65"]])
def test_a_few_bounds_that_divide_the_line_stay_labels(labels):
    (column,) = table("\n".join(["age", *labels * 20]).encode()).columns
    assert column.type == "categorical" and set(column.levels) == set(labels)


def test_bounds_that_all_point_one_way_are_warned_of():
    read = read_table("\n".join(["days", *(f">{days}" for days in range(30))]).encode())
    assert any("only lower bounds" in notice.message for notice in read.warnings)
