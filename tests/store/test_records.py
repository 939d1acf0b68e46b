"""Datasets and fits as their owners see them, with no worker running."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from gmdi.errors import BadInput, Conflict, NotFound
from gmdi.fitting import FitOptions, check
from gmdi.store import NewerFormat, StoreFull, TooMany, Watcher
from gmdi.tables import table_of
from tests.harness import leftovers
from tests.store.conftest import submit


@pytest.fixture(scope="module")
def long_table():
    """Three chunks, of 125,000 rows at most."""
    return table_of(pl.DataFrame(np.random.default_rng(0).normal(size=(300_000, 2)), schema=["x", "y"]))


def test_a_dataset_comes_back_as_it_went_in(store, table, dataset):
    assert store.datasets.get("a", dataset.id) == dataset
    assert dataset.columns == table.columns
    assert_frame_equal(pl.concat(store.datasets.table(dataset).chunks()), table.frame)


def test_any_window_of_a_long_table_has_its_rows(store, long_table):
    dataset = store.datasets.create("a", long_table)
    for offset, limit in [(0, None), (124_999, 2), (125_000, 125_000), (299_999, 5), (7, 0), (10**9, 1)]:
        window = store.datasets.table(dataset, offset, limit)
        assert_frame_equal(pl.concat(window.chunks()), long_table.frame.slice(offset, limit), check_exact=True)
        assert window.rows == long_table.frame.slice(offset, limit).height
    assert {store.redis.ttl(key) for key in leftovers(store.redis)} == {-1}


def test_what_is_another_owners_does_not_exist(store, dataset):
    fit = submit(store, dataset)
    for reach in (store.fits.get, store.fits.cancel, store.fits.delete):
        with pytest.raises(NotFound):
            reach("b", fit.id)
    for reach in (store.datasets.get, store.datasets.delete):
        with pytest.raises(NotFound):
            reach("b", dataset.id)
    assert store.fits.page("b", 10).items == store.datasets.page("b", 10).items == []


def test_users_text_never_reaches_a_key(store, table):
    dataset = store.datasets.create("odd owner*", table, "odd name", "odd key\r\n")
    assert not [key for key in store.redis.scan_iter() if b"odd" in key]
    for id in (f"{dataset.id}:data", "*", "\ud800", ""):
        with pytest.raises(NotFound):
            store.datasets.get("odd owner*", id)


def test_pages_list_the_newest_first_and_survive_a_deletion(store, table):
    ids = [store.datasets.create("a", table).id for _ in range(5)][::-1]
    first = store.datasets.page("a", 2)
    store.datasets.delete("a", ids[1])
    rest = store.datasets.page("a", 3, first.next_cursor)
    assert [dataset.id for dataset in first.items + rest.items] == ids
    assert rest.next_cursor is None
    with pytest.raises(BadInput, match="cursor"):
        store.datasets.page("a", 2, "nonsense")


def test_simultaneous_retries_make_one_dataset_one_fit_and_one_job(store, long_table):
    with ThreadPoolExecutor(4) as pool:
        datasets = list(pool.map(lambda _: store.datasets.create("a", long_table, None, "once"), range(4)))
        fits = list(pool.map(lambda _: submit(store, datasets[0], idempotency_key="once"), range(4)))
    assert len({dataset.id for dataset in datasets}) == len({(fit.id, fit.seed) for fit in fits}) == 1
    assert sum(store.metrics().queued_jobs.values()) == 1
    store.datasets.delete("a", datasets[0].id, cascade=True)
    assert leftovers(store.redis) == []


def test_an_idempotency_key_is_its_owners_and_its_requests(store, table):
    first = store.datasets.create("a", table, "one", "key")
    assert store.datasets.create("b", table, "one", "key").id != first.id
    with pytest.raises(BadInput, match="Idempotency-Key"):
        store.datasets.create("a", table, "two", "key")


def test_a_dataset_in_use_is_deleted_only_by_cascade(store, dataset):
    fit = submit(store, dataset)
    with pytest.raises(Conflict, match=fit.id):
        store.datasets.delete("a", dataset.id)
    store.datasets.delete("a", dataset.id, cascade=True)
    assert leftovers(store.redis) == []


def test_a_fit_of_a_dataset_that_has_just_been_deleted_is_refused(store, dataset):
    options, estimate = FitOptions(), check(store.datasets.table(dataset), FitOptions())
    store.datasets.delete("a", dataset.id)
    with pytest.raises(NotFound, match="dataset"):
        store.fits.create("a", dataset, options, estimate)
    assert leftovers(store.redis) == []


def test_cancelling_takes_the_job_off_its_queue_and_frees_the_owners_place(store, dataset):
    fits = [submit(store, dataset) for _ in range(20)]
    with pytest.raises(TooMany, match="GMDI_MAX_QUEUED_FITS"):
        submit(store, dataset)
    assert store.fits.cancel("a", fits[0].id).status == "cancelled"
    assert store.metrics().queued_jobs == {"quick": 19, "bulk": 0}
    assert submit(store, dataset).status == "queued"


def test_a_full_server_keeps_no_part_of_an_upload_and_still_deletes(store, dataset, long_table):
    fit, before = submit(store, dataset), leftovers(store.redis)
    store.redis.config_set("maxmemory", store.redis.info("memory")["used_memory"] + 5_000_000)
    with pytest.raises(StoreFull):
        store.datasets.create("a", long_table)
    assert leftovers(store.redis) == before

    store.redis.config_set("maxmemory", 1)
    with pytest.raises(StoreFull):
        submit(store, dataset)
    assert store.fits.cancel("a", fit.id).status == "cancelled"
    store.datasets.delete("a", dataset.id, cascade=True)
    assert leftovers(store.redis) == []


def test_a_record_from_a_newer_release_is_refused_by_name(store, dataset):
    store.redis.hset(f"gmdi:dataset:{dataset.id}", mapping={"format": 99, "rows": "no longer JSON"})
    with pytest.raises(NewerFormat, match=r"format 99.*Upgrade"):
        store.datasets.get("a", dataset.id)


def test_a_wait_ends_when_the_fit_does_or_when_the_process_must_stop(settings, store, dataset, monkeypatch):
    monkeypatch.setattr("gmdi.store.watcher.RECHECK_SECONDS", 600)
    fits = [submit(store, dataset) for _ in range(2)]

    async def wait_for_both():
        watcher = Watcher(settings)
        first, second = (asyncio.create_task(watcher.fit("a", fit.id, wait=600)) for fit in fits)
        await asyncio.sleep(0.1)
        store.fits.cancel("a", fits[0].id)
        assert (await first).status == "cancelled"
        assert not second.done()
        watcher.release()
        assert (await second).status == "queued"
        await watcher.close()

    asyncio.run(asyncio.wait_for(wait_for_both(), 30))


def test_each_owner_has_a_rate_of_its_own(settings):
    async def ask():
        watcher = Watcher(settings)
        for owner in "aaab":
            await watcher.admit(owner)
        with pytest.raises(TooMany, match="GMDI_MAX_REQUESTS_PER_MINUTE") as refusal:
            await watcher.admit("a")
        assert 1 <= refusal.value.retry_after <= 60
        await watcher.close()

    asyncio.run(ask())
