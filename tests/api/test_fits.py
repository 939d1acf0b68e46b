import json

import pytest

from tests.api.clients import AIRQUALITY, SMALL, detail, frame


def test_a_fit_is_followed_at_its_location_and_reports_the_seed_that_it_picked(service):
    accepted = service.http.post("/v1/fits", json={"dataset_id": service.upload(SMALL)["id"]})
    fit = service.http.get(accepted.headers["location"], params={"wait": 60}).json()
    assert accepted.status_code == 202
    assert (fit["status"], fit["progress"], fit["method"], fit["error"]) == ("succeeded", 1, "adaptive", None)
    again = service.fit(SMALL, seed=fit["seed"])
    assert len({service.http.get(f"/v1/fits/{each['id']}/imputations").content for each in (fit, again)}) == 1


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"sead": 1}, "sead"),
        ({"method": "mice"}, "method"),
        ({"columns": {"z": {"min": 0}}}, "'z'"),
        ({"columns": {"x": {"min": 5}}}, "row 0"),
        ({"knots": 5}, "knots"),
    ],
)
def test_options_that_cannot_work_are_refused_at_submission(service, options, named):
    body = {"dataset_id": service.upload(SMALL)["id"], **options}
    assert named in detail(service.http.post("/v1/fits", json=body), 422)


def test_one_call_gives_what_the_steps_give(service, air):
    response = service.http.post("/v1/impute", content=AIRQUALITY, params={"seed": 1})
    assert not frame(response).isna().any().any()
    assert response.content == service.http.get(f"{air}/imputed").content
    assert response.content == service.http.get(f"{response.headers['content-location']}/imputed").content


def test_one_call_reports_its_warnings_in_a_header(service):
    table = "x,y,température\n" + "".join(f"{i}.5,{i % 5}.5,\n" for i in range(20))
    warnings = json.loads(service.http.post("/v1/impute", content=table).headers["gmdi-warnings"])
    assert "température" in [warning["column"] for warning in warnings]


def test_one_call_that_is_refused_leaves_no_dataset(guarded):
    before = guarded.http.get("/v1/datasets").json()
    detail(guarded.http.post("/v1/impute", content="a,b\nx,p\ny,q\nx,\n", params={"method": "tbmde"}), 422)
    assert guarded.http.get("/v1/datasets").json() == before


def test_a_validation_is_followed_like_a_fit(service):
    fit = f"/v1/fits/{service.fit(SMALL)['id']}"
    accepted = service.http.post(f"{fit}/validations")
    validation = service.http.get(accepted.headers["location"], params={"wait": 60}).json()
    assert accepted.status_code == 202 and validation["status"] == "succeeded"
    assert all(column["error"] < column["baseline_error"] for column in validation["report"]["methods"][0]["columns"])
    assert service.http.post(f"{accepted.headers['location']}/cancel").json() == validation
    service.http.delete(fit)
    detail(service.http.get(accepted.headers["location"]), 404)


def test_a_retried_post_gives_what_the_first_one_made(service):
    def twice(path, **sending):
        first, second = (service.http.post(path, headers={"Idempotency-Key": "retried"}, **sending) for _ in range(2))
        assert first.is_success and second.status_code == first.status_code, second.text
        (address,) = {each.headers.get("location") or each.headers["content-location"] for each in (first, second)}
        return address

    dataset = service.http.get(twice("/v1/datasets", content=SMALL)).json()
    fit = twice("/v1/fits", json={"dataset_id": dataset["id"]})
    service.http.get(fit, params={"wait": 60})
    twice(f"{fit}/validations", json={})
    assert twice("/v1/impute", content=SMALL) != fit


def test_an_idempotency_key_is_refused_for_another_request_and_the_first_is_unharmed(service):
    key = {"Idempotency-Key": "reused"}
    first = service.http.post("/v1/impute", content=SMALL, params={"seed": 1}, headers=key)
    for other in ({"content": SMALL, "params": {"seed": 2}}, {"content": AIRQUALITY, "params": {"seed": 1}}):
        assert "Idempotency-Key" in detail(service.http.post("/v1/impute", headers=key, **other), 422)
    assert service.http.get(f"{first.headers['content-location']}/imputed").content == first.content


def test_one_call_takes_rules(service):
    rules = ["Ozone <= 170", '{"if": "Temp > 95", "then": "Wind < 12"}']
    response = service.http.post("/v1/impute", content=AIRQUALITY, params={"rules": rules, "discover": False})
    used = service.http.get(response.headers["content-location"]).json()["structure"]["rules"]
    assert [own["rule"] for own in used] == [rules[0], json.loads(rules[1])]
    for params, named in [
        ({"rules": '{"when": 1}'}, "`if` and `then`"),
        ({"rules": "a>0", "method": "gmdi"}, "`rules`"),
    ]:
        assert named in detail(service.http.post("/v1/impute", content=AIRQUALITY, params=params), 422)


def test_one_call_takes_a_repeated_time(service):
    params = {"time": ["Month", "Day"], "discover": False, "method": "adaptive", "seed": 3}
    response = service.http.post("/v1/impute", content=AIRQUALITY, params=params).raise_for_status()
    fit = service.http.get(response.headers["content-location"]).json()
    assert (fit["structure"]["time"], fit["seed"]) == (["Month", "Day"], 3)
    assert "'seed'" in detail(service.http.post("/v1/impute", content=AIRQUALITY, params={"seed": -1}), 422)
