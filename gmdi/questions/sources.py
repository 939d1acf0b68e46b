"""A user's table on its way in, and back in the form that it came in."""

import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from gmdi import frames
from gmdi.errors import BadInput

FilePath = str | os.PathLike[str]


class Source:
    """A frame as it was when it was handed over, or a file; and the options for reading it."""

    def __init__(self, table: "frames.Frame | FilePath", read: Mapping[str, Any] | None = None) -> None:
        if not isinstance(read, Mapping | None):
            raise BadInput("`read` must be a dict of options, such as {'na': ['-999']}.")
        self.table = Path(table) if isinstance(table, str | os.PathLike) else frames.original(table)
        self.read = {name: value for name, value in (read or {}).items() if value is not None}

    @property
    def path(self) -> Path | None:
        return self.table if isinstance(self.table, Path) else None

    @property
    def name(self) -> str | None:
        return self.path.name if self.path else None

    @property
    def kind(self) -> frames.Kind:
        """The kind of frame that its answers are."""
        return "polars" if isinstance(self.table, Path) else self.table.kind

    def body(self) -> bytes | Path:
        """A frame is read as Parquet by the service and the library alike, so that both understand it the same way."""
        if isinstance(self.table, Path):
            return self.table
        self.table.polars.write_parquet(buffer := io.BytesIO(), compression="lz4")
        return buffer.getvalue()

    def fit_options(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """The user's options, with what a frame's dtypes say of its columns."""
        if isinstance(self.table, Path):
            return dict(options)
        return {**options, "columns": frames.column_options(self.table, options.get("columns"))}

    def completed(self, answer: pl.DataFrame) -> Any:
        """The source frame, with its gaps filled from the answer."""
        return answer if isinstance(self.table, Path) else self.table.filled(answer)
