"""Tables in a directory or a bucket, beside Redis."""

import io
import subprocess

import numpy as np
import polars as pl
import pytest

from gmdi.settings import Settings
from gmdi.store import Store, keys, loose, objects
from gmdi.store.blobs import Blobs
from gmdi.store.connection import Batch
from tests.faults.conftest import LASTING, answers
from tests.harness import EXAMPLES, GMDI, RedisServer, Relay, S3Server, Service, environment, eventually, leftovers

AIR = EXAMPLES / "airquality.csv"


def two_chunks():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(70_000, 1)) + rng.normal(size=(70_000, 4))
    values[rng.random(values.shape) < 0.02] = np.nan
    pl.DataFrame(values, nan_to_null=True).write_parquet(source := io.BytesIO())
    return source.getvalue()


def test_tables_live_in_the_bucket_through_an_outage_and_a_restart(tmp_path):
    with S3Server(tmp_path) as s3, Relay(s3.port) as link:
        service = Service(tmp_path, blob_url=s3.url)
        service.env |= s3.variables(link.address)
        with service:
            fit = service.fit(two_chunks(), subsample=500, chains=2)
            path = f"/v1/fits/{fit['id']}/imputed"
            completed, redis = service.http.get(path).raise_for_status().content, service.redis()
            assert len(s3.names()) == 4 and all(name.startswith("gmdi/") for name in s3.names())
            assert redis.memory_usage(f"gmdi:dataset:{fit['dataset_id']}:data") < 1000

            link.cut()
            assert (
                service.http.get(path).status_code
                == service.http.post("/v1/datasets", content="a\n1").status_code
                == 503
            )
            assert service.http.delete(f"/v1/fits/{fit['id']}").status_code == 503
            link.is_cut = False
            service.stop()
            service.start()
            assert service.http.get(path).content == completed

            service.http.delete(f"/v1/datasets/{fit['dataset_id']}?cascade=true").raise_for_status()
            assert s3.names() == []


@pytest.mark.slow
def test_what_redis_held_still_opens_and_a_process_with_another_url_is_refused(tmp_path):
    def refusal(*command):
        variables = environment(redis_url=server.url, port=service.settings["port"])
        done = subprocess.run([GMDI, *command], env=variables, capture_output=True, text=True, timeout=60)
        assert done.returncode and "--blob-url" in done.stderr
        return done.stderr

    blobs = tmp_path / "blobs"
    with RedisServer(tmp_path) as server:
        with Service(tmp_path, redis_url=server.url, workers=0) as service:
            queued = service.submit(service.upload(AIR))
            assert "keeps its tables in Redis" in refusal("worker", "--blob-url", blobs.as_uri())
        with Service(tmp_path, redis_url=server.url, blob_url=blobs.as_uri()) as service:
            assert answers(service, queued) and list(blobs.iterdir()) == []
            assert answers(service, service.fit(AIR)) == answers(service, queued) and len(list(blobs.iterdir())) == 1
        for command, flags in {"serve": [], "worker": ["--blob-url", (tmp_path / "other").as_uri()]}.items():
            assert blobs.as_uri() in refusal(command, *flags)


def test_a_fit_whose_work_in_progress_is_lost_starts_again(tmp_path):
    with Service(tmp_path, blob_url=(tmp_path / "blobs").as_uri(), spread_seconds=0) as service:
        dataset = service.upload(AIR)
        fit = service.submit(dataset, **LASTING)
        eventually(lambda: list(tmp_path.glob("blobs/*.input.*")))[0].unlink()
        assert answers(service, fit) == answers(service, service.submit(dataset, **LASTING))
        assert "so it starts again" in service.log()


def test_a_large_object_crosses_a_slow_link(tmp_path, monkeypatch):
    monkeypatch.setattr(objects, "SILENT_SECONDS", 1)
    with S3Server(tmp_path) as s3, Relay(s3.port, 750_000) as link:
        for name, value in s3.variables(link.address).items():
            monkeypatch.setenv(name, value)
        objects.Bucket(s3.url).put("large", bytes(2_000_000))
        assert s3.names() == ["gmdi/large"]


@pytest.mark.slow
def test_a_fit_waits_for_the_store_and_expiry_leaves_no_object(tmp_path):
    blobs = tmp_path / "blobs"
    with RedisServer(tmp_path) as server:
        settings = {"redis_url": server.url, "blob_url": blobs.as_uri(), "lease_seconds": 2}
        with Service(tmp_path, workers=0, **settings) as service:
            fit = service.submit(service.upload(AIR))
        blobs.rename(tmp_path / "away")
        with Service(tmp_path, retention_hours=0.0005, max_fit_seconds=3, **settings) as service:
            eventually(lambda: service.record(fit)["status"] == "running")
            eventually(lambda: "Handed a job back" in service.log())
            assert service.record(fit)["status"] == "running" and not blobs.exists()
            (tmp_path / "away").rename(blobs)
            assert service.ended(fit)["status"] == "succeeded"
            eventually(lambda: not list(blobs.iterdir()) and not leftovers(server.client))


@pytest.mark.parametrize("died", ["before its pointer", "before its record", None])
def test_the_sweep_takes_what_a_dead_upload_left_and_nothing_else(tmp_path, monkeypatch, died):
    monkeypatch.setattr(loose, "STAGING_SECONDS", 0)
    (blobs := tmp_path / "blobs").mkdir()
    with RedisServer(tmp_path) as server:
        redis = Store(Settings(redis_url=server.url, blob_url=blobs.as_uri())).redis
        chunks = Blobs(redis, "dataset", keys.new_id())
        chunks.put("0", b"rows", (lambda _: None) if died == "before its pointer" else Batch.commit)
        if died == "before its record":
            redis.expire(chunks.key, 100)
            loose.sweep(redis)
            assert chunks.get("0") == b"rows"
            redis.expire(chunks.key, 0)
        loose.sweep(redis)
        assert len(list(blobs.iterdir())) == (died is None) and not redis.exists(keys.LOOSE)
