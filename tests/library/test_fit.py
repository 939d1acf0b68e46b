"""`gmdi.fit`: the client's questions and answers, with no server."""

import datetime
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

import gmdi
from gmdi.errors import BadInput
from tests.harness import EXAMPLES

AIR = EXAMPLES / "airquality.csv"
PENGUINS = pd.read_csv(EXAMPLES / "penguins.csv", dtype={"sex": "category"}).rename(index="bird {}".format)
QUICK = {"seed": 1, "chains": 2, "discover": False}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

QUESTIONS = {
    "imputed": lambda fit: fit.imputed(),
    "imputations": lambda fit: pd.concat(fit.imputations(3, {"body_mass_g": -100})),
    "cells": lambda fit: fit.cells(0.8, typed=True),
    "impute": lambda fit: fit.impute(PENGUINS[:20], read={"na": 3750}),
    "score": lambda fit: fit.score(PENGUINS[:20]),
    "sample": lambda fit: fit.sample(np.int64(50), {"species": "Gentoo"}),
    "expectation": lambda fit: fit.expectation("sex", [{"body_mass_g": 5000}, {}]),
    "density": lambda fit: fit.density({"body_mass_g": np.array([3000, 4000])}),
    "pool": lambda fit: fit.pool("body_mass_g", ("species", "sex"), m=3, full=True)["tests"],
    "formula": lambda fit: fit.pool("sex ~ log(body_mass_g)", family="binomial", m=2, effects="body_mass_g")["effects"],
    "compatible": lambda fit: pd.concat(fit.imputations(2, formula="body_mass_g ~ sex", where="year > 2007")),
    "describe": lambda fit: fit.describe(by="species", m=2),
    "pool_model": lambda fit: fit.pool_model(lambda table: (table["body_mass_g"].mean(), 1900.0), 3),
    "diagnostics": lambda fit: fit.diagnostics(),
    "validate": lambda fit: fit.validate(),
    "members": lambda fit: (fit.method, fit.seed, fit.structure, fit.warnings, str(fit)),
}


@pytest.fixture(scope="module")
def here():
    return gmdi.fit(PENGUINS, **QUICK)


@pytest.fixture(scope="module")
def there(service):
    with gmdi.Client(service.url) as client:
        yield client.fit(PENGUINS, **QUICK)


def assert_same(answer, expected):
    if isinstance(expected, pd.DataFrame):
        pd.testing.assert_frame_equal(answer, expected, check_exact=True)
    else:
        assert answer == expected


@pytest.mark.parametrize("question", QUESTIONS)
def test_it_answers_as_the_service_does(here, there, question):
    assert_same(QUESTIONS[question](here), QUESTIONS[question](there))


@pytest.mark.parametrize("outliers", ["keep", "ignore"])
def test_a_columns_outliers_option_reaches_both_kinds_of_fit(service, outliers):
    far = pd.DataFrame({"x": np.r_[9000, np.nan, np.random.default_rng(0).normal(size=60)]})
    with gmdi.Client(service.url) as client:
        for fit in (gmdi.fit, client.fit):
            codes = [notice["code"] for notice in fit(far, columns={"x": {"outliers": outliers}}, **QUICK).warnings]
            assert ("wild_values" in codes) == (outliers == "ignore")


def test_both_kinds_are_a_fit_with_the_same_members(here, there):
    assert isinstance(here, gmdi.Fit) and isinstance(there, gmdi.Fit)
    assert {name for name in set(dir(here)) ^ set(dir(there)) if name[0] != "_"} == {"id", "delete", "save"}


@pytest.mark.parametrize("name", ["stacked.csv", "stacked.dta"])
def test_it_writes_the_tables_that_the_service_writes(here, there, tmp_path, name):
    read = pd.read_csv if name.endswith(".csv") else pd.read_stata
    assert_same(*(read(fit.imputations(2, output=tmp_path / name)) for fit in (here, there)))


def test_a_file_is_completed_beside_itself_and_reported_with_its_validation(tmp_path):
    source = tmp_path / "air.csv"
    source.write_text(AIR.read_text().replace("NA", "-999"))
    fit = gmdi.fit(source, read={"na": [-999]}, **QUICK)
    assert fit.imputed() == tmp_path / "air.imputed.csv"
    assert pl.read_csv(tmp_path / "air.imputed.csv")["Ozone"].min() >= 0 and len(fit.cells()) == 44
    verdict = fit.validate()["summary"].partition(".")[0]
    html = fit.report(tmp_path / "air.html", m=7).read_text()
    assert "air.csv" in html and "We drew 7 completed" in html and verdict in html
    with pytest.raises(BadInput, match="is the file that is read"):
        fit.save(source)


def test_it_prints_a_short_summary():
    fit = gmdi.fit(AIR, group="Month", time="Day", rules=["Ozone <= 500"], **QUICK)
    lines = repr(fit).splitlines()
    assert lines[0] == "A fit of 153 rows and 6 columns with 44 gaps (method adaptive, seed 1)."
    assert lines[2:5] == ["Rows are grouped by 'Month'.", "Their time is 'Day'.", "Declared: Ozone is at most 500."]


def test_a_pickle_answers_every_question_as_the_fit_does(here):
    copy = pickle.loads(pickle.dumps(here))
    for question in QUESTIONS.keys() - {"validate"}:
        assert_same(QUESTIONS[question](copy), QUESTIONS[question](here))


def test_a_date_may_be_given_as_a_date():
    days = pd.date_range("2024-01-01", periods=60)
    fit = gmdi.fit(pd.DataFrame({"day": days, "x": np.arange(60) / 7}), **QUICK)
    assert fit.expectation("x", {"day": datetime.date(2024, 1, 22)})["mean"] == pytest.approx(3, abs=0.3)


def test_warnings_point_at_the_callers_line():
    with pytest.warns(UserWarning, match="'nothing' has no values") as caught:
        gmdi.fit(PENGUINS.assign(nothing=None), **QUICK)
    assert {warning.filename for warning in caught} == {__file__}


def test_a_terminal_gets_a_progress_bar_unless_it_is_turned_off(monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    gmdi.fit(AIR, **QUICK)
    assert "Fitting" in capsys.readouterr().err
    gmdi.fit(AIR, progress=False, **QUICK)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sead": 1}, "^sead: there is no such option. Did you mean 'seed'[?]$"),
        ({"method": "forest"}, "^method: Input should be 'auto', or 'adaptive', 'gmdi' or 'tbmde'.$"),
        ({"knots": 5}, "^`knots` does not apply to method auto"),
        ({"columns": {"sx": {"min": 0}}}, "Did you mean 'sex'"),
        ({"columns": ["sex"]}, "must be a dict"),
        ({"group": {"island"}}, "A set cannot be"),
        ({"read": {"delimeter": ";"}}, "Did you mean 'delimiter'"),
        ({"read": "csv"}, "must be a dict"),
        ({"threads": 0}, "`threads` is 0"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        gmdi.fit(PENGUINS, **options)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.imputations(0), "m: Input should be greater than or equal to 1"),
        (lambda fit: fit.imputations(2, {"body_mass_g": "less"}), "shifts.body_mass_g"),
        (lambda fit: fit.cells(95), "level: Input should be less than 1"),
        (lambda fit: fit.expectation("sex", ["species"]), "`given` takes values by column"),
        (lambda fit: fit.pool("mass"), "There is no column 'mass'"),
        (lambda fit: fit.impute("absent.csv"), "absent.csv cannot be read"),
    ],
)
def test_a_bad_question_is_named(here, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(here)


def test_it_needs_no_server_and_no_optional_package():
    script = f"""
import sys
sys.modules.update(dict.fromkeys(["redis", "rq", "fastapi", "uvicorn", "httpx", "pandas", "sklearn"]))
import gmdi
print(gmdi.fit({str(AIR)!r}, chains=2).pool_model(lambda table: (table["Wind"].mean(), 0.1), 2)["estimate"][0])
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert float(run.stdout) == pytest.approx(pd.read_csv(AIR)["Wind"].mean())
