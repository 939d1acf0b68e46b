"""A service to harm, on each kind of server, with fits run as one job and spread over several."""

from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

import httpx
import psutil
import pytest

from tests.harness import EXAMPLES, RedisServer, Service, eventually

LASTING = {"chains": 2, "components": 8, "burn_in": 8000, "sweeps": 20}  # long enough to be caught in the act
ENDLESS = LASTING | {"burn_in": 900_000, "components": 256}


@dataclass
class Deployment:
    service: Service
    external: RedisServer | None

    def __post_init__(self):
        self.dataset = self.service.upload(EXAMPLES / "airquality.csv")
        self.undisturbed = answers(self.service, self.service.submit(self.dataset, **LASTING))

    def begin(self, options=LASTING):
        """A fit that a horse is sampling at this moment, and that horse."""
        fit = self.service.submit(self.dataset, **options)
        return fit, horse_of(self.service, fit)

    def assert_unharmed(self, fit):
        assert answers(self.service, fit) == self.undisturbed

    def await_recovery(self):
        def is_ready():
            with suppress(httpx.TransportError):
                return self.service.http.get("/readyz").status_code == 200

        eventually(is_ready)

    def server(self):
        return psutil.Process(self.service.redis().info()["process_id"])


def horse_of(program, fit, attempt=1):
    def sampling():
        started = [each for each in program.entries() if each.get("fit_id") == fit["id"] and "attempt" in each]
        return [each for each in started if each["attempt"] == attempt and each["task"] in ("fit_whole", "run_subtask")]

    return psutil.Process(eventually(sampling)[0]["pid"])


def answers(service, fit):
    record = service.ended(fit)
    assert record["status"] == "succeeded", record
    routes = ["imputed", "imputations?m=3", "cells?limit=200", "draws"]
    return [service.http.get(f"/v1/fits/{fit['id']}/{route}").raise_for_status().content for route in routes]


@contextmanager
def deployed(directory, server, jobs):
    with ExitStack() as stack:
        external = stack.enter_context(RedisServer(directory)) if server == "redis" else None
        settings = {"lease_seconds": 2, "spread_seconds": 1e9 if jobs == "whole" else 0, "max_fit_seconds": 1e9}
        settings |= {"redis_url": external.url} if external else {}
        settings |= {"blob_url": (directory / "blobs").as_uri()} if jobs == "blobs" else {}
        yield Deployment(stack.enter_context(Service(directory, **settings)), external)


@pytest.fixture(
    scope="package",
    params=[
        "embedded-spread",
        pytest.param("redis-whole", marks=pytest.mark.slow),
        pytest.param("embedded-whole", marks=pytest.mark.slow),
        pytest.param("redis-spread", marks=pytest.mark.slow),
        pytest.param("redis-blobs", marks=pytest.mark.slow),
    ],
)
def deployment(request, tmp_path_factory):
    """Shared, so each test leaves it working."""
    with deployed(tmp_path_factory.mktemp("faults"), *request.param.split("-")) as running:
        yield running
