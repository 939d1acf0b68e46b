"""What is asked of the server at start."""

import logging
from collections.abc import Iterator
from contextlib import suppress

from redis import ResponseError

from gmdi.errors import GmdiError
from gmdi.store import keys
from gmdi.store.connection import Connection
from gmdi.store.errors import StoreFull, StoreUnavailable
from gmdi.store.formats import FORMAT, require_known

log = logging.getLogger("gmdi.store")


def inspect_server(redis: Connection) -> None:
    """Refuse a server or a store that cannot be used, and warn of one that may lose data or does not answer yet."""
    try:
        info = redis.info()
        if int(str(info["redis_version"]).split(".")[0]) < 7:
            raise GmdiError(f"The server is Redis {info['redis_version']}. Use Redis or Valkey 7 or later.")
        if info.get("cluster_enabled"):
            raise GmdiError("The server is part of a Redis Cluster, which RQ does not support. Use a single primary.")
        require_known(int(redis.get(keys.FORMAT) or FORMAT), "The store")
        for risk in _risks(redis, info):
            log.warning(risk)
        redis.set(keys.FORMAT, FORMAT)
    except (StoreUnavailable, StoreFull) as error:
        log.warning("%s The service starts, and recovers when Redis does.", error)


def _risks(redis: Connection, info: dict[str, object]) -> Iterator[str]:
    if (policy := info.get("maxmemory_policy", "noeviction")) != "noeviction":
        yield f"Redis may evict gmdi's keys: its maxmemory-policy is {policy}. Set it to noeviction."
    if not info.get("aof_enabled"):
        yield "Redis may lose accepted work in a crash: it has no append-only file. Set appendonly to yes."
    with suppress(ResponseError):  # managed servers hide CONFIG
        if (fsync := redis.config_get("appendfsync").get("appendfsync", "always")) != "always":
            yield f"Redis may lose accepted work in a crash: its appendfsync is {fsync!s}. Set it to always."
