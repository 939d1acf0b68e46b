"""A table on its way to the service, and back in the form that it came in."""

import io
import json
import os
import sys
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import polars as pl

from gmdi import frames
from gmdi.client.connection import Connection, Json
from gmdi.errors import BadInput

FilePath = str | os.PathLike[str]
FORMATS = {f".{format}": format for format in ("csv", "json", "parquet", "xlsx", "sav", "dta")}


class Source:
    """A pandas or Polars frame as it was when it was sent, or a file."""

    def __init__(self, table: "frames.Frame | FilePath") -> None:
        self.table = Path(table) if isinstance(table, str | os.PathLike) else frames.original(table)

    def body(self) -> bytes | Path:
        if isinstance(self.table, Path):
            return self.table
        self.table.polars.write_parquet(buffer := io.BytesIO(), compression="lz4")
        return buffer.getvalue()

    def completed(self, answer: pl.DataFrame) -> Any:
        """The source frame, with its gaps filled from the service's answer."""
        return answer if isinstance(self.table, Path) else self.table.filled(answer)

    def alike(self, answer: pl.DataFrame) -> Any:
        """Another table, in pandas if the source was."""
        return answer if isinstance(self.table, Path) else self.table.alike(answer)


def destination(source: Source | None, output: FilePath | None) -> Path | None:
    """The file for a completed table, if it goes to one: `output`, or one beside the source file."""
    if output is not None:
        if Path(output).suffix.lower() not in FORMATS:
            raise BadInput(f"The format of {os.fspath(output)!r} is unknown. End its name with {', '.join(FORMATS)}.")
        if not Path(output).parent.is_dir():
            raise BadInput(f"The folder of {os.fspath(output)!r} does not exist. Make it first.")
        if source and isinstance(source.table, Path) and Path(output).resolve() == source.table.resolve():
            raise BadInput(f"{source.table} is the file that is read, and its gaps would be lost. Name another output.")
        return Path(output)
    if source is None or not isinstance(source.table, Path):
        return None
    name = Path(source.table.name.removesuffix(".gz").removesuffix(".zip"))
    suffix = name.suffix.lower() if name.suffix.lower() in FORMATS else ".csv"
    return source.table.with_name(f"{name.stem}.imputed{suffix}")


def fetch_frame(
    connection: Connection, method: str, path: str, body: Json | bytes | Path | None, params: Json
) -> pl.DataFrame:
    buffer = io.BytesIO()
    headers = connection.send(method, path, body, params | {"format": "parquet"}, buffer)
    warn(json.loads(headers.get("Gmdi-Warnings", "[]")))
    return pl.read_parquet(buffer.getvalue())


def fetch_file(
    connection: Connection, method: str, path: str, body: bytes | Path | None, params: Json, output: Path
) -> Path:
    """The file appears whole or not at all."""
    with tempfile.TemporaryDirectory(dir=output.parent, prefix=".gmdi-") as folder:
        partial = Path(folder, output.name)
        with partial.open("wb") as file:
            headers = connection.send(method, path, body, params | {"format": FORMATS[output.suffix.lower()]}, file)
        partial.replace(output)
    warn(json.loads(headers.get("Gmdi-Warnings", "[]")))
    return output


def warn(notices: Iterable[Mapping[str, Any]]) -> None:
    """Python warnings, shown against the line that called the client."""
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_globals["__name__"].startswith("gmdi.client"):
        frame, depth = frame.f_back, depth + 1
    for notice in notices:
        warnings.warn(notice["message"], stacklevel=depth)
