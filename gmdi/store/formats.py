"""How things become bytes: JSON for records, Parquet for chunks, npz for arrays. Never pickle."""

import io
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
from pydantic_core import to_jsonable_python

from gmdi.answers import Model
from gmdi.bundle import Bundle
from gmdi.store import format_1
from gmdi.store.errors import NewerFormat

FORMAT = 2


def require_known(version: int, what: str) -> None:
    if version > FORMAT:
        raise NewerFormat(
            f"{what} was written in format {version}, and this release of gmdi reads up to format {FORMAT}. "
            "Upgrade gmdi, or restore a backup from before the upgrade."
        )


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


def encode_bundle(bundle: Bundle) -> bytes:
    header = json.dumps({"format": FORMAT, "meta": bundle.meta}).encode()
    buffer = io.BytesIO()
    arrays = {f"arrays/{name}": array for name, array in bundle.arrays.items()}
    np.savez(buffer, allow_pickle=False, header=np.frombuffer(header, np.uint8), **arrays)
    return buffer.getvalue()


def decode_bundle(stored: bytes) -> Bundle:
    return _decode(stored)[1]


def decode_model(stored: bytes) -> Model:
    version, bundle = _decode(stored)
    return format_1.model(bundle) if version == 1 else Model.unpack(bundle)


def _decode(stored: bytes) -> tuple[int, Bundle]:
    with np.load(io.BytesIO(stored), allow_pickle=False) as archive:
        header = json.loads(archive["header"].tobytes())
        require_known(header["format"], "This posterior")
        arrays = {name.removeprefix("arrays/"): archive[name] for name in archive.files if name != "header"}
    return header["format"], Bundle(header["meta"], arrays)
