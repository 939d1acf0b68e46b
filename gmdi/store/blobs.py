"""A fit's bytes, in parts small enough that no command holds up the server."""

from collections.abc import Iterator

from gmdi.store import catalog, keys
from gmdi.store.connection import Connection

PART_BYTES = 2**23

MODEL = "model"


def scratch(stage: int) -> str:
    """How the names begin of what is needed only until this stage is joined."""
    return f"stage/{stage}/"


def stage_name(stage: int) -> str:
    return f"{scratch(stage)}input"


def piece_name(stage: int, piece: int) -> str:
    return f"{scratch(stage)}{piece}"


def filled_name(chunk: int) -> str:
    return f"filled/{chunk}"


def parts(name: str, stored: bytes) -> Iterator[tuple[str, bytes]]:
    """Fields and their values. A part that is not full, even an empty one, is the last."""
    for index in range(len(stored) // PART_BYTES + 1):
        yield f"{name}:{index}", stored[index * PART_BYTES : (index + 1) * PART_BYTES]


def read(redis: Connection, fit_id: str, name: str) -> bytes:
    found: list[bytes] = []
    while not found or len(found[-1]) == PART_BYTES:
        part = redis.hget(keys.data(keys.record("fit", fit_id)), f"{name}:{len(found)}")
        if not isinstance(part, bytes):
            raise catalog.not_found("fit", fit_id)
        found.append(part)
    return b"".join(found)
