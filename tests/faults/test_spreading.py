"""A fit's answers do not depend on how it was shared out."""

import io

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from gmdi.answers import imputed
from gmdi.fitting import FitOptions, fit
from gmdi.tables import Chunked, read_table
from tests.faults.conftest import ENDLESS, answers, horse_of
from tests.harness import EXAMPLES, Service


@pytest.fixture(scope="module")
def spreading(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("spreading"), workers=3, threads=1, spread_seconds=0) as running:
        yield running


def tasks(service, fit):
    return [each["task"] for each in service.entries() if each.get("fit_id") == fit["id"] and "attempt" in each]


@pytest.mark.parametrize(
    ("example", "options"),
    [
        ("penguins.csv", {}),
        ("airquality.csv", {"method": "gmdi", "knots": [10, 40]}),
        ("airquality.csv", {"method": "tbmde", "knots": 30}),
    ],
)
def test_many_jobs_on_three_workers_answer_as_one_job_on_threads_does(service, spreading, example, options):
    whole, spread = (each.fit(EXAMPLES / example, **options) for each in (service, spreading))
    assert tasks(service, whole) == ["fit_whole"]
    assert tasks(spreading, spread).count("run_subtask") > 1
    assert answers(spreading, spread) == answers(service, whole)
    assert spread["warnings"] == whole["warnings"]


def test_a_long_table_is_filled_in_chunks_as_one_thread_fills_it(spreading):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(130_000, 1)) + rng.normal(size=(130_000, 4))
    values[rng.random(values.shape) < 0.02] = np.nan
    pl.DataFrame(values, schema=list("abcd")).fill_nan(None).write_parquet(source := io.BytesIO())
    options = {"seed": 1, "subsample": 500, "chains": 2}

    record, seen = spreading.submit(spreading.upload(source.getvalue()), **options), []
    while (record := spreading.record(record, wait=0.05))["status"] in ("queued", "running"):
        seen.append(record["progress"])
    assert seen == sorted(seen) and record["progress"] == 1
    assert tasks(spreading, record).count("fill_chunk") == 3
    stored = spreading.redis().hkeys(f"gmdi:fit:{record['id']}:data")
    assert {field.partition(b":")[0] for field in stored} == {b"filled/0", b"filled/1", b"filled/2", b"model"}

    table = read_table(source.getvalue())
    chunked = Chunked.of(table.frame, table.columns)
    expected = pl.concat(imputed(fit(chunked, FitOptions(**options)), chunked).chunks())
    download = spreading.http.get(f"/v1/fits/{record['id']}/imputed", params={"format": "parquet"})
    assert_frame_equal(pl.read_parquet(download.content), expected, check_exact=True)


def test_a_small_fit_is_not_stuck_behind_a_large_one(service):
    dataset = service.upload(EXAMPLES / "airquality.csv")
    large = service.submit(dataset, **ENDLESS | {"chains": 8, "components": 16})
    try:
        horse_of(service, large)
        assert service.ended(service.submit(dataset))["status"] == "succeeded"
        assert service.record(large)["status"] == "running"
    finally:
        service.http.delete(f"/v1/fits/{large['id']}")
