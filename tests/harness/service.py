"""`gmdi serve` and `gmdi worker`, and the few requests that most tests begin with."""

from contextlib import suppress
from pathlib import Path

import httpx
import redis

from tests.harness.processes import GMDI, Program, environment, eventually, free_port

COMPILING_SECONDS = 600


class Service(Program):
    """`with Service(directory, max_rows=10) as service:` Keywords are settings; `.http` is a client for `.url`."""

    def __init__(self, directory: Path, **settings):
        self.settings = {"port": free_port(), "data_dir": directory / "data", "workers": 1} | settings
        super().__init__([GMDI, "serve"], environment(**self.settings), directory / "serve.log")
        self.url = f"http://127.0.0.1:{self.settings['port']}"
        self.redis_url = self.settings.get("redis_url") or f"unix://{self.settings['data_dir']}/valkey.sock"
        self.http = httpx.Client(base_url=self.url, timeout=120, trust_env=False)

    def start(self):
        """Start it, or start it again on the same port and data, and wait until it is ready."""
        self.launch()
        eventually(self._is_ready, COMPILING_SECONDS)
        return self

    def _is_ready(self):
        assert self.process.poll() is None, self.log()
        with suppress(httpx.TransportError):
            return self.http.get("/readyz" if self.settings["workers"] else "/healthz").status_code == 200

    def redis(self):
        return redis.Redis.from_url(self.redis_url)

    def upload(self, table: Path | bytes | str, **params):
        content = table.read_bytes() if isinstance(table, Path) else table
        return _json(self.http.post("/v1/datasets", content=content, params=params), 201)

    def submit(self, dataset, **options):
        return _json(self.http.post("/v1/fits", json={"dataset_id": dataset["id"], "seed": 1, **options}), 202)

    def record(self, fit, wait=0):
        return _json(self.http.get(f"/v1/fits/{fit['id']}", params={"wait": wait}), 200)

    def ended(self, fit):
        return eventually(lambda: (record := self.record(fit, wait=60))["finished_at"] and record, 180)

    def fit(self, table: Path | bytes | str, **options):
        """Upload a table and fit it. Gives the record of the fit, which has succeeded."""
        record = self.ended(self.submit(self.upload(table), **options))
        assert record["status"] == "succeeded", record
        return record


class Worker(Program):
    def __init__(self, directory: Path, redis_url: str, **settings):
        command = [GMDI, "worker", "--redis-url", redis_url]
        super().__init__(command, environment(**settings), directory / f"worker-{id(self)}.log")


def _json(response, status):
    assert response.status_code == status, response.text
    return response.json()
