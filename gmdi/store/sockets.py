"""Connections that follow a failover, and that give up on silence but not on a slow link."""

import time
from collections.abc import Sequence
from typing import Any

import redis
import redis.asyncio

LIFE_SECONDS = 10  # after a failover, an old primary may go on answering reads
SLOWEST_BYTES_PER_SECOND = 2**16

_distrusts = 0


def distrust() -> None:
    """Have each of this process's connections made anew before its next use."""
    global _distrusts
    _distrusts += 1


def era() -> tuple[int, int]:
    """A connection serves for one era. All move on together, so that none answers from an older server than another."""
    return _distrusts, int(time.monotonic() // LIFE_SECONDS)


def _is_stale(connection: Any) -> bool:
    present = era()
    was, connection.era = getattr(connection, "era", present), present
    return bool(was != present)


class _Unhurried(redis.connection.AbstractConnection):
    """A large command gets time to cross the link: nothing can be heard from the server until it has all of it."""

    def send_packed_command(self, command: Sequence[bytes], check_health: bool = True) -> None:
        if (sock := getattr(self, "_sock", None)) and self.socket_timeout:
            sock.settimeout(self.socket_timeout + sum(map(len, command)) // SLOWEST_BYTES_PER_SECOND)
        super().send_packed_command(command, check_health)  # type: ignore[no-untyped-call]


class Pool(redis.ConnectionPool):
    def __init__(self, connection_class: type = redis.Connection, **options: Any) -> None:
        super().__init__(connection_class=type("Unhurried", (_Unhurried, connection_class), {}), **options)

    def get_connection(self, *arguments: Any, **options: Any) -> Any:
        connection: Any = super().get_connection(*arguments, **options)
        if _is_stale(connection):
            try:
                connection.disconnect()
                connection.connect()
            except BaseException:
                self.release(connection)
                raise
        return connection


class AsyncPool(redis.asyncio.ConnectionPool):
    async def ensure_connection(self, connection: Any) -> None:
        if _is_stale(connection):
            await connection.disconnect(nowait=True)
        await super().ensure_connection(connection)
