import numpy as np
import polars as pl
import pytest

from gmdi import fitting
from gmdi.errors import BadInput
from gmdi.models.panel.mixture import PanelMixture
from gmdi.store.formats import decode_bundle, decode_model, encode_bundle
from tests.fitting.fits import Fit
from tests.harness import EXAMPLES
from tests.panels.tables import days, error, fitted, keys_of, visits

TRUTH = visits()
GAPS = {"pressure": np.random.default_rng(1).random(600) < 0.25}


@pytest.fixture(scope="module")
def fit():
    return fitted(TRUTH, GAPS)


def test_a_number_that_groups_the_rows_is_found_and_used(fit):
    assert keys_of(fit) == (["code"], None) and error(fit, TRUTH, "pressure") < 2.7


def test_a_known_group_is_used_and_another_is_new(fit):
    known, new, anyone = (
        fit.expect("pressure", **given) for given in [{"code": int(TRUTH["code"][0])}, {"code": 9999}, {}]
    )
    assert known.mean == pytest.approx(TRUTH["pressure"][:6].mean(), abs=2) and known.sd < 3
    assert new == anyone and [new.mean, new.sd] == pytest.approx([120, 10], abs=2)
    assert fit.sample(2000)["pressure"].cast(float).std() == pytest.approx(TRUTH["pressure"].std(), rel=0.1)


def test_it_is_the_same_sent_back_stored_or_spread(fit):
    expected = fit.imputations(2)
    assert fitted(TRUTH, GAPS, **fit.model.structure.model_dump(), discover=False).imputations(2).equals(expected)
    stage = fitting.unpack_stage(
        decode_bundle(encode_bundle(fitting.prepare(fit.table, fitting.FitOptions(seed=1)).pack()))
    )
    model = stage.join([stage.run(subtask, lambda _: None) for subtask in range(stage.subtasks)])
    assert Fit(fit.table, decode_model(encode_bundle(model.pack()))).imputations(2).equals(expected)


def test_rows_outside_the_subsample_use_their_groups_too():
    truth = visits(600)
    fit = fitted(truth, {"pressure": np.arange(3600) % 5 == 0}, subsample=600)
    assert fit.model.report.rows_fitted < 700 and error(fit, truth, "pressure") < 2.5
    assert (fit.drawn("pressure").astype(float) - truth["pressure"][::5]).std() == pytest.approx(2.2 * 2**0.5, rel=0.15)


def test_groups_within_groups_are_found():
    rng, room = np.random.default_rng(0), np.repeat(np.arange(120), 8)
    mark = rng.normal(0, 3, 30)[room // 4] + rng.normal(0, 1, 120)[room] + rng.normal(0, 0.5, 960)
    truth = {"a": room // 4, "b": room % 4, "mark": mark}
    fit = fitted(truth, {"mark": rng.random(960) < 0.2})
    assert keys_of(fit) == (["a", "b"], None) and error(fit, truth, "mark") < 0.62


def test_an_unordered_category_keeps_to_its_groups_level():
    rng, own = np.random.default_rng(0), np.repeat(np.arange(100), 10)
    job = np.array(list("abcde"))[
        np.where(rng.random(1000) < 0.85, rng.integers(5, size=100)[own], rng.integers(5, size=1000))
    ]
    gaps = rng.random(1000) < 0.2
    fit = fitted({"who": np.char.add("p", own.astype(str)), "job": job, "x": rng.normal(size=1000)}, {"job": gaps})
    assert (fit.imputed()["job"].to_numpy() != job)[gaps].mean() < 0.2


def test_a_group_that_never_gave_its_constant_is_not_thrown_by_it():
    truth = TRUTH | {"born": np.random.default_rng(2).uniform(1940, 2000, 100).repeat(6)}
    fit = fitted(truth, GAPS | {"born": np.arange(600) < 60})
    assert error(fit, truth, "pressure") < 2.8
    assert (fit.imputations(3).group_by(".imp", "code").agg(pl.col("born").n_unique())["born"] == 1).all()


@pytest.mark.parametrize(("giving", "warned"), [(1, {"pulse"}), (30, set()), (40, set())])
def test_a_column_that_few_groups_gave_is_named(giving, warned):
    gaps = {"pressure": GAPS["pressure"][:240], "pulse": np.arange(240) >= 6 * giving}
    fit = fitted(visits(40), gaps, chains=2)
    assert keys_of(fit) == (["code"], None)
    assert {column for code, column in fit.warnings if code == "few_groups"} == warned


def test_an_expectation_follows_a_column_that_is_constant_within_groups():
    source = EXAMPLES / "gapminder.csv"
    fit = Fit.of(source.read_bytes(), chains=2)
    means = dict(pl.read_csv(source).group_by("continent").agg(pl.col("lifeExp").mean()).rows())  # from 49 to 74
    assert keys_of(fit) == (["country"], "year")
    assert {name: fit.expect("lifeExp", continent=name).mean for name in means} == pytest.approx(means, abs=3)


def test_meaningless_keys_change_nothing():
    rng = np.random.default_rng(0)
    truth = {
        "day": days(400),
        "batch": rng.integers(40, size=400),
        "x": rng.normal(size=400),
        "y": rng.normal(size=400),
    }
    found, told = (
        fitted(truth, {"y": np.arange(400) % 7 == 0}, **own) for own in [{}, {"group": "batch", "time": "day"}]
    )
    assert keys_of(found) == ([], None) and error(told, truth, "y") < 1.05 * error(found, truth, "y")
    assert not isinstance(told.model.posterior.mixture, PanelMixture)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"group": "cod"}, "Did you mean 'code'"),
        ({"group": "code", "time": "code"}, "twice"),
        ({"time": "kind"}, "'kind' is categorical"),
    ],
)
def test_keys_that_cannot_work_are_refused_by_name(options, named):
    with pytest.raises(BadInput, match=named):
        fitted(TRUTH | {"kind": np.array(list("abc"))[np.arange(600) % 3]}, {}, **options)


def test_a_constant_that_a_group_never_gave_does_not_throw_the_rest_of_its_rows():
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(40), 5)
    age = rng.normal(50, 10, 40).round(1)[group]
    x, noise = rng.normal(size=(2, 200))
    y = age / 10 + x + rng.normal(size=40)[group] + noise / 2
    columns = {"id": group, "t": np.arange(200) % 5, "age": np.where(group < 8, np.nan, age)}
    columns |= {name: np.where(rng.random(200) < 0.2, np.nan, cells) for name, cells in {"x": x, "y": y}.items()}
    for seed in (1, 2):
        assert abs(Fit.of(columns, group=["id"], time="t", seed=seed).drawn("x", 24)).max() < 6
