import pytest

from gmdi.fitting import FitOptions, check
from gmdi.settings import Settings
from gmdi.store import Store
from gmdi.store.claims import Claim
from gmdi.store.queues import queue
from gmdi.tables import read_table
from tests.harness import EXAMPLES, RedisServer


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as running:
        yield running


@pytest.fixture
def settings(server):
    server.client.config_set("maxmemory", 0)
    server.client.flushall()
    return Settings(redis_url=server.url, api_keys="a:1,b:2", max_queued_fits=20, max_requests_per_minute=3)


@pytest.fixture
def store(settings):
    return Store(settings)


@pytest.fixture(scope="package")
def table():
    return read_table(EXAMPLES / "airquality.csv")


@pytest.fixture
def dataset(store, table):
    return store.datasets.create("a", table)


def submit(store, dataset, owner="a", idempotency_key=None, **options):
    options = FitOptions(**options)
    return store.fits.create(owner, dataset, options, check(store.datasets.table(dataset), options), idempotency_key)


def claim_next(store, lane="quick", horse="horse"):
    """Do what a work horse does before it runs a task."""
    jobs = queue(store.redis, lane)
    job = jobs.fetch_job(jobs.pop_job_id())
    return Claim.take(store.redis, job.args[0], job.id, horse, lease_seconds=60)
