"""What HTTP clients other than ours do, and what ours must not."""

import gzip
import http.client
import json
import traceback

import pytest

import gmdi
from gmdi.errors import GmdiError
from tests.api.clients import AIRQUALITY, detail
from tests.harness import free_port

H2C = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AAEAAEAAAAIAAAAB"}
CITIES = "city,n\nŁódź,1\nPlzeň,2\n"


def test_bodies_that_come_with_an_offer_to_upgrade_arrive_whole_on_one_connection(service):
    connection, sockets = http.client.HTTPConnection("127.0.0.1", service.settings["port"]), set()
    long = AIRQUALITY + AIRQUALITY.partition(b"\n")[2] * 99
    for body, rows in [(AIRQUALITY, 153), (iter(AIRQUALITY.splitlines(True)), 153), (long, 15_300)]:
        connection.request("POST", "/v1/datasets", body, H2C)
        assert json.load(connection.getresponse())["rows"] == rows
        sockets.add(connection.sock)
    assert len(sockets) == 1


def test_head_answers_as_get_does_with_no_body(service):
    fit = f"/v1/fits/{service.fit(AIRQUALITY)['id']}"
    for path in ["/", "/docs", "/metrics", "/v1/fits/none", fit, f"{fit}/imputed", f"{fit}/imputations?m=200"]:
        head, get = service.http.head(path), service.http.get(path)
        assert (head.status_code, head.headers["content-type"]) == (get.status_code, get.headers["content-type"])
        assert head.content == b""
    assert service.http.head(fit).headers["content-length"] == service.http.get(fit).headers["content-length"]
    assert service.http.head("/v1/pool").status_code == 405


def test_json_may_be_gzipped_within_the_limit_or_in_a_charset(service):
    def post(body, **headers):
        return service.http.post("/v1/pool", content=body, headers={k.replace("_", "-"): v for k, v in headers.items()})

    query = json.dumps({"estimates": [[1], [2]], "variances": [[1], [1]], "terms": ["é"]}, ensure_ascii=False)
    assert post(gzip.compress(query.encode()), content_encoding="gzip").json()["terms"][0]["term"] == "é"
    assert (
        post(query.encode("cp1252"), content_type="application/json; charset=cp1252").json()["terms"][0]["term"] == "é"
    )
    assert "GMDI_MAX_JSON_BYTES" in detail(post(gzip.compress(b" " * 10**7), content_encoding="gzip"), 413)
    assert "damaged" in detail(post(gzip.compress(query.encode())[:-9], content_encoding="gzip"), 400)


@pytest.mark.parametrize("encoding", ["iso-8859-2", "utf-8", "utf-16"])
def test_a_charset_is_used_unless_the_bytes_show_better(service, encoding):
    body, label = CITIES.encode(encoding), "text/csv; charset=ISO-8859-2"
    for request in ({"content": body, "headers": {"Content-Type": label}}, {"files": {"file": ("a.csv", body, label)}}):
        dataset = service.http.post("/v1/datasets", **request).json()
        assert set(dataset["columns"][0]["levels"]) == {"Łódź", "Plzeň"} and dataset["warnings"] == []


@pytest.mark.parametrize(
    ("name", "charset", "encoding"),
    [("название", "UTF-16LE", "utf-16-le"), ("имя", "utf-32be", "utf-32-be"), ("ชื่อ", "windows-874", "cp874")],
)
def test_a_charset_is_known_by_its_usual_name(service, name, charset, encoding):
    headers = {"Content-Type": f"text/csv; charset={charset}"}
    dataset = service.http.post("/v1/datasets", content=f"{name},b\n1,2\n".encode(encoding), headers=headers).json()
    assert dataset["columns"][0]["name"] == name


def test_a_quality_of_zero_means_never(service):
    def ask(accept):
        return service.http.get(f"/v1/datasets/{dataset['id']}/rows", headers={"Accept": accept})

    dataset = service.upload(AIRQUALITY)
    assert ask("text/csv;q=0, */*").headers["content-type"] == "application/json"
    assert ask("application/json; q=0.0").headers["content-type"].startswith("text/csv")
    assert "Accept" in detail(ask("text/html, */*;q=0"), 406)


@pytest.mark.parametrize(
    ("url", "key"),
    [
        ("http://{host}", "sesame\n"),
        ("http://{host}", "sesame\nsesame"),
        ("http://{host}", "sesamé-sesame"),
        ("http://me:sesame@{host}", None),
        ("me:sesame@{host}", None),
        ("http://me:sesame/1@{host}", None),
        ("http://127.0.0.1:1/sesame@{host}", None),
    ],
)
def test_no_error_of_the_client_shows_a_secret(url, key):
    with pytest.raises(GmdiError) as caught:
        gmdi.Client(url.format(host=f"127.0.0.1:{free_port()}"), key).get_fit("any")
    assert "sesame" not in "".join(traceback.format_exception(caught.value)) and caught.value.__context__ is None


def test_the_client_trims_its_key_and_takes_no_proxy_to_loopback(guarded, monkeypatch):
    for name in ("NO_PROXY", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{free_port()}")
    for url in (guarded.url, guarded.url.replace("127.0.0.1", "127.1")):
        assert gmdi.Client(url, "blue-secret\n").pool([[2], [2]], [[1], [1]])[0]["estimate"] == 2
