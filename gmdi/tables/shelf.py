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


Piece = pl.Series | _Stored


class Shelf(Mapping[str, pl.Series]):
    """Columns by name, each in pieces. It serves one whole column, or some rows of them all."""

    def __init__(self, columns: Iterable[tuple[str, pl.Series]] = ()) -> None:
        self._pieces: dict[str, list[Piece]] = {}
        self._file: IO[bytes] | None = None
        for name, cells in columns:
            self[name] = cells

    @property
    def rows(self) -> int:
        return sum(map(_rows, next(iter(self._pieces.values()), [])))

    def __len__(self) -> int:
        return len(self._pieces)

    def __iter__(self) -> Iterator[str]:
        return iter(self._pieces)

    def __contains__(self, name: object) -> bool:
        return name in self._pieces

    def __getitem__(self, name: str) -> pl.Series:
        return _joined([self._load(piece) for piece in self._pieces[name]])

    def __setitem__(self, name: str, cells: pl.Series) -> None:
        self._pieces[name] = self._pieces_of(cells)
        self._spill_if_large()

    def append(self, columns: Sequence[pl.Series]) -> None:
        """Further rows."""
        for pieces, cells in zip(self._pieces.values(), columns, strict=True):
            pieces[:] = [*(piece for piece in pieces if _rows(piece)), *self._pieces_of(cells)]
        self._spill_if_large()

    def rename(self, names: Mapping[str, str]) -> None:
        """The columns that are not named go."""
        self._pieces = {new: self._pieces[old] for old, new in names.items()}

    def keep(self, rows: Mask) -> None:
        for name in self:
            self[name] = self[name].filter(rows)

    def slice(self, start: int, stop: int) -> dict[str, pl.Series]:
        return {name: self._slice(pieces, start, stop) for name, pieces in self._pieces.items()}

    def _slice(self, pieces: list[Piece], start: int, stop: int) -> pl.Series:
        parts, first = [], 0
        for piece in pieces:
            if first < stop and start < first + _rows(piece):
                parts.append(self._load(piece)[max(start - first, 0) : stop - first])
            first += _rows(piece)
        return _joined(parts or [self._load(pieces[0]).clear()])

    def _spill_if_large(self) -> None:
        if self._file is None and self.rows * len(self) > IN_MEMORY:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._file.close)
            for pieces in self._pieces.values():
                pieces[:] = [new for old in pieces for new in self._pieces_of(self._load(old))]

    def _pieces_of(self, cells: pl.Series) -> list[Piece]:
        if self._file is None or not len(cells):
            return [cells]
        pieces: list[Piece] = []
        for first in range(0, len(cells), PIECE_ROWS):
            own = cells[first : first + PIECE_ROWS].to_frame("cells")
            own.write_ipc_stream(buffer := io.BytesIO(), compat_level=pl.CompatLevel.oldest())  # the more compact
            pieces.append(_Stored(self._file.seek(0, os.SEEK_END), self._file.write(buffer.getbuffer()), own.height))
        return pieces

    def _load(self, piece: Piece) -> pl.Series:
        if isinstance(piece, pl.Series):
            return piece
        assert self._file is not None
        self._file.seek(piece.offset)
        return pl.read_ipc_stream(self._file.read(piece.size)).to_series().alias("")


def _rows(piece: Piece) -> int:
    return piece.rows if isinstance(piece, _Stored) else len(piece)


def _joined(parts: list[pl.Series]) -> pl.Series:
    return parts[0] if len(parts) == 1 else pl.concat(parts) if parts else texts([])
