"""What workers do to the store, one step at a time, in the orders that faults bring about."""

import numpy as np
import pytest

from gmdi import fitting
from gmdi.analysis import ValidationOptions
from gmdi.errors import Conflict, NotFound
from gmdi.store import blobs, housekeeping
from gmdi.store.claims import Superseded
from gmdi.store.queues import queue
from tests.harness import leftovers
from tests.store.conftest import claim_next, submit


@pytest.fixture
def model(store, dataset):
    return fitting.fit(store.datasets.table(dataset), fitting.FitOptions(seed=1, chains=1, components=2))


def test_a_posterior_of_many_parts_comes_back_whole(store, dataset, model, monkeypatch):
    monkeypatch.setattr("gmdi.store.blobs.PART_BYTES", 1000)
    fit = submit(store, dataset)
    with pytest.raises(Conflict, match="queued"):
        store.fits.model(fit)
    claim_next(store).finish_model(model)
    fit = store.fits.get("a", fit.id)
    assert (fit.status, fit.progress, fit.report) == ("succeeded", 1, model.report)
    np.testing.assert_equal(store.fits.model(fit).pack().arrays, model.pack().arrays)


@pytest.mark.parametrize("part_bytes", [1000, 2**23])
def test_a_horse_writes_nothing_once_its_fit_is_deleted(store, dataset, model, monkeypatch, part_bytes):
    monkeypatch.setattr("gmdi.store.blobs.PART_BYTES", part_bytes)
    submit(store, dataset)
    claim = claim_next(store)
    assert claim.dataset == dataset
    store.datasets.delete("a", dataset.id, cascade=True)
    assert not claim.renew(store.redis, 60)
    with pytest.raises(Superseded):
        claim.finish_model(model)
    assert leftovers(store.redis) == []


def test_a_horse_that_was_given_up_for_lost_cannot_overrule_its_successor(store, dataset, model):
    fit = submit(store, dataset)
    first = claim_next(store, horse="first")
    first.report(0.5)
    assert first.renew(store.redis, 60)
    housekeeping.requeue_lost(store.redis, {})
    assert store.metrics().queued_jobs["quick"] == 0

    store.redis.delete(f"gmdi:lease:{first.task.job}")
    housekeeping.requeue_lost(store.redis, {})
    second = claim_next(store, horse="second")
    assert second.renew(store.redis, 60)
    assert store.fits.get("a", fit.id).progress == 0.5
    with pytest.raises(Superseded):
        first.fail("too late")
    second.finish_model(model)
    assert store.fits.get("a", fit.id).status == "succeeded"


def test_a_job_lost_between_its_queue_and_its_claim_is_queued_again(store, dataset):
    submit(store, dataset)
    queue(store.redis, "quick").pop_job_id()
    housekeeping.requeue_lost(store.redis, {})
    assert claim_next(store).task.attempts == 1
    store.datasets.delete("a", dataset.id, cascade=True)
    assert leftovers(store.redis) == []


def test_a_validation_is_cancelled_alone_and_deleted_with_its_fit(store, dataset, model):
    fit = submit(store, dataset)
    claim_next(store).finish_model(model)
    fit = store.fits.get("a", fit.id)
    running, cancelled = (store.validations.create("a", fit, ValidationOptions(), key) for key in "12")
    claim = claim_next(store, "bulk")
    assert store.validations.cancel("a", fit.id, cancelled.id).status == "cancelled"
    assert store.validations.get("a", fit.id, running.id).status == "running"
    store.datasets.delete("a", dataset.id, cascade=True)
    assert not claim.renew(store.redis, 60)
    assert leftovers(store.redis) == []


def test_orderly_stops_do_not_count_against_a_fit(store, dataset):
    fit = submit(store, dataset)
    for _ in range(10):
        claim_next(store)
        housekeeping.requeue_lost(store.redis, {"horse": None})
    assert store.fits.get("a", fit.id).status == "running"
    assert store.metrics().jobs_retried == 0


def test_retention_spares_what_is_young_unfinished_or_in_use(store, table, dataset):
    unused, ended, unfinished = store.datasets.create("a", table), submit(store, dataset), submit(store, dataset)
    store.fits.cancel("a", ended.id)
    housekeeping.delete_older_than(store.redis, hours=1)
    assert (store.metrics().datasets, store.metrics().fits) == (2, 2)

    housekeeping.delete_older_than(store.redis, hours=1e-12)
    assert [fit.id for fit in store.fits.page("a", 10).items] == [unfinished.id]
    with pytest.raises(NotFound):
        store.datasets.get("a", unused.id)

    store.fits.cancel("a", unfinished.id)
    housekeeping.delete_older_than(store.redis, hours=1e-12)
    assert leftovers(store.redis) == []


@pytest.mark.parametrize("last", [0, 5, blobs.PART_BYTES])
def test_a_blob_in_the_larger_parts_of_format_1_is_read_whole(store, last):
    stored = blobs.Blobs(store.redis, "fit", "a")
    store.redis.hset(stored.key, mapping={"model:0": b"a" * 2**23, "model:1": b"b" * last})
    assert stored.get("model") == b"a" * 2**23 + b"b" * last
