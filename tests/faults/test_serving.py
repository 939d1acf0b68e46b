"""Starting and stopping `gmdi serve`, and moving its data."""

import os
import signal
import stat
import subprocess
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from gmdi.app.supervisor.address import bind
from gmdi.errors import GmdiError
from gmdi.settings import Settings
from tests.faults.conftest import ENDLESS, answers, horse_of
from tests.harness import EXAMPLES, GMDI, Worker, environment, eventually, free_port, installed, leftovers
from tests.harness.processes import is_gone


def test_a_second_service_on_one_data_directory_is_refused(service):
    settings = environment(data_dir=service.settings["data_dir"], port=free_port())
    second = subprocess.run([GMDI, "serve"], env=settings, capture_output=True, text=True, timeout=60)
    assert second.returncode == 1 and second.stderr.startswith("Error: Another `gmdi serve`")
    assert service.http.get("/readyz").status_code == 200


def test_without_keys_it_listens_on_loopback_alone(service):
    listening = [each for each in psutil.Process(service.process.pid).net_connections() if each.status == "LISTEN"]
    assert [each.laddr.ip for each in listening] == ["127.0.0.1"]
    everywhere = {"host": "0.0.0.0", "port": free_port()}
    with pytest.raises(GmdiError, match=r"GMDI_API_KEYS.*--allow-open"):
        bind(Settings(**everywhere, api_keys=[]))
    for consent in ({"api_keys": "key"}, {"allow_open": True}):
        bind(Settings(**everywhere, **consent)).close()  # bound, but never listening


def test_a_port_that_is_taken_is_named(service):
    with pytest.raises(GmdiError, match=f"port {service.settings['port']}.*--port"):
        bind(Settings(port=service.settings["port"]))


def test_the_embedded_server_is_private_and_syncs_every_write(service):
    redis, data_dir = service.redis(), service.settings["data_dir"]
    assert psutil.Process(redis.info()["process_id"]).net_connections("inet") == []
    assert [stat.S_IMODE(path.stat().st_mode) for path in (data_dir, data_dir / "valkey.sock")] == [0o700, 0o700]
    assert redis.config_get("appendonly", "appendfsync") == {"appendonly": "yes", "appendfsync": "always"}


def test_a_backup_taken_while_it_runs_restores_into_a_new_directory(service, start_service, tmp_path):
    fit = service.fit(EXAMPLES / "penguins.csv")
    restored = tmp_path / ("a path too long for a socket " * 4)
    restored.mkdir()
    socket = service.settings["data_dir"] / "valkey.sock"
    backup = [installed("redis-cli", "redis-tools"), "-s", socket, "--rdb", restored / "appendonly.aof"]
    subprocess.run(backup, check=True, capture_output=True)
    second = start_service(data_dir=restored, workers=0)
    assert answers(second, fit) == answers(service, fit)
    (server,) = second.descendants()
    assert second.stop() == 0 and is_gone(server)


def test_a_stopped_worker_hands_its_fit_to_one_that_holds_it_to_a_time_limit_and_a_retention(start_service, tmp_path):
    service = start_service(workers=0, spread_seconds=1e9, max_fit_seconds=1e9)
    dataset = service.upload(EXAMPLES / "airquality.csv")
    handed_back = service.submit(dataset, **ENDLESS)
    with Worker(tmp_path, service.redis_url) as worker:
        horse_of(worker, handed_back)
        horses = worker.descendants()
        assert worker.stop() == 0
        assert all(map(is_gone, horses))
    assert service.http.get("/readyz").status_code == 503

    with Worker(tmp_path, service.redis_url, max_fit_seconds=0.3, retention_hours=3e-4, lease_seconds=1) as worker:
        assert "GMDI_MAX_FIT_SECONDS" in service.ended(handed_back)["error"]
        assert [each["attempt"] for each in worker.entries() if "attempt" in each] == [1]
        eventually(lambda: not leftovers(service.redis()))


@pytest.mark.parametrize(
    ("send", "number"),
    [
        pytest.param(os.kill, signal.SIGTERM, id="sigterm"),
        pytest.param(os.killpg, signal.SIGINT, id="ctrl-c", marks=pytest.mark.slow),
    ],
)
def test_a_stop_answers_those_who_wait_requeues_and_leaves_no_process(start_service, send, number):
    service = start_service(max_fit_seconds=1e9, max_stored_bytes=2**30)
    assert service.redis().info()["maxmemory"] == 2**30
    fit = service.submit(service.upload(EXAMPLES / "airquality.csv"), **ENDLESS)
    horse_of(service, fit)
    children = service.descendants()
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(service.record, fit, wait=60)
        eventually(lambda: service.redis().pubsub_channels("gmdi:*"))
        send(service.process.pid, number)
        assert service.process.wait(60) == 0
        assert waiting.result()["status"] == "running"
    assert all(map(is_gone, children))
    assert "error" not in [each["level"] for each in service.entries()]
    assert "Requeued a job." in [each["message"] for each in service.entries()]
