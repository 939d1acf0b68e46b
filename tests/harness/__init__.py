"""Real processes for tests: `gmdi serve`, `gmdi worker` and Debian's redis-server."""

from tests.harness.keys import leftovers
from tests.harness.processes import EXAMPLES, GMDI, environment, eventually, free_port
from tests.harness.programs import installed, rscript
from tests.harness.redis_server import RedisServer
from tests.harness.service import Service, Worker

__all__ = [
    "EXAMPLES",
    "GMDI",
    "RedisServer",
    "Service",
    "Worker",
    "environment",
    "eventually",
    "free_port",
    "installed",
    "leftovers",
    "rscript",
]
