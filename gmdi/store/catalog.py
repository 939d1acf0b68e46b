"""What all records share: an owner, a place in a list, and an idempotency key that makes a retried request safe."""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gmdi.errors import BadInput, NotFound
from gmdi.store import keys
from gmdi.store.connection import Batch, Connection
from gmdi.store.errors import translated
from gmdi.store.formats import FORMAT, decode_fields, encode_fields
from gmdi.store.records import Page, R, Record

IDEMPOTENCY_SECONDS = 24 * 3600

Fields = dict[str, Any]  # a record's hash: the record, and the store's own notes on it


def not_found(kind: keys.Noun, id: str) -> NotFound:
    return NotFound(f"There is no {kind} with the id {id[:64]!r}. Check the id; it may have been deleted.")


def read(redis: Connection, key: str) -> Fields:
    return decode_fields(redis.hgetall(key))


def owned(stored: Mapping[Any, Any], owner: str, kind: keys.Noun, id: str) -> Fields:
    """A hash's fields, if it is this owner's. Another's is as good as absent."""
    if json.loads(stored.get(b"owner") or "null") != owner:
        raise not_found(kind, id)
    return decode_fields(stored)


def read_owned(redis: Connection, owner: str, kind: keys.Noun, id: str) -> Fields:
    return owned(redis.hgetall(keys.record(kind, id)), owner, kind, id)


def record_of(cls: type[R], fields: Fields) -> R:
    # Each task of a stage reports its own share of the progress.
    progress = sum(share for name, share in fields.items() if name.startswith("progress"))
    return cls.model_validate(fields | {"progress": round(progress, 4)})


def records(redis: Connection, cls: type[R], ids: list[str]) -> list[R]:
    """Those that still exist."""
    with translated(), redis.pipeline(transaction=False) as reads:
        for id in ids:
            reads.hgetall(keys.record(cls.kind, id))
        return [record_of(cls, decode_fields(stored)) for stored in reads.execute() if stored]


def page(redis: Connection, cls: type[R], owner: str, limit: int, cursor: str | None) -> Page[R]:
    if cursor is not None and not re.fullmatch("[0-9a-f]{38}", cursor):
        raise BadInput("`cursor` is not one that this service gave out. Pass a page's `next_cursor`, or leave it out.")
    listed = redis.zrevrangebylex(keys.listing(owner, cls.kind), f"({cursor}" if cursor else "+", "-", 0, limit + 1)
    cursors = texts(listed)
    items = records(redis, cls, [each[-24:] for each in cursors[:limit]])
    return Page(items=items, next_cursor=cursors[limit - 1] if len(cursors) > limit else None)


def texts(replies: Any) -> list[str]:
    return [reply.decode() for reply in replies]


@dataclass(frozen=True)
class IdempotencyKey:
    """Ties an Idempotency-Key to the request that first used it."""

    key: str
    fingerprint: str

    @classmethod
    def of(cls, owner: str, kind: keys.Noun, idempotency_key: str | None, *request: Any) -> "IdempotencyKey | None":
        if idempotency_key is None:
            return None
        fingerprint = hashlib.sha256(json.dumps(request, sort_keys=True).encode()).hexdigest()
        return cls(keys.idempotency(owner, kind, idempotency_key), fingerprint)

    def first_result(self, redis: Connection, cls: type[R]) -> R | None:
        """What the first request made, if there was one."""
        if (stored := redis.get(self.key)) is None:
            return None
        id, fingerprint = texts(stored.split())
        if fingerprint != self.fingerprint:
            raise BadInput("This Idempotency-Key was first sent with a different request. Use a new key for this one.")
        fields = read(redis, keys.record(cls.kind, id))
        return record_of(cls, fields) if fields else None


def enter(batch: Batch, owner: str, record: Record, request_key: IdempotencyKey | None, **notes: Any) -> None:
    """Make a record visible."""
    created = record.created_at.timestamp()
    cursor = f"{round(created * 1e6):014x}{record.id}"
    notes |= {"format": FORMAT, "kind": record.kind, "owner": owner, "cursor": cursor}
    if request_key:
        notes["receipt"] = request_key.key
        batch.expect(0, "EXISTS", request_key.key)
        batch.write.set(request_key.key, f"{record.id} {request_key.fingerprint}", ex=IDEMPOTENCY_SECONDS)
    batch.write.hset(keys.record(record.kind, record.id), mapping=encode_fields(record.model_dump(mode="json") | notes))
    batch.write.zadd(keys.listing(owner, record.kind), {cursor: 0})
    batch.write.zadd(keys.by_age(record.kind), {record.id: created})


def remove(batch: Batch, fields: Fields) -> None:
    """Remove a record that nothing depends on."""
    key = keys.record(fields["kind"], fields["id"])
    batch.expect(0, "EXISTS", keys.dependents(key))
    batch.write.delete(key)
    batch.write.zrem(keys.listing(fields["owner"], fields["kind"]), fields["cursor"])
    batch.write.zrem(keys.by_age(fields["kind"]), fields["id"])
    # An Idempotency-Key that has expired may since have been used for another record.
    request_key = batch.redis.get(fields["receipt"]) if "receipt" in fields else None
    if request_key and texts(request_key.split())[0] == fields["id"]:
        batch.write.delete(fields["receipt"])
