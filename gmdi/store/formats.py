"""How things become bytes: JSON for records, Parquet for chunks, bundles for arrays. Never pickle."""

import io
import json
from collections.abc import Mapping
from typing import Any

import polars as pl
from pydantic_core import to_jsonable_python

from gmdi.answers.stored import decode_model
from gmdi.bundle import FORMAT, decode_bundle, encode_bundle, require_known

__all__ = [
    "FORMAT",
    "decode_bundle",
    "decode_chunk",
    "decode_fields",
    "decode_model",
    "encode_bundle",
    "encode_chunk",
    "encode_fields",
    "require_known",
]


def encode_fields(fields: Mapping[str, Any]) -> dict[Any, Any]:
    return {name: json.dumps(value, default=to_jsonable_python) for name, value in fields.items()}


def decode_fields(stored: Mapping[Any, Any]) -> dict[str, Any]:
    if stored:
        require_known(int(stored[b"format"]), "This record")
    return {name.decode(): json.loads(value) for name, value in stored.items()}


def encode_chunk(frame: pl.DataFrame) -> bytes:
    buffer = io.BytesIO()
    frame.write_parquet(buffer, compression="zstd", compression_level=1, statistics=False)
    return buffer.getvalue()


def decode_chunk(stored: bytes) -> pl.DataFrame:
    return pl.read_parquet(stored)
