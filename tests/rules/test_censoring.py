import numpy as np
import pandas as pd
import polars as pl
import pytest

from gmdi.errors import BadInput
from gmdi.sklearn import MixtureImputer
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
