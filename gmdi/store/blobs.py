"""A record's bytes: a dataset's chunks, or a fit's posterior, filled chunks and work in progress.

They are put first and the record is written last, so nobody reads a blob that is not whole.
"""

from collections.abc import Callable
from dataclasses import dataclass

from gmdi.store import catalog, keys
from gmdi.store.connection import Batch, Connection

PART_BYTES = 2**23  # small enough that no command holds up the server


@dataclass(frozen=True)
class Blobs:
    redis: Connection
    kind: keys.Noun
    id: str

    @property
    def key(self) -> str:
        return keys.data(keys.record(self.kind, self.id))

    def put(self, name: str, stored: bytes, commit: Callable[[Batch], None]) -> None:
        """`commit` adds the writer's conditions to each part's batch, and raises if they fail."""
        for index in range(len(stored) // PART_BYTES + 1):  # a part that is not full, even an empty one, is the last
            batch = Batch(self.redis)
            batch.write.hset(self.key, f"{name}:{index}", stored[index * PART_BYTES : (index + 1) * PART_BYTES])
            commit(batch)

    def get(self, name: str) -> bytes:
        parts: list[bytes] = []
        while not parts or len(parts[-1]) == PART_BYTES:
            part, whole = self.redis.hmget(self.key, [f"{name}:{len(parts)}", name])
            if isinstance(whole, bytes):  # format 1 kept a dataset's chunk in one part
                return whole
            if not isinstance(part, bytes):
                raise catalog.not_found(self.kind, self.id)
            parts.append(part)
        return b"".join(parts)

    def delete(self, prefix: str, batch: Batch) -> None:
        """Remove the blobs whose names begin so, if and when the batch happens."""
        if not prefix:
            batch.write.delete(self.key)
        elif names := [name for name in catalog.texts(self.redis.hkeys(self.key)) if name.startswith(prefix)]:
            batch.write.hdel(self.key, *names)
