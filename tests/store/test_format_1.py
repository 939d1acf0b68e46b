"""Stores that format 1 wrote still give the answers that they gave then. Their files are never written again.

`format_1` has a fit by each model, a validation and a queued fit. `format_1_spread` has a fit with point masses and
bounds, with its draws, and a fit whose chains were spread over the workers and were half done.
"""

import json
import shutil
from pathlib import Path

import pytest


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


@pytest.mark.parametrize("name", ["format_1", "format_1_spread"])
def test_its_fits_answer_as_they_did_and_its_unfinished_fit_runs(start_service, tmp_path, name):
    shutil.copy(Path(__file__).with_name(f"{name}.rdb"), tmp_path / "appendonly.aof")
    service, kept = start_service(data_dir=tmp_path), json.loads(Path(__file__).with_name(f"{name}.json").read_text())
    for each in kept["answers"]:
        answer = service.http.request("POST" if each["body"] else "GET", each["path"], json=each["body"])
        assert_keeps(answer.raise_for_status().json(), each["answer"], each["path"])
    assert service.ended({"id": kept["queued"]})["status"] == "succeeded"
    assert service.http.get(f"/v1/fits/{kept['queued']}/imputed").status_code == 200
