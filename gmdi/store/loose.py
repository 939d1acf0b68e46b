"""Objects that may belong to nothing.

An object is entered here before it is written, and again in the batch that drops the pointer to it. So whenever a
process dies, every object is either pointed to or listed here, and the blob store never has to be searched.
"""

from collections.abc import Sequence
from contextlib import suppress

from gmdi.store import catalog, keys
from gmdi.store.connection import Batch, Connection
from gmdi.store.errors import Misconfigured, StoreFull, StoreUnavailable
from gmdi.store.objects import Objects

STAGING_SECONDS = 120  # what an upload has written vanishes after it has been silent for this long
MOST_SWEPT = 1000  # in one turn


def agreed_objects(redis: Connection, is_api: bool = False) -> Objects | None:
    """This process's blob store, if it is the one that the others use.

    The first to have one settles that. But once an API has run with none, only an API may turn it on.
    """
    own, agreed = redis.objects.url if redis.objects else "", redis.get(keys.BLOB_URL)
    if (agreed is None and (own or is_api)) or (agreed == b"" and own and is_api):
        batch = Batch(redis)
        batch.expect("", "GET", keys.BLOB_URL)
        batch.write.set(keys.BLOB_URL, own)
        if batch.commit(even_if_full=True) and redis.objects:
            redis.objects.create()
        agreed = redis.get(keys.BLOB_URL)
    if agreed is not None and (theirs := catalog.texts([agreed])[0]) != own:
        way_out = f"To move, copy the objects and delete the key {keys.BLOB_URL}" if theirs else "Start the API first"
        raise Misconfigured(
            f"This store keeps its tables {f'at {theirs}' if theirs else 'in Redis'}, but this process has "
            f"{own or 'no blob URL'}. Give every API and worker the same --blob-url (GMDI_BLOB_URL). {way_out}."
        )
    return redis.objects


def new_object(redis: Connection, kind: keys.Noun, id: str, name: str) -> tuple[str, int]:
    """A name that no other attempt has, and the time until which it may be pointed to."""
    path, due = f"{kind}.{id}.{name.replace('/', '.')}.{keys.new_id()[:8]}", redis.time()[0] + STAGING_SECONDS
    redis.zadd(keys.LOOSE, {path: due})
    return path, due


def pointer(name: str) -> str:
    """The field of a record's data that names a blob's object."""
    return f"{name}:object"


def condemn(batch: Batch, paths: Sequence[str]) -> None:
    """Delete these objects once the batch has dropped their pointers; or later, if the blob store is away."""
    for path in paths:
        batch.write.zadd(keys.LOOSE, {path: 0})
    batch.afterwards.append(lambda: _try_to_delete(batch.redis, paths))


def review(redis: Connection, path: str) -> None:
    """For a writer that does not know whether its pointer was written."""
    with suppress(StoreUnavailable, StoreFull):
        _settle(redis, [path])


def sweep(redis: Connection) -> None:
    """Delete the objects that are due, and that nothing points to."""
    _settle(redis, catalog.texts(redis.zrangebyscore(keys.LOOSE, "-inf", redis.time()[0], 0, MOST_SWEPT)))


def _settle(redis: Connection, paths: Sequence[str]) -> None:
    unused = []
    for path in paths:
        kind, id, *name, _ = path.split(".")
        key, field = keys.data(f"gmdi:{kind}:{id}"), pointer("/".join(name))
        batch, pointed = Batch(redis), catalog.texts([redis.hget(key, field) or b""])[0]
        batch.expect(pointed, "HGET", key, field)
        if pointed != path:
            batch.write.zadd(keys.LOOSE, {path: 0})  # its writer, if it lives, can no longer point to it
        elif redis.ttl(key) == -1:
            batch.write.zrem(keys.LOOSE, path)
        else:  # an upload that is still staged
            batch.write.zadd(keys.LOOSE, {path: redis.time()[0] + STAGING_SECONDS // 4})
        if batch.commit(even_if_full=True) and pointed != path:
            unused.append(path)
    _try_to_delete(redis, unused)


def _try_to_delete(redis: Connection, paths: Sequence[str]) -> None:
    with suppress(StoreUnavailable, StoreFull):
        if paths and redis.objects and (objects := agreed_objects(redis)):
            objects.delete(paths)
            redis.zrem(keys.LOOSE, *paths)
