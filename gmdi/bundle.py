"""What is handed to the store: plain JSON and arrays, never code."""

from typing import Any, NamedTuple

from numpy.typing import NDArray


class Bundle(NamedTuple):
    meta: dict[str, Any]
    arrays: dict[str, NDArray[Any]]
