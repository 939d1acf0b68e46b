"""The system's redis-server, on a free port of loopback."""

from contextlib import suppress
from pathlib import Path

import redis

from tests.harness.processes import Program, eventually, free_port
from tests.harness.programs import installed


class RedisServer(Program):
    """Keywords are its configuration, with underscores for hyphens. It is durable unless they say otherwise."""

    def __init__(self, directory: Path, **configuration):
        binary, port = installed("redis-server"), free_port()
        durable = {"appendonly": "yes", "appendfsync": "always", "save": ""}
        options = {"bind": "127.0.0.1", "port": port, "dir": directory} | durable | configuration
        words = [word for name, value in options.items() for word in (f"--{name.replace('_', '-')}", str(value))]
        super().__init__([binary, *words], None, directory / "redis.log")
        self.port = port
        self.url = f"redis://127.0.0.1:{port}"
        self.client = redis.Redis.from_url(self.url)

    def start(self):
        self.launch()
        eventually(self._answers)
        return self

    def _answers(self):
        assert self.process.poll() is None, self.log()
        with suppress(redis.ConnectionError):
            return self.client.dbsize() >= 0
