"""A table's columns while it is read: in memory, or in a temporary file once they are large."""

import io
import os
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import IO, NamedTuple

import polars as pl

from gmdi.tables.cells import Mask, texts

IN_MEMORY = 2**25  # cells
PIECE_ROWS = 2**17


class _Stored(NamedTuple):
    offset: int
    size: int
    rows: int


Part = pl.Series | _Stored


class Shelf(Mapping[str, pl.Series]):
    """Columns by name, each in parts. It serves one whole column, or some rows of them all."""

    def __init__(self, columns: Iterable[tuple[str, pl.Series]] = ()) -> None:
        self._parts: dict[str, list[Part]] = {}
        self._file: IO[bytes] | None = None
        for name, cells in columns:
            self[name] = cells

    @property
    def rows(self) -> int:
        return sum(map(_rows, next(iter(self._parts.values()), [])))

    def __len__(self) -> int:
        return len(self._parts)

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __contains__(self, name: object) -> bool:
        return name in self._parts

    def __getitem__(self, name: str) -> pl.Series:
        return _joined([self._load(part) for part in self._parts[name]])

    def __setitem__(self, name: str, cells: pl.Series) -> None:
        self._parts[name] = self._parts_of(cells)
        self._spill_if_large()

    def append(self, columns: Sequence[pl.Series]) -> None:
        """Further rows."""
        for parts, cells in zip(self._parts.values(), columns, strict=True):
            parts[:] = [*(part for part in parts if _rows(part)), *self._parts_of(cells)]
        self._spill_if_large()

    def rename(self, names: Mapping[str, str]) -> None:
        """The columns that are not named go."""
        self._parts = {new: self._parts[old] for old, new in names.items()}

    def keep(self, rows: Mask) -> None:
        for name in self:
            self[name] = self[name].filter(rows)

    def slice(self, start: int, stop: int) -> dict[str, pl.Series]:
        return {name: self._slice(parts, start, stop) for name, parts in self._parts.items()}

    def _slice(self, parts: list[Part], start: int, stop: int) -> pl.Series:
        runs, first = [], 0
        for part in parts:
            if first < stop and start < first + _rows(part):
                runs.append(self._load(part)[max(start - first, 0) : stop - first])
            first += _rows(part)
        return _joined(runs or [self._load(parts[0]).clear()])

    def _spill_if_large(self) -> None:
        if self._file is None and self.rows * len(self) > IN_MEMORY:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._file.close)
            for parts in self._parts.values():
                parts[:] = [new for old in parts for new in self._parts_of(self._load(old))]

    def _parts_of(self, cells: pl.Series) -> list[Part]:
        if self._file is None or not len(cells):
            return [cells]
        parts: list[Part] = []
        for first in range(0, len(cells), PIECE_ROWS):
            own = cells[first : first + PIECE_ROWS].to_frame("cells")
            own.write_ipc_stream(buffer := io.BytesIO(), compat_level=pl.CompatLevel.oldest())  # the more compact
            parts.append(_Stored(self._file.seek(0, os.SEEK_END), self._file.write(buffer.getbuffer()), own.height))
        return parts

    def _load(self, part: Part) -> pl.Series:
        if isinstance(part, pl.Series):
            return part
        assert self._file is not None
        self._file.seek(part.offset)
        return pl.read_ipc_stream(self._file.read(part.size)).to_series().alias("")


def _rows(part: Part) -> int:
    return part.rows if isinstance(part, _Stored) else len(part)


def _joined(runs: list[pl.Series]) -> pl.Series:
    return runs[0] if len(runs) == 1 else pl.concat(runs) if runs else texts([])
