"""Where an answer is written, and writing it there."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING

from gmdi.errors import BadInput
from gmdi.questions.sources import FilePath, Source

if TYPE_CHECKING:
    from gmdi.tables import TableFormat

FORMATS: "dict[str, TableFormat]" = {
    ".csv": "csv",
    ".json": "json",
    ".parquet": "parquet",
    ".xlsx": "xlsx",
    ".sav": "sav",
    ".dta": "dta",
}


def destination(source: Source | None, output: FilePath | None) -> Path | None:
    """The file for a completed table, if it goes to one: `output`, or one beside the source file."""
    if output is not None:
        if Path(output).suffix.lower() not in FORMATS:
            raise BadInput(f"The format of {os.fspath(output)!r} is unknown. End its name with {', '.join(FORMATS)}.")
        return writable_path(source, output)
    if source is None or source.path is None:
        return None
    name = Path(source.path.name.removesuffix(".gz").removesuffix(".zip"))
    suffix = name.suffix.lower() if name.suffix.lower() in FORMATS else ".csv"
    return source.path.with_name(f"{name.stem}.imputed{suffix}")


def writable_path(source: Source | None, output: FilePath) -> Path:
    path = Path(output)
    if not path.parent.is_dir():
        raise BadInput(f"The folder of {str(path)!r} does not exist. Make it first.")
    if path.is_dir():
        raise BadInput(f"{str(path)!r} is a folder. Name a file.")
    if source and source.path and path.resolve() == source.path.resolve():
        raise BadInput(f"{source.path} is the file that is read, and its gaps would be lost. Name another output.")
    return path


@contextmanager
def whole_file(path: Path) -> Iterator[IO[bytes]]:
    """A file that appears complete or not at all. A pipe or a device is simply written to."""
    if path.exists() and not path.is_file():
        with path.open("wb") as stream:
            yield stream
        return
    path = path.resolve()
    partial = path.with_name(f".gmdi-{uuid.uuid4().hex}")
    try:
        with partial.open("wb") as stream:
            yield stream
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
