"""A fit's record says what was fitted, at every door, and the report's methods say no more than it does."""

import numpy as np
import polars as pl
import pytest

import gmdi
from gmdi.errors import BadInput
from tests.panels.tables import as_csv, followed_up
from tests.test_report import report

KEYS = {"group": "code", "time": "visit"}
QUICK = {"seed": 1, "chains": 2, "discover": False}
CLAIMS = ["random effects", "random slopes", "serial dependence", "common to all groups", "jumps in level"]
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def interacting(rows=400):
    rng = np.random.default_rng(0)
    dose, age, noise = rng.normal(size=(3, rows))
    return {
        "dose": dose,
        "age": age,
        "response": 1.5 * dose * age + 0.5 * noise,
        "income": rng.lognormal(3, 1, rows),
        "smoker": rng.integers(2, size=rows),
        "town": rng.choice(["Ayr", "Bath", "Cork"], rows),
    }


INTERACTING = as_csv(interacting(), response=np.arange(400) % 7 == 0)


@pytest.fixture(scope="module")
def with_terms(service):
    return service.fit(INTERACTING, **QUICK)


@pytest.fixture(scope="module")
def with_layers(service):
    return service.fit(as_csv(followed_up(), mood=np.arange(720) % 7 == 0), **KEYS, **QUICK)


def test_it_has_each_columns_scale_the_terms_and_the_rows(with_terms):
    model = with_terms["model"]
    scales = {each["column"]: each["scale"] for each in model["scales"]}
    assert list(scales) == list(interacting())
    assert [scales[name] for name in ("dose", "income", "smoker", "town")] == ["linear", "log", "ordered", "unordered"]
    assert {"outcome": "response", "inputs": ["dose", "age"], "coefficients": 1} in model["terms"]
    assert model["layers"] == []
    assert model["rows"] == {"table": 400, "fitted": 400}
    assert len(model["components"]) == QUICK["chains"]


def test_it_says_how_many_rows_of_a_sampled_table_were_fitted(service):
    table = as_csv({"x": np.random.default_rng(0).normal(size=500)}, x=np.arange(500) % 7 == 0)
    assert service.fit(table, subsample=200, **QUICK)["model"]["rows"] == {"table": 500, "fitted": 200}


def test_a_column_is_listed_with_only_the_processes_that_it_has(with_layers):
    layers = with_layers["model"]["layers"]
    processes = {name: set(layer["processes"]) for layer in layers for name in layer["columns"]}
    assert all((layer["group"], layer["period"]) == (["code"], None) for layer in layers)
    assert processes.keys() == {"pressure", "mood"}
    assert processes["pressure"] == {"level"}
    assert "fast" in processes["mood"]


def test_the_client_the_library_and_a_model_file_show_what_the_api_does(service, with_terms, tmp_path):
    (tmp_path / "table.csv").write_bytes(INTERACTING)
    local = gmdi.fit(tmp_path / "table.csv", **QUICK)
    local.save(tmp_path / "fit.gmdi")
    with gmdi.Client(service.url) as client:
        assert client.get_fit(with_terms["id"]).model == with_terms["model"]
    assert local.model == with_terms["model"]
    assert gmdi.load(tmp_path / "fit.gmdi").model == with_terms["model"]


def test_it_cannot_be_sent_back(service, with_terms):
    model = with_terms["model"]
    answer = service.http.post("/v1/fits", json={"dataset_id": with_terms["dataset_id"], "model": model})
    assert answer.status_code == 422 and "model" in answer.json()["detail"]
    frame = pl.read_csv(INTERACTING)
    with pytest.raises(BadInput, match="model"):
        gmdi.fit(frame, model=model)
    with gmdi.Client(service.url) as client, pytest.raises(gmdi.ServiceError, match="model"):
        client.fit(frame, model=model)


def test_the_methods_name_the_terms(service, with_terms):
    text = report(service, with_terms).text
    assert "The components shared a regression of response on" in text and "dose × age" in text
    assert not any(claim in text for claim in CLAIMS)


def test_the_methods_claim_each_process_only_for_the_columns_that_have_it(service, with_layers):
    text = report(service, with_layers).text
    assert "random effects for code (in pressure and mood)" in text
    assert "serial dependence over visit (in mood)" in text


def test_the_methods_claim_no_serial_dependence_for_a_time_that_got_no_layer(service):
    table = {name: cells for name, cells in followed_up().items() if name != "mood"}
    text = report(service, service.fit(as_csv(table, pressure=np.arange(720) % 7 == 0), **KEYS, **QUICK)).text
    assert [claim for claim in CLAIMS if claim in text] == ["random effects"]


def test_the_methods_claim_nothing_for_a_group_and_a_time_that_got_no_layer(service):
    table = {name: followed_up()[name] for name in ("code", "visit", "pulse")}
    fit = service.fit(as_csv(table, pulse=np.arange(720) % 7 == 0), **KEYS, **QUICK)
    text = report(service, fit).text
    assert (fit["structure"]["group"], fit["model"]["layers"]) == (["code"], [])
    assert "No layer was fitted for code and visit" in text
    assert not any(claim in text for claim in CLAIMS)
