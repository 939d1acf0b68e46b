"""The connection, and the one way in which it is written to: a batch that happens whole or not at all."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from redis import Redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from gmdi.store.errors import StoreFull, StoreUnavailable, translated
from gmdi.store.objects import Objects, objects_at
from gmdi.store.sockets import Pool

T = TypeVar("T")
R = TypeVar("R", bound=Redis)

OPTIONS: dict[str, Any] = {"socket_connect_timeout": 1, "socket_timeout": 5, "max_connections": 10_000}

# ARGV is the number of conditions, then each condition as its expected reply and a command, then the writes.
# A command is its length and its words. MULTI would do, but a full server refuses even deletions inside it.
# An announcement only saves time, so it may fail: the user may have no channels.
_COMMIT = """
local at = 2
local function run()
    local first, last = at + 1, at + tonumber(ARGV[at])
    at = last + 1
    local call = ARGV[first] == 'PUBLISH' and redis.pcall or redis.call
    return call(unpack(ARGV, first, last))
end
for _ = 1, tonumber(ARGV[1]) do
    local expected = ARGV[at]
    at = at + 1
    local reply = run() or ''
    if type(reply) == 'table' then reply = table.concat(reply) end
    if tostring(reply) ~= expected then return 0 end
end
while at <= #ARGV do run() end
return 1
"""


def patiently(call: Callable[[], T]) -> T:
    """Wait for the store to come back or have room, so that work already done is not lost."""
    while True:
        with suppress(StoreUnavailable, StoreFull), translated():
            return call()
        time.sleep(0.5)


class Connection(Redis):
    """A client that raises the store's errors, and raises them at once."""

    objects: Objects | None = None  # where tables' bytes are, if not in Redis
    outage: tuple[float, StoreUnavailable] | None = None  # since when a patient one has waited for those, and why

    def persevering(self, call: Callable[[], T]) -> T:
        with translated():
            return call()

    def execute_command(self, *args: Any, **options: Any) -> Any:
        return self.persevering(partial(super().execute_command, *args, **options))


class PatientConnection(Connection):
    def persevering(self, call: Callable[[], T]) -> T:
        def noted() -> T:
            try:
                return call()
            except StoreUnavailable as error:  # Redis's own errors are translated further out
                self.outage = self.outage or (time.monotonic(), error)
                raise

        before = self.outage
        try:
            return patiently(noted)
        finally:
            self.outage = before


def connect(url: str, blob_url: str | None = None, patient: bool = False) -> Connection:
    redis = client(PatientConnection if patient else Connection, url)
    redis.objects = objects_at(blob_url) if blob_url else None
    return redis


def client(cls: type[R], url: str) -> R:
    redis = cls(connection_pool=Pool.from_url(url, retry=Retry(NoBackoff(), 0), **OPTIONS))
    redis.auto_close_connection_pool = True
    setattr(redis, "__rq_redis_server_version", (7, 0, 0))  # RQ would ask with INFO, which may be forbidden
    return redis


class Batch:
    """Writes that happen together, and only if what was read beforehand still holds."""

    def __init__(self, redis: Connection) -> None:
        self.redis = redis
        self.write = redis.pipeline()  # collects commands, RQ's too; never executed itself
        self.write.multi()
        self.afterwards: list[Callable[[], object]] = []  # called if it has happened
        self._conditions: list[tuple[Any, ...]] = []

    def expect(self, reply: bytes | str | int, *command: bytes | str | int) -> None:
        """Make the batch depend on a command's reply. No reply, or an empty list, is the empty string."""
        self._conditions.append((reply, len(command), *command))

    def commit(self, even_if_full: bool = False) -> bool:
        """Write, and say so; or find that a condition has failed, and write nothing."""
        script = ("#!lua flags=allow-oom" if even_if_full else "#!lua") + _COMMIT
        conditions = [word for condition in self._conditions for word in condition]
        writes = [word for command, _ in self.write.command_stack for word in (len(command), *command)]
        if not self.redis.eval(script, 0, len(self._conditions), *conditions, *writes):
            return False
        for call in self.afterwards:
            call()
        return True
