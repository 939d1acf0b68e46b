"""The store for an event loop: small reads, and waiting that holds no thread."""

import asyncio
import json
from contextlib import suppress

from redis import RedisError
from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import ConnectionError as ConnectionLost
from redis.exceptions import NoPermissionError

from gmdi.settings import Settings
from gmdi.store import catalog, keys
from gmdi.store.catalog import Fields
from gmdi.store.connection import OPTIONS
from gmdi.store.errors import TooMany, translated
from gmdi.store.fits import of_fit, require_succeeded
from gmdi.store.formats import require_known
from gmdi.store.records import UNFINISHED, Fit, Validation
from gmdi.store.sockets import AsyncPool, era

RECHECK_SECONDS = 2  # in case an announcement was lost with its connection
POLL_SECONDS = 0.1  # for a user who may not subscribe

_COUNT_REQUEST = """#!lua flags=allow-oom
local count = redis.call('INCR', KEYS[1])
if count == 1 then redis.call('EXPIRE', KEYS[1], 60) end
return {count, redis.call('TTL', KEYS[1])}
"""


class Watcher:
    def __init__(self, settings: Settings) -> None:
        assert settings.redis_url
        self._settings = settings
        # One more try, for a pooled connection that a restart of the server has closed.
        retry = Retry(NoBackoff(), 1, (ConnectionLost,))
        self._redis = Redis.from_pool(AsyncPool.from_url(settings.redis_url, retry=retry, **OPTIONS))
        self._is_listening = False
        self._waiting: dict[asyncio.Event, str] = {}
        self._listener: asyncio.Task[None] | None = None
        self._released = False

    async def fit(self, owner: str, id: str, wait: float = 0) -> Fit:
        """A fit, as soon as it has ended or after `wait` seconds."""
        return catalog.record_of(Fit, await self._ended(owner, "fit", id, wait))

    async def validation(self, owner: str, fit_id: str, id: str, wait: float = 0) -> Validation:
        return catalog.record_of(Validation, of_fit(await self._ended(owner, "validation", id, wait), fit_id))

    async def require_succeeded(self, owner: str, fit_id: str) -> None:
        """Refuse unless the fit exists, is this owner's and has succeeded. One short round trip."""
        with translated():
            stored = await self._redis.hmget(keys.record("fit", fit_id), ["owner", "format", "status", "error"])
        if json.loads(stored[0] or "null") != owner:
            raise catalog.not_found("fit", fit_id)
        require_known(int(stored[1] or 0), "This record")
        if stored[2] != b'"succeeded"':
            require_succeeded(*(json.loads(value or "null") for value in stored[2:]))

    async def admit(self, owner: str) -> None:
        """Count a request, and refuse it if it is past the owner's rate. Without keys there is no limit."""
        if not self._settings.api_keys:
            return
        with translated():
            count, seconds_left = await self._redis.eval(_COUNT_REQUEST, 1, keys.requests(owner))
        if count > (most := self._settings.max_requests_per_minute):
            seconds = max(seconds_left, 1)
            raise TooMany(
                f"You have made {most} requests within a minute, which is the limit (GMDI_MAX_REQUESTS_PER_MINUTE). "
                f"Try again in {seconds} s.",
                retry_after=seconds,
            )

    async def workers(self) -> int:
        """The workers that are alive."""
        with translated():
            seconds, _ = await self._redis.time()
            return await self._redis.zcount(keys.WORKERS, seconds, "+inf")

    def release(self) -> None:
        """End every wait, now and from now on, so that the process can stop."""
        self._released = True
        self._wake(None)

    async def close(self) -> None:
        self.release()
        if self._listener:
            self._listener.cancel()
            await asyncio.wait([self._listener])
        await self._redis.aclose()

    async def _ended(self, owner: str, kind: keys.Noun, id: str, wait: float) -> Fields:
        key, woken, clock = keys.record(kind, id), asyncio.Event(), asyncio.get_running_loop().time
        deadline = clock() + wait
        if wait and not self._listener:
            self._listener = asyncio.create_task(self._listen())
        self._waiting[woken] = key
        try:
            while True:
                woken.clear()
                with translated():
                    fields = catalog.owned(await self._redis.hgetall(key), owner, kind, id)
                if fields["status"] not in UNFINISHED or self._released or clock() >= deadline:
                    return fields
                pause = RECHECK_SECONDS if self._is_listening else POLL_SECONDS
                with suppress(TimeoutError):
                    await asyncio.wait_for(woken.wait(), min(deadline - clock(), pause))
        finally:
            del self._waiting[woken]

    async def _listen(self) -> None:
        while not self._released:
            try:
                async with self._redis.pubsub() as channel:
                    await channel.subscribe(keys.ENDED)
                    began = era()
                    while not self._released and era() == began:
                        if message := await channel.get_message(timeout=RECHECK_SECONDS):
                            # The first message confirms the subscription: anything may have ended before it.
                            self._is_listening = True
                            self._wake(message["data"].decode() if message["type"] == "message" else None)
            except (RedisError, OSError) as error:
                self._is_listening = False
                await asyncio.sleep(60 if isinstance(error, NoPermissionError) else 0.2)

    def _wake(self, key: str | None) -> None:
        for woken, awaited in self._waiting.items():
            if key in (None, awaited):
                woken.set()
