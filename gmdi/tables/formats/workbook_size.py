"""How much memory a workbook will take, found before it is opened.

The reader allocates a sheet's whole rectangle, so two cells in opposite corners would end the process.
"""

import io
import re
import zipfile
from collections.abc import Iterator

from gmdi.tables.options import ReadLimits

_CELL_BYTES = 32  # for every cell of the rectangle, empty or not
_OTHER_FORMATS = {"content.xml", "xl/workbook.bin"}  # the reader would open ods and xlsb too, unmeasured

_PLACED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br\s*=\s*["']([A-Za-z]+)(\d+)["'][^<>]*(?<!/)>""")
_UNPLACED_CELL = re.compile(rb"<(?:\w+:)?c(?=[\s/>])(?![^<>]*\br\s*=)")
_ROW = re.compile(rb"""<(?:\w+:)?row\b(?:[^<>]*?\br\s*=\s*["'](\d+))?""")
_SHARED = re.compile(rb"<(?:\w+:)?si\b")
_SHARED_USE = re.compile(rb"""t\s*=\s*["']s["'][^<>]{0,200}>\s*<(?:\w+:)?v>(\d{1,10})""")
_SHARED_COUNT = re.compile(rb"""uniqueCount\s*=\s*["'](\d+)""")


def check_workbook(data: bytes, limits: ReadLimits) -> None:
    """Raises ValueError or one of zipfile's errors if this is no xlsx workbook."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = {part: part.filename.lower() for part in archive.infolist()}
        if _OTHER_FORMATS & set(parts.values()):
            raise ValueError
        limits.check_bytes(sum(part.file_size for part in parts))  # reading a part to its end proves its size
        shared = [part for part, name in parts.items() if name.endswith("sharedstrings.xml")]
        lengths = [length for part in shared for length in _text_lengths(_blocks(archive, part), limits)]
        for part in parts.keys() - shared:
            _check_sheet(_blocks(archive, part), lengths, limits)


def _text_lengths(blocks: Iterator[bytes], limits: ReadLimits) -> list[int]:
    lengths = [0]
    for block in blocks:
        continued, *texts = map(len, _SHARED.split(block))
        lengths[-1] += continued
        lengths += texts
        limits.check_bytes(_CELL_BYTES * max([len(lengths), *map(int, _SHARED_COUNT.findall(block))]))
    return lengths[1:]


def _check_sheet(blocks: Iterator[bytes], lengths: list[int], limits: ReadLimits) -> None:
    """A shared text counts once for every cell that shows it."""
    rows = columns = text = row = in_row = 0
    for block in blocks:
        cells = _PLACED_CELL.findall(block)
        rows = max([rows, *(int(number) for _, number in cells)])
        columns = max([columns, *map(_column_number, {letters for letters, _ in cells})])
        if _UNPLACED_CELL.search(block):  # such a cell follows the one before it
            parts = _ROW.split(block)
            in_row += len(_UNPLACED_CELL.findall(parts[0]))
            for number, content in zip(parts[1::2], parts[2::2], strict=True):
                columns = max(columns, in_row)
                row, in_row = int(number or row + 1), len(_UNPLACED_CELL.findall(content))
                rows = max(rows, row)
            columns = max(columns, in_row)
        text += sum(lengths[index] for index in map(int, _SHARED_USE.findall(block)) if index < len(lengths))
        limits.check_bytes(rows * columns * _CELL_BYTES + text)


def _blocks(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> Iterator[bytes]:
    """Cut before a closing tag, so that no cell is parted from its value."""
    rest = b""
    with archive.open(part) as file:
        while block := file.read(2**20):
            block, closing, rest = (rest + block).rpartition(b"</")
            rest = closing + rest
            if len(rest) > 2**22:
                block, rest = block + rest[:-1000], rest[-1000:]
            yield block
    yield rest


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters[:8].upper())))
