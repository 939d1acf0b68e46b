"""A store that format 1 wrote still gives the answers that it gave then."""

import json
import shutil

import pytest

from tests.store.format_1 import ANSWERS, STORE, ask


def assert_keeps(answer, kept, where):
    """Fields may be added. Another processor may change last digits, and with them a filled cell's rounding."""
    if isinstance(kept, dict):
        for name, value in kept.items():
            assert_keeps(answer[name], value, f"{where}.{name}")
    elif isinstance(kept, list):
        for index, (one, other) in enumerate(zip(answer, kept, strict=True)):
            assert_keeps(one, other, f"{where}[{index}]")
    else:
        assert answer == (pytest.approx(kept, rel=1e-3, abs=1e-9) if isinstance(kept, float) else kept), where


def test_its_fits_answer_as_they_did_and_its_queued_fit_runs(start_service, tmp_path):
    shutil.copy(STORE, tmp_path / "appendonly.aof")
    service, kept = start_service(data_dir=tmp_path), json.loads(ANSWERS.read_text())
    for each in kept["answers"]:
        assert_keeps(ask(service, each["path"], each["body"]), each["answer"], each["path"])
    assert service.ended({"id": kept["queued"]})["status"] == "succeeded"
