"""Real processes for tests: `gmdi serve`, `gmdi worker` and Debian's redis-server."""

from tests.harness.keys import leftovers
from tests.harness.processes import EXAMPLES, GMDI, environment, eventually, free_port
from tests.harness.programs import installed, rscript
from tests.harness.redis_server import RedisServer
from tests.harness.relay import Relay
from tests.harness.s3_server import S3Server
from tests.harness.service import Service, Worker

__all__ = [
    "EXAMPLES",
    "GMDI",
    "RedisServer",
    "Relay",
    "S3Server",
    "Service",
    "Worker",
    "environment",
    "eventually",
    "free_port",
    "installed",
    "leftovers",
    "rscript",
]
