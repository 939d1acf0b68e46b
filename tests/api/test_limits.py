"""Each limit trips before the memory is spent: the API runs with little more than it has at rest."""

import gzip
import http.client
import io
import itertools
import json
import sys
import zipfile

import polars as pl
import psutil
import pytest

from tests.api.clients import LIMITS, bearer, detail

HEADROOM = 2**28
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux can cap a running process")


@pytest.fixture(scope="module", autouse=True)
def _memory_cap(guarded, guarded_air):
    guarded.http.get(f"{guarded_air}/imputed", params={"format": "parquet"})  # starts the threads that it keeps
    api = psutil.Process(guarded.process.pid)
    before = api.rlimit(psutil.RLIMIT_DATA)
    api.rlimit(psutil.RLIMIT_DATA, (api.memory_info().data + HEADROOM, before[1]))
    yield
    assert guarded.http.get(f"{guarded_air}/imputed").status_code == 200
    api.rlimit(psutil.RLIMIT_DATA, before)


def gzip_of_a_gigabyte():
    return gzip.compress(b"a,b\n") + 1024 * gzip.compress(b"1,2\n" * 2**18)


def workbook_that_unpacks_past_the_limit():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
        archive.writestr("xl/worksheets/sheet1.xml", b" " * (LIMITS["max_decompressed_bytes"] + 1))
    return buffer.getvalue()


def parquet_of(values):
    buffer = io.BytesIO()
    pl.select(a=values).write_parquet(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("table", "setting"),
    [
        (lambda: itertools.repeat(b"1,2\n" * 2**16, 40), "UPLOAD_BYTES"),
        (gzip_of_a_gigabyte, "DECOMPRESSED_BYTES"),
        (workbook_that_unpacks_past_the_limit, "DECOMPRESSED_BYTES"),
        (
            lambda: parquet_of(pl.repeat("x" * 20_000, 50_000)),
            "DECOMPRESSED_BYTES",
        ),
        (lambda: b"a\n" + b"1\n" * 4_000_000, "ROWS"),
        (lambda: b"[" + b'{"a":1},' * 110_000 + b"{}]", "ROWS"),
        (lambda: parquet_of(pl.repeat(True, 50_000_000)), "ROWS"),
        (lambda: b"a," * 2_000_000 + b"a\n1\n", "COLUMNS"),
        (lambda: json.dumps([{f"c{i}": 1} for i in range(50_000)]), "COLUMNS"),
        (lambda: b"[" * 200_000, "JSON_DEPTH"),
    ],
)
def test_a_table_past_a_limit_is_refused_with_its_setting(guarded, table, setting):
    assert f"GMDI_MAX_{setting}" in detail(guarded.http.post("/v1/datasets", content=table()), 413)


@pytest.mark.parametrize("route", ["impute", "score"])
def test_new_rows_have_the_same_limits(guarded, guarded_air, route):
    response = guarded.http.post(f"{guarded_air}/{route}", content=b"Wind\n" + b"1\n" * 100_001)
    assert "GMDI_MAX_ROWS" in detail(response, 413)


@pytest.mark.parametrize(("path", "setting"), [("/v1/datasets", "UPLOAD_BYTES"), ("/v1/fits", "JSON_BYTES")])
def test_a_declared_length_past_the_limit_is_refused_before_any_of_the_body(guarded, path, setting):
    connection = http.client.HTTPConnection("127.0.0.1", guarded.settings["port"], timeout=60)
    connection.request("POST", path, headers=bearer("red-secret-1") | {"Content-Length": str(10**12)})
    response = connection.getresponse()
    assert response.status == 413 and f"GMDI_MAX_{setting}" in json.load(response)["detail"]
    connection.close()


@pytest.mark.parametrize(
    ("route", "body", "setting"),
    [
        ("density", {"grid": {name: {"points": 10**9} for name in ("Wind", "Ozone")}}, "GRID_POINTS"),
        ("density", {"grid": {name: list(range(1000)) for name in ("Wind", "Ozone", "Temp")}}, "GRID_POINTS"),
        ("expectation", {"targets": ["Wind"], "given": [{}] * 80_000}, "GRID_POINTS"),
        ("sample", {"n": 10**400}, "SAMPLES"),
        ("pool", {"outcome": "Ozone", "m": 10**9}, "IMPUTATIONS"),
        ("imputations?m=1000000000", None, "IMPUTATIONS"),
    ],
)
def test_a_question_past_a_limit_is_refused_with_its_setting(guarded, guarded_air, route, body, setting):
    response = guarded.http.request("POST" if body else "GET", f"{guarded_air}/{route}", json=body)
    assert f"GMDI_MAX_{setting}" in detail(response, 422)


@pytest.mark.parametrize(
    ("options", "setting"),
    [
        ({"sweeps": 10**9}, "SWEEPS"),
        ({"sweeps": 500_000, "thin": 1, "chains": 64}, "FIT_BYTES"),
        ({"burn_in": 900_000, "chains": 64}, "FIT_SECONDS"),
    ],
)
def test_a_fit_past_a_limit_is_refused_with_its_setting(guarded, guarded_air, options, setting):
    body = {"dataset_id": guarded.http.get(guarded_air).json()["dataset_id"], **options}
    assert f"GMDI_MAX_{setting}" in detail(guarded.http.post("/v1/fits", json=body), 422)


def test_json_that_is_deep_or_wrong_throughout_is_refused_cheaply(guarded, guarded_air):
    assert "recursion" in detail(guarded.http.post("/v1/fits", content=b"[" * 200_000), 400)
    assert "Wind" in detail(guarded.http.post(f"{guarded_air}/density", json={"grid": {"Wind": [[]] * 80_000}}), 422)


def test_an_object_with_more_keys_than_there_can_be_columns_is_refused(guarded):
    body = {"dataset_id": "x", "columns": {"Wind": dict.fromkeys(map(str, range(20_000)), 1)}}
    assert "GMDI_MAX_COLUMNS" in detail(guarded.http.post("/v1/fits", json=body), 413)


def test_a_large_sample_is_streamed_within_the_cap(guarded, guarded_air):
    with guarded.http.stream("POST", f"{guarded_air}/sample", json={"n": 300_000}) as response:
        assert sum(block.count(b"\n") for block in response.iter_bytes()) == 300_001
