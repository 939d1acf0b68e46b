import re

import pytest

from gmdi.app.api import create_app
from gmdi.settings import Settings
from tests.api.clients import SMALL, bearer, detail, in_process, metric
from tests.harness import eventually


def logged(service, response):
    request_id = response.headers["x-request-id"]
    return eventually(lambda: [entry for entry in service.entries() if entry.get("request_id") == request_id])[-1]


def test_a_request_is_logged_with_its_id_and_its_fits(guarded):
    response = guarded.http.post("/v1/impute", content=SMALL, headers={"X-Request-Id": "from-the-proxy"})
    fit_id = response.headers["content-location"].rpartition("/")[2]
    expected = {"request_id": "from-the-proxy", "fit_id": fit_id, "route": "/v1/impute", "status": 200, "owner": "red"}
    assert expected.items() <= logged(guarded, response).items()
    assert logged(guarded, guarded.http.get(f"/v1/fits/{fit_id}/cells"))["fit_id"] == fit_id


def test_a_request_id_that_is_not_plain_is_replaced(service):
    response = service.http.get("/healthz", headers={"X-Request-Id": 'a", "level": "error'})
    assert re.fullmatch("[0-9a-f]{16}", response.headers["x-request-id"])


def test_logs_and_metrics_hold_no_keys_and_none_of_the_users_text(guarded, guarded_air):
    guarded.http.get("/v1/fits", headers=bearer("wrong-secret"))
    guarded.http.get("/v1/fits/private-path?private-name=private-value")
    guarded.http.get("/private-path")
    guarded.http.post("/v1/impute?name=private-name", content=SMALL.replace(b"x,", b"private-column,") + b"private,1\n")
    guarded.http.post(f"{guarded_air}/impute", content="Wind\nprivate-cell\n")
    logged(guarded, guarded.http.post(f"{guarded_air}/sample", json={"given": {"Wind": "private-cell"}}))
    assert not re.search("secret|private", guarded.log() + guarded.http.get("/metrics").text)


def test_metrics_count_requests_by_route_and_fits_by_their_end(guarded):
    def counts():
        requests = metric(guarded, "gmdi_requests_total", route="/v1/fits/{fit_id}", status="404")
        return requests, metric(guarded, "gmdi_fit_seconds_count"), metric(guarded, "gmdi_fits")

    before = counts()
    guarded.http.get("/v1/fits/absent")
    guarded.fit(SMALL)
    assert counts() == tuple(count + 1 for count in before)
    assert metric(guarded, "gmdi_workers") == 1 and metric(guarded, "gmdi_stored_bytes") > 0


@pytest.mark.anyio
async def test_a_fault_of_ours_is_a_problem_that_quotes_nothing_but_the_request_id(service, caplog):
    app = create_app(Settings(redis_url=service.redis_url, api_keys=[]))
    app.get("/fault")(lambda: float("a cell"))
    async with in_process(app) as client:
        response = await client.get("/fault")
    assert response.headers["x-request-id"] in detail(response, 500) and "a cell" not in response.text
    assert caplog.records[0].exc_info[0] is ValueError
