"""A service with no workers, on a Redis that the tests stop and fill."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.api.clients import SMALL, bearer, detail, metric
from tests.harness import RedisServer, Service, eventually

OWNERS = ["main", "queue", "rate", "waits", "one-call"]


@pytest.fixture(scope="module")
def redis_server(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as running:
        yield running


@pytest.fixture(scope="module")
def idle(tmp_path_factory, redis_server):
    settings = {"api_keys": ",".join(OWNERS), "max_queued_fits": 3, "max_requests_per_minute": 100}
    with Service(tmp_path_factory.mktemp("idle"), redis_url=redis_server.url, workers=0, **settings) as running:
        running.http.headers.update(bearer("main"))
        yield running


def test_with_no_worker_the_service_lives_but_is_not_ready(idle):
    assert idle.http.get("/healthz").status_code == 200
    assert "worker" in detail(idle.http.get("/readyz"), 503)


def test_one_call_that_outlasts_its_wait_gives_a_fit_that_has_no_answers_yet(idle):
    response = idle.http.post("/v1/impute", content=SMALL, params={"wait": 0.01})
    fit = response.headers["location"]
    assert (response.status_code, response.json()["status"]) == (202, "queued")
    assert metric(idle, "gmdi_queued_jobs") >= 1
    assert "queued" in detail(idle.http.get(f"{fit}/imputed"), 409)
    assert idle.http.post(f"{fit}/cancel").json()["status"] == "cancelled"
    assert "cancelled" in detail(idle.http.post(f"{fit}/validations"), 409)


def test_more_waits_than_there_are_threads_hold_up_nothing(idle):
    own = bearer("waits")
    fit = idle.http.post("/v1/impute", content=SMALL, params={"wait": 0}, headers=own).headers["location"]
    with ThreadPoolExecutor(50) as pool:
        waits = [pool.submit(idle.http.get, fit, params={"wait": 60}, headers=own) for _ in range(50)]
        eventually(lambda: all(wait.running() for wait in waits))
        idle.http.post(f"{fit}/cancel", headers=own)
        assert {wait.result().json()["status"] for wait in waits} == {"cancelled"}


def test_an_owner_with_too_many_queued_fits_is_told_to_wait(idle):
    own = bearer("queue")
    *accepted, refused = (idle.http.post("/v1/impute?wait=0", content=SMALL, headers=own) for _ in range(4))
    assert "GMDI_MAX_QUEUED_FITS" in detail(refused, 429) and int(refused.headers["retry-after"]) > 0
    assert len(idle.http.get("/v1/datasets", headers=own).json()["items"]) == 3
    idle.http.delete(accepted[0].headers["location"], headers=own)
    assert idle.http.post("/v1/impute?wait=0", content=SMALL, headers=own).status_code == 202


def test_one_owners_request_rate_does_not_slow_another(idle):
    *served, refused = (idle.http.get("/v1/fits", headers=bearer("rate")) for _ in range(101))
    assert {response.status_code for response in served} == {200}
    assert "GMDI_MAX_REQUESTS_PER_MINUTE" in detail(refused, 429) and 0 < int(refused.headers["retry-after"]) <= 60
    assert idle.http.get("/v1/fits").status_code == 200


def test_a_full_redis_is_507_and_can_still_be_read_and_emptied(idle, redis_server):
    dataset = idle.upload(SMALL)
    redis_server.client.config_set("maxmemory", 1)
    try:
        assert "full" in detail(idle.http.post("/v1/datasets", content=SMALL), 507)
        assert "full" in detail(idle.http.post("/v1/fits", json={"dataset_id": dataset["id"]}), 507)
        assert idle.http.get(f"/v1/datasets/{dataset['id']}/rows").content == SMALL
        assert idle.http.delete(f"/v1/datasets/{dataset['id']}").status_code == 204
    finally:
        redis_server.client.config_set("maxmemory", 0)
    idle.upload(SMALL)


def test_an_absent_redis_is_503_until_it_is_back(idle, redis_server):
    dataset = f"/v1/datasets/{idle.upload(SMALL)['id']}"
    redis_server.kill()
    try:
        for response in (idle.http.get(dataset), idle.http.get("/readyz")):
            assert "Redis" in detail(response, 503) and int(response.headers["retry-after"]) > 0
        assert idle.http.get("/healthz").status_code == 200
        assert "gmdi_redis_up 0" in idle.http.get("/metrics").text
    finally:
        redis_server.start()
    assert idle.http.get(f"{dataset}/rows").content == SMALL


def test_a_probe_may_use_head(idle):
    assert [idle.http.head(path).status_code for path in ("/healthz", "/readyz")] == [200, 503]


def test_one_call_whose_fit_is_cancelled_says_where_the_fit_is(idle):
    own = bearer("one-call")
    with ThreadPoolExecutor() as pool:
        call = pool.submit(idle.http.post, "/v1/impute", content=SMALL, headers=own)
        (fit,) = eventually(lambda: idle.http.get("/v1/fits", headers=own).json()["items"])
        idle.http.post(f"/v1/fits/{fit['id']}/cancel", headers=own)
    assert "cancelled" in detail(call.result(), 409)
    assert call.result().headers["content-location"] == f"/v1/fits/{fit['id']}"
