import re

import httpx
import pytest

from gmdi.app.api.access import Access
from gmdi.settings import Settings
from tests.api.clients import SMALL, bearer, detail


def operations(service):
    paths = service.http.get("/openapi.json").json()["paths"]
    return [(method.upper(), path) for path, methods in paths.items() for method in methods if path.startswith("/v1")]


@pytest.fixture
def stranger(guarded):
    with httpx.Client(base_url=guarded.url, trust_env=False) as client:
        yield client


def test_every_v1_route_needs_a_key(guarded, stranger):
    for method, path in operations(guarded):
        response = stranger.request(method, re.sub(r"{\w+}", "x", path), content=b"{")
        assert "Bearer" in detail(response, 401) and response.headers["www-authenticate"] == "Bearer"


@pytest.mark.parametrize(
    "authorization",
    [
        "Bearer",
        "Bearer red-secret-",
        "Bearer red-secret-11",
        "Bearer red:red-secret-1",
        "Basic blue-secret",
        b"Bearer \xe9",
    ],
)
def test_nearly_a_key_is_no_key(stranger, authorization):
    assert "secret" not in detail(stranger.get("/v1/fits", headers={"Authorization": authorization}), 401)


@pytest.mark.parametrize("path", ["/healthz", "/readyz", "/metrics", "/docs", "/"])
def test_health_docs_and_the_page_need_no_key(stranger, path):
    assert stranger.get(path, headers={"Host": "gmdi.example"}).status_code == 200


def test_anothers_ids_are_as_good_as_absent_on_every_route(guarded, guarded_air):
    fit, other = guarded.http.get(guarded_air).json(), bearer("blue-secret")
    validation = guarded.http.post(f"{guarded_air}/validations").json()
    ids = {"fit_id": fit["id"], "dataset_id": fit["dataset_id"], "validation_id": validation["id"]}
    for method, path in operations(guarded):
        if "{" in path:
            body = {"targets": ["y"]} if path.endswith("/expectation") else None
            detail(guarded.http.request(method, path.format(**ids), headers=other, json=body), 404)
    detail(guarded.http.post("/v1/fits", json={"dataset_id": fit["dataset_id"]}, headers=other), 404)
    assert [guarded.http.get(f"/v1/{noun}", headers=other).json()["items"] for noun in ("fits", "datasets")] == [[], []]
    assert guarded.http.get(f"{guarded_air}/imputed").status_code == 200


def test_an_owners_second_key_sees_what_the_first_made(guarded, guarded_air):
    assert guarded.http.get(f"{guarded_air}/imputed", headers=bearer("red-secret-2")).status_code == 200


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://elsewhere.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Host": "elsewhere.example"},
        {"Host": "elsewhere.example", "Origin": "http://elsewhere.example"},
        {"Host": "localhost.elsewhere.example"},
        {"Host": "127.0.0.1@elsewhere.example"},
        {"Host": "192.0.2.1"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Mode": "no-cors"},
    ],
)
def test_with_no_keys_another_sites_page_is_refused(service, headers):
    response = service.http.post("/v1/datasets", content=SMALL, headers=headers)
    assert "GMDI_API_KEYS" in detail(response, 403) and "access-control-allow-origin" not in response.headers


@pytest.mark.parametrize("host", ["localhost:8000", "LOCALHOST", "127.0.0.1:8000", "[::1]:8000"])
def test_with_no_keys_the_services_own_page_is_served(service, host):
    headers = {"Host": host, "Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}
    assert service.http.get("/v1/fits", headers=headers).status_code == 200


def test_an_open_service_answers_to_addresses_and_listed_names_only():
    access = Access(None, Settings(api_keys=[], allow_open=True, allowed_hosts="Api.example:8000"), None)
    hosts = ["192.0.2.1:8000", "api.example", "elsewhere.example"]
    assert [access.foreign({"host": host}, is_api=True) is None for host in hosts] == [True, True, False]
