"""Stores that earlier releases wrote still give the answers that they gave then. Their files are never written again.

| file | what it holds |
| --- | --- |
| `format_1` | A fit by each model, a validation and a queued fit. |
| `format_1_spread` | A fit with point masses and bounds, with its draws, and a spread fit that was half done. |
| `format_2` | Plain, panel, seasonal, ruled and censored fits, a validation, and spread fits half done and queued. |
| `format_2_blobs` | A fit, a validation and a half-done fit, with their tables in a blob store. |
"""

import json
import shutil
from pathlib import Path

import pytest

from gmdi.store import keys
from tests.harness import RedisServer
from tests.test_report import report

HERE = Path(__file__).parent
FORMAT_2_FITS = ["470c6d65f225b9a0bc3d0786", "1a88e549172df7fbd49d4648", "63d25b34348fe2a527386184"]


def assert_keeps(answer, kept, where):
    """Fields may be added. Another processor may change last digits, and with them a filled cell's rounding."""
    if isinstance(kept, dict):
        for name, value in kept.items():
            assert_keeps(answer[name], value, f"{where}.{name}")
    elif isinstance(kept, list):
        for index, (one, other) in enumerate(zip(answer, kept, strict=True)):
            assert_keeps(one, other, f"{where}[{index}]")
    elif where.endswith("].value") and str(kept).replace(".", "", 1).isdigit():  # a number that /cells gives as text
        assert float(answer) == pytest.approx(float(kept), rel=1e-3), where
    else:
        assert answer == (pytest.approx(kept, rel=1e-3, abs=1e-9) if isinstance(kept, float) else kept), where


def assert_answers_as_it_did(service, name):
    kept = json.loads((HERE / f"{name}.json").read_text())
    for each in kept["answers"]:
        answer = service.http.request("POST" if each["body"] else "GET", each["path"], json=each["body"])
        assert_keeps(answer.raise_for_status().json(), each["answer"], each["path"])
    for id in kept.get("unfinished") or [kept["queued"]]:
        assert service.ended({"id": id})["status"] == "succeeded"
        assert service.http.get(f"/v1/fits/{id}/imputed").status_code == 200


@pytest.mark.parametrize("name", ["format_1", "format_1_spread", "format_2"])
def test_its_fits_answer_as_they_did_and_its_unfinished_fits_run(start_service, tmp_path, name):
    shutil.copy(HERE / f"{name}.rdb", tmp_path / "appendonly.aof")
    assert_answers_as_it_did(start_service(data_dir=tmp_path), name)


def test_a_format_2_fit_has_no_model_in_its_record_but_its_report_names_its_layers(start_service, tmp_path):
    shutil.copy(HERE / "format_2.rdb", tmp_path / "appendonly.aof")
    service = start_service(data_dir=tmp_path, workers=0)
    plain, panel, seasonal = (service.record({"id": id}) for id in FORMAT_2_FITS)
    assert [fit["model"] for fit in (plain, panel, seasonal)] == [None] * 3
    assert "The model had" not in report(service, plain).text
    for claim in ["random effects for site", "serial dependence over year"]:
        assert claim in report(service, panel).text
    assert "a cycle of period" in report(service, seasonal).text
    assert "random effects" not in report(service, seasonal).text


def test_fits_whose_tables_are_in_a_blob_store_that_has_moved_answer_as_they_did(start_service, tmp_path):
    shutil.copy(HERE / "format_2_blobs.rdb", tmp_path / "dump.rdb")
    shutil.copytree(HERE / "format_2_blobs", tmp_path / "blobs")
    with RedisServer(tmp_path, appendonly="no") as server:
        server.client.delete(keys.BLOB_URL)
        service = start_service(redis_url=server.url, blob_url=f"file://{tmp_path}/blobs")
        assert_answers_as_it_did(service, "format_2_blobs")
        service.stop()
