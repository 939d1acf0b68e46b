"""Whichever process dies in mid-fit, the fit ends with the answers of an undisturbed run."""

import psutil
import pytest

from tests.faults.conftest import ENDLESS, LASTING, answers, horse_of
from tests.harness import EXAMPLES, RedisServer, Worker, eventually
from tests.harness.processes import is_gone


def test_a_killed_horse_is_replaced(deployment):
    fit, horse = deployment.begin()
    horse.kill()
    horse_of(deployment.service, fit, attempt=2)
    deployment.assert_unharmed(fit)


def test_a_killed_worker_is_replaced_and_its_horses_do_not_outlive_it(deployment):
    fit, horse = deployment.begin()
    horses = horse.parent().children()
    horse.parent().kill()
    eventually(lambda: all(map(is_gone, horses)))
    deployment.assert_unharmed(fit)


def test_a_killed_server_loses_nothing_that_it_acknowledged(deployment):
    service, server = deployment.service, deployment.server()
    fit, _ = deployment.begin()
    upload = service.upload(EXAMPLES / "penguins.csv")
    server.kill()
    eventually(lambda: is_gone(server))
    refusal = service.http.get(f"/v1/fits/{fit['id']}")
    if deployment.external:  # the embedded one may be back already
        assert (refusal.status_code, "Retry-After" in refusal.headers) == (503, True)
        assert (service.http.get("/healthz").status_code, service.http.get("/readyz").status_code) == (200, 503)
        deployment.external.start()
    deployment.await_recovery()
    assert service.http.get(f"/v1/datasets/{upload['id']}").json() == upload
    deployment.assert_unharmed(fit)


def test_a_restart_after_the_api_alone_was_killed_copes_with_what_it_left(deployment):
    service = deployment.service
    fit, _ = deployment.begin()
    orphans = service.descendants()
    service.process.kill()
    service.process.wait()
    service.start()
    deployment.assert_unharmed(fit)
    eventually(lambda: all(map(is_gone, orphans)))


def test_running_and_queued_fits_survive_the_death_of_everything(deployment):
    running, _ = deployment.begin()
    queued = deployment.service.submit(deployment.dataset, **LASTING)
    programs = [program for program in (deployment.external, deployment.service) if program]
    for program in programs:
        program.kill()
    for program in programs:
        program.start()
    deployment.assert_unharmed(running)
    deployment.assert_unharmed(queued)


@pytest.mark.slow
def test_sigterm_stops_everything_and_hands_the_fit_back(deployment):
    service = deployment.service
    fit, _ = deployment.begin()
    children = service.descendants()
    assert service.stop() == 0
    assert all(map(is_gone, children))
    service.start()
    deployment.assert_unharmed(fit)
    assert {each.get("attempt", 1) for each in service.entries() if each.get("fit_id") == fit["id"]} == {1}


@pytest.mark.slow
def test_a_frozen_horse_loses_its_job_and_changes_nothing_when_it_wakes(deployment, tmp_path):
    shared = {
        name: value for name, value in deployment.service.settings.items() if name in ("lease_seconds", "blob_url")
    }
    with Worker(tmp_path, deployment.service.redis_url, **shared) as other:
        fit, horse = deployment.begin()
        horse.suspend()
        horse_of(other, fit, attempt=2)
        deployment.assert_unharmed(fit)
        horse.resume()
        assert other.stop() == 0
    deployment.assert_unharmed(fit)
    deployment.assert_unharmed(deployment.service.submit(deployment.dataset, **LASTING))


def test_a_fit_that_keeps_killing_its_horse_fails_with_the_reason(deployment):
    service = deployment.service
    fit = service.submit(deployment.dataset, **ENDLESS)
    for attempt in range(1, 6):
        horse_of(service, fit, attempt).kill()
    record = service.ended(fit)
    assert record["status"] == "failed"
    assert "lost 5 times" in record["error"] and "signal 9" in record["error"]


@pytest.mark.slow
def test_with_default_settings_a_lost_machines_fit_goes_to_another_within_three_minutes(start_service, tmp_path):
    with RedisServer(tmp_path) as server:
        service = start_service(redis_url=server.url, workers=0)
        dataset = service.upload(EXAMPLES / "airquality.csv")
        with Worker(tmp_path, server.url) as lost:
            fit = service.submit(dataset, **LASTING)
            assert horse_of(lost, fit).parent() == psutil.Process(lost.process.pid)
        with Worker(tmp_path, server.url):
            assert answers(service, fit) == answers(service, service.submit(dataset, **LASTING))
