import io
import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from tests.api.clients import AIRQUALITY, PENGUINS, detail, frame

AIR = pd.read_csv(io.BytesIO(AIRQUALITY))


def test_cells_are_the_gaps_with_the_values_that_fill_them(service, air):
    imputed, cells = (frame(service.http.get(f"{air}/{route}")) for route in ("imputed", "cells"))
    assert imputed.astype(float).where(AIR.notna()).equals(AIR.astype(float))
    assert sorted(zip(cells["row"], cells["column"], strict=True)) == sorted(AIR.isna().stack().loc[lambda s: s].index)
    assert [imputed.loc[cell.row, cell.column] for cell in cells.itertuples()] == list(cells["value"])
    narrower = frame(service.http.get(f"{air}/cells", params={"level": 0.5}))
    assert (narrower["predictive_upper"] < cells["predictive_upper"]).all()


@pytest.mark.parametrize(("offset", "limit"), [(4, 2), (0, 3), (100, 1000), (153, 5)])
def test_a_window_is_those_data_rows_of_the_whole_answer(service, air, offset, limit):
    def records(route, **window):
        return service.http.get(f"{air}/{route}", params={"format": "json", **window}).json()

    assert records("imputed", offset=offset, limit=limit) == records("imputed")[offset : offset + limit]
    expected = [pytest.approx(cell) for cell in records("cells") if offset <= cell["row"] < offset + limit]
    assert records("cells", offset=offset, limit=limit) == expected


def test_imputations_are_stacked_after_the_incomplete_table(service, air):
    stacked = frame(service.http.get(f"{air}/imputations", params={"m": 2, "include": True}))
    assert list(stacked) == [".imp", ".id", *AIR]
    assert list(stacked[".id"]) == 3 * list(range(1, 154))
    assert stacked["Ozone"].isna().groupby(stacked[".imp"]).sum().to_dict() == {0: 37, 1: 0, 2: 0}


def test_a_shift_moves_only_that_columns_imputations(service, air):
    plain = frame(service.http.get(f"{air}/imputations", params={"m": 1}))
    shifted = frame(service.http.get(f"{air}/imputations", params={"m": 1, "shift": "Ozone:10"}))
    assert shifted.equals(plain.assign(Ozone=plain["Ozone"] + 10 * AIR["Ozone"].isna()))


@pytest.mark.parametrize("shift", ["Ozone", "10", "Ozone:ten", "Ozone:nan", "Smog:1", ["Ozone:1", "Ozone:2"]])
def test_a_shift_that_makes_no_sense_is_refused(service, air, shift):
    detail(service.http.get(f"{air}/imputations", params={"shift": shift}), 422)


def test_a_new_row_is_completed_with_its_expectation(service, air):
    response = service.http.post(f"{air}/impute", json=[{"Wind": None, "Temp": 90}])
    question = {"targets": ["Wind"], "given": [{"Temp": 90}]}
    expected = service.http.post(f"{air}/expectation", json=question).json()["results"][0]["Wind"]["mean"]
    assert frame(response).to_dict("records") == [{"Wind": pytest.approx(expected, rel=1e-3), "Temp": 90}]
    assert "gmdi-warnings" not in response.headers


def test_a_score_is_the_log_of_the_density(service, air):
    density = service.http.post(f"{air}/density", json={"grid": {"Wind": [5.1, 12.3]}}).json()["density"]
    scores = frame(service.http.post(f"{air}/score", content="Wind\n5.1\n12.3\n"))
    np.testing.assert_allclose(scores["log_density"], np.log(density), rtol=1e-3)


def test_an_unseen_level_in_new_rows_is_kept_and_reported(service):
    fit = f"/v1/fits/{service.fit(PENGUINS, chains=1, burn_in=5, sweeps=5)['id']}"
    responses = [service.http.post(f"{fit}/{route}", content="species,sex\n皇帝,\n") for route in ("impute", "score")]
    assert frame(responses[0]).loc[0, "species"] == "皇帝"
    for response in responses:
        (warning,) = json.loads(response.headers["gmdi-warnings"])
        assert warning["column"] == "species" and "皇帝" in warning["message"]


def test_samples_hold_what_is_given(service, air):
    rows = frame(service.http.post(f"{air}/sample", json={"n": 7, "given": {"Temp": 90}}))
    assert list(rows["Temp"]) == [90] * 7 and rows["Wind"].nunique() > 1


def test_draws_are_the_same_in_json_and_npz(service, air):
    listed = service.http.get(f"{air}/draws").json()
    with np.load(io.BytesIO(service.http.get(f"{air}/draws", params={"format": "npz"}).content)) as archive:
        assert listed == {name: archive[name].tolist() for name in archive}


def test_pooling_a_fit_is_pooling_regressions_on_its_imputations(service, air):
    tables = frame(service.http.get(f"{air}/imputations", params={"m": 3})).groupby(".imp")
    fits = [smf.ols("Ozone ~ Temp", table).fit() for _, table in tables]
    own = {
        "estimates": [list(fit.params) for fit in fits],
        "variances": [list(fit.bse**2) for fit in fits],
        "terms": ["(Intercept)", "Temp"],
        "df_complete": 151,
    }
    pooled = service.http.post(f"{air}/pool", json={"outcome": "Ozone", "predictors": ["Temp"], "m": 3}).json()
    assert pooled["terms"] == [pytest.approx(term) for term in service.http.post("/v1/pool", json=own).json()["terms"]]


def test_diagnostics_count_each_columns_imputed_cells(service, air):
    columns = service.http.get(f"{air}/diagnostics").json()["columns"]
    assert {column["column"]: column["imputed_cells"] for column in columns} == AIR.isna().sum().to_dict()


def test_a_sample_needs_no_body(service, air):
    assert len(frame(service.http.post(f"{air}/sample"))) == 1000


def test_diagnostics_cover_every_column_of_a_mixed_table(service):
    answer = service.http.get(f"/v1/fits/{service.fit(PENGUINS)['id']}/diagnostics").raise_for_status().json()
    assert len(answer["columns"]) == 8
    assert [column["column"] for column in answer["columns"] if column["ks"]] == ["bill_length_mm", "bill_depth_mm"]
