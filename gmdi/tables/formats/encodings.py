"""Which encoding a text is in."""

import codecs
import io
import re
from collections.abc import Callable
from contextlib import suppress
from typing import BinaryIO

from gmdi.errors import BadInput, Notice
from gmdi.tables.options import ReadOptions
from gmdi.tables.table import Grid

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1255",
    "cp1256",
    "cp932",
    "cp949",
    "gb18030",
    "big5",
]
_FOREIGN_CELL = re.compile(rb"[^,;\t\r\n]{0,40}[\x80-\xff][^,;\t\r\n]{0,200}")

Reader = Callable[[io.TextIOWrapper], Grid]


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252"), error.end


codecs.register_error("gmdi.western", _as_western)


def decoded(file: BinaryIO, options: ReadOptions, read: Reader) -> Grid:
    """Reads the file as the user or its own mark says, or as UTF-8, its charset or the likeliest code page."""
    stated = options.encoding or _marked(file.read(512), options.charset)
    try:
        return _read_as(file, stated or "utf-8", read)
    except UnicodeError:
        if options.encoding or stated not in (None, "utf-8"):
            raise _undecodable(file, stated or "utf-8") from None
    if options.charset and not stated:
        with suppress(UnicodeError):
            return _read_as(file, options.charset, read)
    guess = None if stated else _code_page(file)
    try:
        grid = _read_as(file, guess or "utf-8", read, "strict" if guess else "gmdi.western")
    except UnicodeError:
        raise _undecodable(file, "utf-8") from None
    what = (
        f"The file is not UTF-8, and was read as {guess}."
        if guess
        else f"The file is UTF-8 but for bytes from line {_first_fault(file, 'utf-8')} on, which were read as cp1252."
    )
    message = f"{what} If its letters come back wrong, set encoding."
    grid.warnings.insert(0, Notice(code="encoding_guessed", message=message))
    return grid


def _read_as(file: BinaryIO, encoding: str, read: Reader, errors: str = "strict") -> Grid:
    file.seek(0)
    text = io.TextIOWrapper(file, encoding, errors, newline="")
    try:
        grid = read(text)
    finally:
        text.detach()
    grid.dialect.encoding = encoding
    return grid


def _marked(start: bytes, charset: str | None) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if b"\0" in start and charset and (name := codecs.lookup(charset).name).endswith(("-le", "-be")):
        return name  # though its bytes may pass for UTF-8
    even, odd = start[::2].count(0), start[1::2].count(0)  # in UTF-16, every other byte of Latin text is zero
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(file: BinaryIO) -> str | None:
    """None if the text is UTF-8 with a few bytes astray, which no code page would read right."""
    from charset_normalizer import from_bytes  # slow to import, and seldom needed

    file.seek(0)
    cells: dict[bytes, None] = {}
    while len(cells) < 500 and (block := file.read(2**16) + file.readline(2**16)):
        if not block.isascii():
            cells |= dict.fromkeys(_FOREIGN_CELL.findall(block))
    sample = b"\n".join(cells)
    as_utf8 = sample.decode("utf-8", "replace")
    if len(re.findall("[^\x00-\x7f\ufffd]", as_utf8)) >= max(as_utf8.count("\ufffd"), 1):
        return None
    # Western text has its accents one or two at a time among plain letters; other scripts have long runs.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|[a-z][\xa3\xa5\xb3\xb9\xbf\x9f][a-z]", sample):
        return "cp1252"
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _first_fault(file: BinaryIO, encoding: str) -> int:
    """Its line."""
    file.seek(0)
    text, line = io.TextIOWrapper(file, encoding, errors="replace"), 1
    try:
        while (block := text.read(2**16)) and "\ufffd" not in block:
            line += block.count("\n")
        line += block.partition("\ufffd")[0].count("\n")
    except UnicodeError:
        pass  # UTF-16 with no mark fails before its first line
    finally:
        text.detach()
    return line


def _undecodable(file: BinaryIO, encoding: str) -> BadInput:
    return BadInput(
        f"Line {_first_fault(file, encoding)} has bytes that are not {encoding} text. Correct it, or set encoding to "
        "the one that the file was saved in, such as cp1252."
    )
