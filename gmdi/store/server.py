"""What is asked of the server at start."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from redis import ResponseError

from gmdi.errors import GmdiError
from gmdi.store import catalog, keys
from gmdi.store.connection import Connection
from gmdi.store.errors import Misconfigured, StoreFull, StoreUnavailable, forbidden
from gmdi.store.formats import FORMAT, require_known
from gmdi.store.loose import agreed_objects

# With the keys ~gmdi:* and ~rq:*, the least that a user's ACL must allow. PUBLISH and SUBSCRIBE only save time.
COMMANDS = """
    blmove del eval exec exists expire get hdel hexists hget hgetall hincrby hincrbyfloat hkeys hlen hmget hset incr
    llen lpush lrange lrem multi persist ping rpush sadd scard set sismember smembers srem time ttl zadd zcard zcount
    zrange zrangebyscore zrem zremrangebyscore zrevrangebylex zscore
""".split()  # noqa: SIM905

# Each is tried with enough arguments for any of them. Some versions check their number, and want just enough.
_DENIED = """#!lua flags=no-writes
local denied, key = {}, 'gmdi:acl'
for _, command in ipairs(ARGV) do
    for count = 5, 0, -1 do
        local is_formed, is_allowed = pcall(redis.acl_check_cmd, command, unpack({key, key, key, key, key}, 1, count))
        if is_formed then
            if not is_allowed then table.insert(denied, '+' .. command) end
            break
        end
    end
end
return denied
"""

log = logging.getLogger("gmdi.store")


def inspect_server(redis: Connection, is_api: bool = False) -> None:
    """Refuse a server or a store that cannot be used, and warn of one that may lose data or does not answer yet."""
    try:
        info = server_info(redis)
        if int(str(info.get("redis_version", 7)).split(".")[0]) < 7:
            raise GmdiError(f"The server is Redis {info['redis_version']}. Use Redis or Valkey 7 or later.")
        if info.get("cluster_enabled"):
            raise GmdiError("The server is part of a Redis Cluster, which RQ does not support. Use a single primary.")
        _require_permissions(redis)
        require_known(int(redis.get(keys.FORMAT) or FORMAT), "The store")
        if (objects := agreed_objects(redis, is_api)) and not redis.exists(keys.by_age("dataset")):
            objects.create()
        for risk in _risks(redis, info):
            log.warning(risk)
        redis.set(keys.FORMAT, FORMAT)
    except Misconfigured:
        raise
    except TypeError as error:  # its client passes a URL's options on unseen
        raise GmdiError(f"GMDI_REDIS_URL has an option that its scheme does not take: {error}.") from None
    except (StoreUnavailable, StoreFull) as error:
        log.warning("%s The service starts, and recovers when Redis does.", error)


def inspect_objects(redis: Connection) -> None:
    """Warn of a blob store that does not answer yet."""
    try:
        if redis.objects:
            redis.objects.probe()
    except StoreUnavailable as error:
        log.warning(error)


def server_info(redis: Connection) -> dict[str, Any]:
    """Nothing, if the user may not ask."""
    try:
        return redis.info()
    except (Misconfigured, ResponseError):
        return {}


def _require_permissions(redis: Connection) -> None:
    for prefix in ("gmdi:", "rq:"):
        try:
            redis.exists(f"{prefix}acl")
        except Misconfigured as error:
            raise (forbidden([f"~{prefix}*"]) if f"~{prefix}*" in str(error) else error) from None
    try:
        denied = redis.eval(_DENIED, 0, *(command for command in COMMANDS if command != "eval"))
    except ResponseError:
        raise GmdiError("The server does not run gmdi's scripts. Use Redis or Valkey 7 or later, with Lua.") from None
    if denied:
        raise forbidden(catalog.texts(denied))


def _risks(redis: Connection, info: dict[str, object]) -> Iterator[str]:
    if (policy := info.get("maxmemory_policy", "noeviction")) != "noeviction":
        yield f"Redis may evict gmdi's keys: its maxmemory-policy is {policy}. Set it to noeviction."
    if not info.get("aof_enabled", True):
        yield "Redis may lose accepted work in a crash: it has no append-only file. Set appendonly to yes."
    with suppress(Misconfigured, ResponseError):  # managed servers hide CONFIG
        if (fsync := redis.config_get("appendfsync").get("appendfsync", "always")) != "always":
            yield f"Redis may lose accepted work in a crash: its appendfsync is {fsync!s}. Set it to always."
