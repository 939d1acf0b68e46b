"""The connection, and the one way in which it is written to: a batch that happens whole or not at all."""

import time
from contextlib import suppress
from typing import Any, cast

from redis import Redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from gmdi.store.errors import StoreFull, StoreUnavailable, translated

OPTIONS: dict[str, Any] = {"socket_connect_timeout": 1, "socket_timeout": 5, "max_connections": 10_000}

# ARGV is the number of conditions, then each condition as its expected reply and a command, then the writes.
# A command is its length and its words. MULTI would do, but a full server refuses even deletions inside it.
_COMMIT = """
local at = 2
local function run()
    local first, last = at + 1, at + tonumber(ARGV[at])
    at = last + 1
    return redis.call(unpack(ARGV, first, last))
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


class Connection(Redis):
    """A client that raises the store's errors, and raises them at once."""

    def execute_command(self, *args: Any, **options: Any) -> Any:
        with translated():
            return super().execute_command(*args, **options)  # type: ignore[no-untyped-call]


class PatientConnection(Connection):
    """A client that waits for the server to come back or have room, so that work already done is not lost."""

    def execute_command(self, *args: Any, **options: Any) -> Any:
        while True:
            with suppress(StoreUnavailable, StoreFull):
                return super().execute_command(*args, **options)
            time.sleep(0.5)


def connect(url: str, patient: bool = False) -> Connection:
    cls = PatientConnection if patient else Connection
    return cast(Connection, cls.from_url(url, retry=Retry(NoBackoff(), 0), **OPTIONS))


class Batch:
    """Writes that happen together, and only if what was read beforehand still holds."""

    def __init__(self, redis: Connection) -> None:
        self.redis = redis
        self.write = redis.pipeline()  # collects commands, RQ's too; never executed itself
        self.write.multi()
        self._conditions: list[tuple[Any, ...]] = []

    def expect(self, reply: bytes | str | int, *command: bytes | str | int) -> None:
        """Make the batch depend on a command's reply. No reply, or an empty list, is the empty string."""
        self._conditions.append((reply, len(command), *command))

    def commit(self, even_if_full: bool = False) -> bool:
        """Write, and say so; or find that a condition has failed, and write nothing."""
        script = ("#!lua flags=allow-oom" if even_if_full else "#!lua") + _COMMIT
        conditions = [word for condition in self._conditions for word in condition]
        writes = [word for command, _ in self.write.command_stack for word in (len(command), *command)]
        return bool(self.redis.eval(script, 0, len(self._conditions), *conditions, *writes))
