"""A fit's posterior draws as bytes: lists of names and arrays, in JSON or in NumPy's npz."""

import io
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import to_json

BLOCK = 50_000  # numbers that are Python objects at one time


def as_json(draws: Mapping[str, object]) -> Iterator[bytes]:
    for position, (name, value) in enumerate(draws.items()):
        yield (b"," if position else b"{") + to_json(name) + b":"
        yield from _array(value) if isinstance(value, np.ndarray) else [to_json(value)]
    yield b"}"


def _array(array: NDArray[Any]) -> Iterator[bytes]:
    step = max(BLOCK * len(array) // max(array.size, 1), 1)
    yield b"["
    for first in range(0, len(array), step):
        yield (b"," if first else b"") + to_json(array[first : first + step].tolist(), inf_nan_mode="null")[1:-1]
    yield b"]"


def as_npz(draws: Mapping[str, object]) -> Iterator[bytes]:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **{name: np.asarray(value) for name, value in draws.items()})
    buffer.seek(0)
    yield from iter(lambda: buffer.read(2**20), b"")
