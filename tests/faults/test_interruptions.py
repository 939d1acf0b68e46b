"""Fits that are cancelled, deleted or short of room while they run."""

import pytest

from tests.faults.conftest import ENDLESS, LASTING, horse_of
from tests.harness import EXAMPLES, eventually, leftovers
from tests.harness.processes import is_gone


def test_cancelling_a_running_fit_stops_its_horse(deployment):
    service = deployment.service
    fit, horse = deployment.begin(ENDLESS)
    assert service.http.post(f"/v1/fits/{fit['id']}/cancel").json()["status"] == "cancelled"
    eventually(lambda: is_gone(horse))
    assert service.record(fit)["status"] == "cancelled"


def test_deleting_in_mid_fit_leaves_no_key(deployment):
    service = deployment.service
    before = leftovers(service.redis())
    dataset = service.upload(EXAMPLES / "penguins.csv")
    fit = service.submit(dataset, **ENDLESS)
    horse = horse_of(service, fit)
    eventually(lambda: service.record(fit)["progress"] > 0)  # until it has read its table, it would end by itself
    service.submit(dataset)
    assert service.http.delete(f"/v1/datasets/{dataset['id']}").status_code == 409
    service.http.delete(f"/v1/datasets/{dataset['id']}", params={"cascade": True}).raise_for_status()
    eventually(lambda: is_gone(horse))
    assert leftovers(service.redis()) == before


def test_a_full_server_refuses_uploads_and_a_running_fit_waits_for_room(deployment):
    service, redis = deployment.service, deployment.service.redis()
    fit, _ = deployment.begin()
    datasets = [key for key in leftovers(redis) if "dataset" in key]
    redis.config_resetstat()
    redis.config_set("maxmemory", 1)
    try:
        eventually(lambda: writes_refused(redis))
        assert service.http.post("/v1/datasets", content="x,y\n1,2\n3,\n").status_code == 507
        assert service.http.post("/v1/fits", json={"dataset_id": deployment.dataset["id"]}).status_code == 507
        assert service.record(fit)["status"] == "running"
        assert [key for key in leftovers(redis) if "dataset" in key] == datasets
    finally:
        redis.config_set("maxmemory", 0)
    deployment.assert_unharmed(fit)


def writes_refused(redis):
    """A result is written by a script, or with a blob store is first listed as a loose object."""
    counts = [own for name, own in redis.info("commandstats").items() if name in ("cmdstat_eval", "cmdstat_zadd")]
    return sum(own["rejected_calls"] + own["failed_calls"] for own in counts)


@pytest.mark.slow
def test_a_frozen_server_is_a_503_until_it_thaws(deployment):
    server = deployment.server()
    fit, _ = deployment.begin()
    server.suspend()
    try:
        for path in (f"/v1/fits/{fit['id']}", "/v1/datasets"):
            assert deployment.service.http.get(path).status_code == 503
    finally:
        server.resume()
    deployment.assert_unharmed(fit)
    deployment.assert_unharmed(deployment.service.submit(deployment.dataset, **LASTING))
