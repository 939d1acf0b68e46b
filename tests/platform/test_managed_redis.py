"""A Redis that someone else runs: with an ACL, a replica, bad days and a slow link."""

import os
import re
import subprocess
from contextlib import suppress

import pytest

from gmdi.errors import GmdiError
from gmdi.settings import Settings
from gmdi.store import Store, StoreUnavailable
from gmdi.store.blobs import Blobs
from gmdi.store.connection import Batch, connect
from gmdi.store.server import COMMANDS, inspect_server
from tests.faults.conftest import ENDLESS, LASTING, answers, horse_of
from tests.harness import EXAMPLES, GMDI, RedisServer, Relay, Service, environment, eventually, free_port, leftovers

AIR = EXAMPLES / "airquality.csv"
[ACL] = re.findall(r"ACL SETUSER gmdi on >PASSWORD ([^`]*)", (EXAMPLES.parent / "docs/platforms.md").read_text())


@pytest.fixture
def server(tmp_path):
    with RedisServer(tmp_path, repl_diskless_sync_delay=0) as running:
        yield running


def limited(server, *rules):
    server.client.execute_command("ACL", "SETUSER", "gmdi", "on", ">sesame", *ACL.split(), *rules)
    return f"redis://gmdi:sesame@127.0.0.1:{server.port}"


def test_the_documented_acl_is_enough_for_everything(server, tmp_path):
    assert {word[1:] for word in ACL.split() if word[0] == "+"} == set(COMMANDS)
    settings = {"blob_url": (tmp_path / "blobs").as_uri(), "api_keys": "key", "spread_seconds": 2, "lease_seconds": 2}
    with Service(tmp_path, redis_url=limited(server), max_fit_seconds=1e9, retention_hours=1, **settings) as service:
        service.http.headers.update({"Authorization": "Bearer key", "Idempotency-Key": "one"})
        fit = service.fit(AIR)
        del service.http.headers["Idempotency-Key"]
        assert answers(service, fit) and service.http.get("/v1/fits").json()["items"]
        endless = service.submit({"id": fit["dataset_id"]}, **ENDLESS)
        horse_of(service, endless).kill()
        horse_of(service, endless, attempt=2)
        assert service.http.post(f"/v1/fits/{endless['id']}/cancel").json()["status"] == "cancelled"
        assert "\ngmdi_redis_up 1.0" in service.http.get("/metrics").text
        service.http.delete(f"/v1/datasets/{fit['dataset_id']}?cascade=true").raise_for_status()
        assert leftovers(server.client) == []
        assert [entry for entry in service.entries() if entry["level"] == "error"] == []
    denied = {entry["object"].partition("|")[0] for entry in server.client.acl_log(100)}
    assert denied <= {"info", "config", "client", "publish", "subscribe"}


@pytest.mark.parametrize(
    ("command", "rule", "named"),
    [("serve", "-eval", "+eval"), ("serve", "-zadd", "+zadd"), ("worker", "resetkeys", "~gmdi:*")],
)
def test_a_start_without_a_permission_is_refused_in_one_line(server, command, rule, named):
    variables = environment(redis_url=limited(server, rule), port=free_port())
    done = subprocess.run([GMDI, command], env=variables, capture_output=True, text=True, timeout=60)
    [line] = done.stderr.splitlines()
    assert done.returncode and named in line and "sesame" not in line


@pytest.mark.parametrize(
    ("end", "rule", "named"),
    [
        ("/2", "-select", "+select"),
        ("/99", "+select", "no database"),
        ("?ssl_cert_reqs=none", "+ping", "ssl_cert_reqs"),
    ],
)
def test_a_url_that_cannot_work_is_refused_by_name(server, end, rule, named):
    with pytest.raises(GmdiError, match=re.escape(named)):
        inspect_server(connect(limited(server, rule) + end))


def test_after_a_failover_everything_reconnects_and_nothing_is_lost(server, tmp_path):
    with (
        RedisServer(tmp_path / "replica") as replica,
        Relay(server.port) as address,
        Service(tmp_path, redis_url=f"redis://{address.address}", lease_seconds=4) as service,
    ):
        replica.client.replicaof("127.0.0.1", server.port)
        dataset = service.upload(AIR)
        before = answers(service, service.submit(dataset, **LASTING))
        horse_of(service, running := service.submit(dataset, **LASTING))
        eventually(lambda: replica.client.exists(f"gmdi:fit:{running['id']}"))
        replica.client.replicaof("no", "one")
        server.client.replicaof("127.0.0.1", free_port())  # read-only, and hearing of nothing further
        address.port = replica.port
        eventually(lambda: service.http.post("/v1/datasets", content="x,y\n1,2\n").status_code == 201)
        assert answers(service, running) == answers(service, service.submit(dataset, **LASTING)) == before


@pytest.mark.slow
def test_while_writes_are_refused_requests_get_503_and_workers_wait(server, tmp_path):
    refusals = {
        "NOREPLICAS": (("CONFIG", "SET", "min-replicas-to-write", 1), ("CONFIG", "SET", "min-replicas-to-write", 0)),
        "READONLY": (("REPLICAOF", "127.0.0.1", free_port()), ("REPLICAOF", "no", "one")),
    }
    with Service(tmp_path, redis_url=server.url, lease_seconds=4) as service:
        dataset = service.upload(AIR)
        for error, (begin, end) in refusals.items():
            horse_of(service, fit := service.submit(dataset, **LASTING))
            server.client.execute_command(*begin)
            assert service.http.post("/v1/datasets", content="x,y\n1,2\n").status_code == 503
            assert service.http.post("/v1/fits", json={"dataset_id": dataset["id"]}).status_code == 503
            eventually(lambda error=error: server.client.info("errorstats")[f"errorstat_{error}"]["count"] > 12)
            server.client.execute_command(*end)
            assert service.ended(fit)["status"] == service.ended(service.submit(dataset))["status"] == "succeeded"
        assert [entry for entry in service.entries() if "exception" in entry] == []


def test_a_server_that_is_loading_or_cannot_save_is_a_problem_and_no_fault(tmp_path):
    slowly = {"key_load_delay": 20_000, "loading_process_events_interval_bytes": 1024}
    with RedisServer(tmp_path / "redis", appendonly="no", save="3600 1", **slowly) as server:
        server.client.mset({str(key): os.urandom(1024) for key in range(100)})
        server.client.save()
        store = Store(Settings(redis_url=server.url))
        server.kill()
        server.launch()

        def is_loading():
            with suppress(StoreUnavailable):
                return store.redis.info()["loading"]

        eventually(is_loading)
        with pytest.raises(StoreUnavailable):
            Batch(store.redis).commit()
        with Service(tmp_path, redis_url=server.url, workers=0) as service:
            eventually(lambda: not is_loading())
            (tmp_path / "redis").rename(tmp_path / "moved")
            (tmp_path / "moved/dump.rdb").unlink()
            (tmp_path / "moved/dump.rdb").mkdir()
            server.client.bgsave()
            eventually(lambda: server.client.info()["rdb_last_bgsave_status"] == "err")
            assert service.http.post("/v1/datasets", content="x,y\n1,2\n").status_code == 507


@pytest.mark.parametrize("megabytes", [pytest.param(14, marks=pytest.mark.slow), 4.5])
def test_a_value_that_takes_longer_than_the_time_out_crosses_a_slow_link(server, megabytes):
    stored = os.urandom(int(megabytes * 1e6))
    with Relay(server.port, bytes_per_second=750_000) as link:
        redis = Store(Settings(redis_url=f"redis://{link.address}")).redis
        Blobs(redis, "fit", "a").put("model", stored, Batch.commit)
        assert Blobs(redis, "fit", "a").get("model") == stored
        assert redis.set("gmdi:record", stored) and server.client.get("gmdi:record") == stored
