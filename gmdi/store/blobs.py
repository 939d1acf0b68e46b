"""A fit's bytes, in parts small enough that no command holds up the server."""

from collections.abc import Iterator

from gmdi.store import catalog, keys
from gmdi.store.connection import Connection

PART_BYTES = 2**23

MODEL = "model"
SCRATCH = "stage/"  # the names of what a fit needs only until its posterior is made


def stage_name(stage: int) -> str:
    return f"{SCRATCH}{stage}/input"


def piece_name(stage: int, piece: int) -> str:
    return f"{SCRATCH}{stage}/{piece}"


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
