"""A record's bytes: a dataset's chunks, or a fit's posterior, filled chunks and work in progress.

They are put first and the record is written last, so nobody reads a blob that is not whole. With a blob store, all
but a posterior are objects there, and Redis holds a pointer to each.
"""

from collections.abc import Callable
from dataclasses import dataclass

from gmdi.errors import Conflict
from gmdi.store import catalog, keys, loose
from gmdi.store.connection import Batch, Connection
from gmdi.store.errors import LostScratch

PART_BYTES = 2**19  # so that no command holds up the server, or a slow link, for long
FORMAT_1_PART_BYTES = 2**23


@dataclass(frozen=True)
class Blobs:
    redis: Connection
    kind: keys.Noun
    id: str

    @property
    def key(self) -> str:
        return keys.data(keys.record(self.kind, self.id))

    def put(self, name: str, stored: bytes, commit: Callable[[Batch], None]) -> None:
        """`commit` adds the writer's conditions to each batch, and raises if they fail."""
        if name != "model" and loose.agreed_objects(self.redis, is_api=self.kind == "dataset"):
            return self._put_object(name, stored, commit)
        for index in range(len(stored) // PART_BYTES + 1):  # a part that is not full, even an empty one, is the last
            batch = Batch(self.redis)
            batch.write.hset(self.key, f"{name}:{index}", stored[index * PART_BYTES : (index + 1) * PART_BYTES])
            commit(batch)
        return None

    def get(self, name: str) -> bytes:
        path, whole, part = self.redis.hmget(self.key, [loose.pointer(name), name, f"{name}:0"])
        if isinstance(path, bytes):
            return self.redis.persevering(lambda: self._get_object(name, path.decode()))
        if isinstance(whole, bytes):  # format 1 kept a dataset's chunk in one part
            return whole
        parts: list[bytes] = []
        while isinstance(part, bytes):
            parts.append(part)
            if len(part) not in (PART_BYTES, FORMAT_1_PART_BYTES):
                return b"".join(parts)
            part = self.redis.hget(self.key, f"{name}:{len(parts)}")
        if parts and self.redis.hexists(self.key, f"{name}:0"):  # a last part of format 1 may look full
            return b"".join(parts)
        raise catalog.not_found(self.kind, self.id)

    def delete(self, prefix: str, batch: Batch) -> None:
        """Remove the blobs whose names begin so, if and when the batch happens."""
        fields = catalog.texts(self.redis.hkeys(self.key))
        doomed = [field for field in fields if field.startswith(prefix)]
        if pointers := [field for field in doomed if field.endswith(loose.pointer(""))]:
            loose.condemn(batch, catalog.texts(filter(None, self.redis.hmget(self.key, pointers))))
        if not prefix:
            batch.write.delete(self.key)
        for field in doomed if prefix else ():
            batch.write.hdel(self.key, field)

    def require_reachable(self) -> None:
        """Before a deletion that the user asked for, which is to remove the objects at once."""
        is_pointed = any(field.endswith(loose.pointer("")) for field in catalog.texts(self.redis.hkeys(self.key)))
        if is_pointed and self.redis.objects:
            self.redis.objects.probe()

    def _put_object(self, name: str, stored: bytes, commit: Callable[[Batch], None]) -> None:
        def written() -> tuple[str, int]:
            assert self.redis.objects
            path, due = loose.new_object(self.redis, self.kind, self.id, name)
            self.redis.objects.put(path, stored)
            return path, due

        (path, due), batch = self.redis.persevering(written), Batch(self.redis)
        batch.expect(due, "ZSCORE", keys.LOOSE, path)
        batch.write.hset(self.key, loose.pointer(name), path)
        if replaced := self.redis.hget(self.key, loose.pointer(name)):
            loose.condemn(batch, catalog.texts([replaced]))
        try:
            commit(batch)
        except Exception:
            loose.review(self.redis, path)
            raise

    def _get_object(self, name: str, path: str) -> bytes:
        objects = loose.agreed_objects(self.redis)
        if objects and (stored := objects.get(path)) is not None:
            return stored
        if self.redis.hget(self.key, loose.pointer(name)) != path.encode():
            return self.get(name)  # it has been replaced or deleted meanwhile
        kind = LostScratch if name.startswith("stage/") else Conflict
        raise kind(f"The blob store lacks the object {path}. Restore it, or delete the {self.kind}.")
