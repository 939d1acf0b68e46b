import numpy as np
import polars as pl
import pytest
from pydantic import ValidationError

from gmdi import analysis, fitting
from gmdi.errors import BadInput
from tests.fitting.fits import Fit, table
from tests.rules.tables import bodies, every_row, masked, smokers

SKIP = {"if": "smoker == 'no'", "blank": ["daily"]}


@pytest.mark.parametrize(
    ("rules", "named"),
    [
        (["wieght > 0"], "Did you mean 'weight'"),
        (["weight.shape > 0"], "'.shape' is not allowed"),
        (["__import__('os') > 0"], "no function '__import__'"),
        (["weight = 3"], "Write =="),
        (["weight ** 99 > 0"], "power 99"),
        (["9 ** 9 ** 9 ** 9 > weight"], "power"),
        (["-" * 40 + "weight > 0"], "nested"),
        (["weight > " + "1 + " * 2000 + "1"], "characters"),
        (["weight + 1"], "needs a comparison"),
        (["1 < 2"], "no column"),
        (["waist > 90", "height > 0", "waist < 80"], "'waist > 90' and 'waist < 80' cannot hold together"),
        (["waist > bmi", "bmi > weight", "weight > waist"], "cannot hold together"),
        ([{"if": "bmi > 30", "blank": ["bmi"]}], "cannot decide"),
        ([{"per": ["town"], "constant": ["bmi"]}], "no column 'town'"),
    ],
)
def test_a_bad_rule_is_refused_at_submission(rules, named):
    with pytest.raises(BadInput, match=named):
        fitting.check(table(bodies(50)), fitting.FitOptions(rules=rules))


@pytest.mark.parametrize("field", [{"rules": ["a > 0"]}, {"discover": True}])
def test_the_papers_methods_refuse_the_fields_by_name(field):
    with pytest.raises(ValidationError, match=f"`{next(iter(field))}` does not apply"):
        fitting.FitOptions(method="gmdi", **field)


def test_a_condition_holds_in_both_directions():
    rng = np.random.default_rng(0)
    age = rng.integers(5, 60, 500)
    source = {"age": age, "licence": np.where((age >= 18) & (rng.random(500) < 0.7), "yes", "no")}
    fit = Fit.of(masked(source, share=0.3), rules=[{"if": "age < 18", "then": "licence == 'no'"}])
    assert every_row(fit).filter(pl.col("age") < 18, pl.col("licence") == "yes").is_empty()
    assert fit.expect("licence", age=17).probabilities == {"no": 1, "yes": 0}
    assert fit.expect("age", licence="yes").predictive_lower >= 18


def test_draws_under_a_bound_are_truncated_and_not_clipped():
    x = np.random.default_rng(0).normal(size=600).round(3)
    rows = Fit.of({"x": x, "y": x[::-1].copy()}, rules=["x + y <= 0.5"]).sample(3000)
    sums = (rows["x"] + rows["y"]).to_numpy()
    assert sums.max() <= 0.5 and (sums > 0.49).mean() < 0.02


@pytest.fixture(scope="module")
def skipping():
    return Fit.of(masked(smokers(), "smoker", "daily"), rules=[SKIP])


def test_a_blank_stays_blank_and_is_not_listed(skipping):
    rows = every_row(skipping)
    assert (rows["daily"].is_null() == (rows["smoker"] == "no")).all()
    assert skipping.imputed()["daily"].gather(skipping.cells("daily")["row"]).null_count() == 0
    assert (skipping.sample(4000)["smoker"] == "yes").mean() == pytest.approx(0.4, abs=0.05)


def test_a_long_chain_of_skips_is_followed_to_its_end():
    rng = np.random.default_rng(0)
    answers = {"q0": rng.choice(["no", "yes"], 400)}
    for i in range(1, 7):
        answers[f"q{i}"] = np.where(answers[f"q{i - 1}"] == "yes", "", rng.choice(["no", "yes"], 400, p=[0.2, 0.8]))
    skips = [{"if": f"q{i - 1} == 'yes'", "blank": [f"q{i}"]} for i in range(1, 7)]
    rows = Fit.of(answers, rules=skips).sample(1000)
    for i in range(1, 7):
        assert (rows[f"q{i}"].is_null() == (rows[f"q{i - 1}"] == "yes").fill_null(False)).all()


def test_a_blank_is_left_out_of_estimates(skipping):
    mean = np.nanmean(smokers()["daily"])
    pooled = analysis.pool(skipping.model, skipping.table, analysis.PoolQuery(outcome="daily"))
    assert pooled.terms[0].estimate == pytest.approx(mean, abs=0.4)
    assert skipping.expect("daily").mean == pytest.approx(mean, abs=0.6)
    assert analysis.diagnose(skipping.model, skipping.table).columns[2].imputed
    with pytest.raises(BadInput, match="leaves column 'daily' blank"):
        skipping.expect("daily", smoker="no")


def test_validation_works_under_a_skip():
    options = fitting.FitOptions(seed=1, rules=[SKIP], chains=2)
    report = analysis.validate(table(masked(smokers(200), "smoker")), options, analysis.ValidationOptions())
    assert "nan" not in report.model_dump_json().lower()


def test_an_identifier_that_never_gave_its_constant_gets_one_value():
    rng = np.random.default_rng(0)
    person = np.repeat(np.arange(1500), 2)
    born = rng.uniform(1940, 2000, 1500).round(2)[person]
    source = {"id": np.char.add("p", person.astype(str)), "born": born, "x": rng.normal(size=3000)}
    fit = Fit.of(masked(source, "born", share=0.4), rules=[{"per": "id", "constant": "born"}], discover=False)
    drawn = fit.imputations(3)
    assert (drawn.group_by(".imp", "id").agg(pl.col("born").n_unique())["born"] == 1).all()
    assert drawn.group_by("id").agg(pl.col("born").n_unique())["born"].max() == 3
    assert (fit.imputed().group_by("id").agg(pl.col("born").n_unique())["born"] == 1).all()


@pytest.mark.parametrize(
    ("row", "options"),
    [
        ((150, None, 100), {"rules": ["total == a + b", "b >= 0"]}),
        ((150, None, 100), {"rules": ["total == a + b"], "columns": {"b": {"min": 0}}}),
        ((2, None, 7), {"rules": ["total == a * b"]}),
    ],
    ids=["another rule", "a declared bound", "no whole number"],
)
def test_a_row_whose_gap_can_have_no_value_is_counted_and_warned_of(row, options):
    a, b = np.random.default_rng(0).integers(1, 200, (2, 100))
    total = a * b if "*" in options["rules"][0] else a + b
    source = {
        name: [*cells.tolist(), last] for name, cells, last in zip(["a", "b", "total"], [a, b, total], row, strict=True)
    }
    fit = Fit.of(source, discover=False, chains=1, sweeps=50, **options)
    assert sum(used.exceptions for used in fit.model.structure.rules) == 1
    assert ["row 100" in notice.message for notice in fit.model.report.warnings if notice.code == "rule_broken"] == [
        True
    ]
    assert "rule_broken" in [notice.code for notice in fit.new_rows(f"a,b,total\n{row[0]},,{row[2]}\n").warnings]


def test_a_chain_of_sums_holds_in_every_drawn_row():
    parts = np.random.default_rng(0).lognormal(3, 1, (9, 200)).round(2)
    totals = parts.cumsum(axis=0).round(2)
    columns = {f"total{i}": totals[i] for i in range(9)} | {f"part{i}": parts[i] for i in range(1, 9)}
    rules = [f"total{i} == total{i - 1} + part{i}" for i in range(1, 9)]
    drawn = Fit.of(masked(columns, share=0.3), rules=rules, chains=2).imputations(3)
    for i in range(1, 9):
        assert (drawn[f"total{i}"] - drawn[f"total{i - 1}"] - drawn[f"part{i}"]).abs().max() < 0.016
