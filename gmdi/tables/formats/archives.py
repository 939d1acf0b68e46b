"""A table inside gzip or zip, unpacked no further than the limit."""

import gzip
import io
import re
import zipfile
import zlib
from typing import IO

from gmdi.errors import BadInput
from gmdi.tables.cells import listed
from gmdi.tables.options import ReadLimits

_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
_CLUTTER = re.compile(r"(^|/)(__MACOSX/|\.[^/.]|Thumbs\.db$|desktop\.ini$|$)")
_PAPERS = re.compile(
    r"(?i)(^|/)(read[ _-]?me|licen[cs]e|citation|code[ _-]?book|(data[ _-]?)?dictionary)[^/]*$"
    r"|\.(md|pdf|docx?|html?|rtf)$"
)


def gunzip(file: IO[bytes], into: IO[bytes], limits: ReadLimits) -> None:
    try:
        with gzip.GzipFile(fileobj=file) as packed:
            _copy(packed, into, limits)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise BadInput(f"The gzipped file is damaged or cut short ({error}). Compress it and send it again.") from None


def unzip(file: IO[bytes], into: IO[bytes], limits: ReadLimits) -> str | None:
    """The name of the archive's one table; or None, with nothing unpacked, if the archive is a workbook."""
    try:
        with zipfile.ZipFile(file) as archive:
            if _WORKBOOK_PARTS & set(archive.namelist()):
                return None
            member = archive.getinfo(_only_table(archive.namelist()))
            limits.check_bytes(member.file_size)
            if member.flag_bits & 1:
                raise BadInput("The zip archive has a password. Unpack it, and send the table.")
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # others inflate unbounded
                raise BadInput("The zip archive is compressed in an unusual way. Unpack it, and send the table.")
            with archive.open(member) as packed:
                _copy(packed, into, limits)
            return member.filename
    except BadInput:
        raise
    except (zipfile.BadZipFile, EOFError, zlib.error, NotImplementedError, ValueError, OSError, OverflowError):
        raise BadInput("The zip archive or xlsx workbook is damaged or cut short. Save it and send it again.") from None


def _only_table(members: list[str]) -> str:
    files = [name for name in members if not _CLUTTER.search(name)]
    tables = [name for name in files if not _PAPERS.search(name)] or files
    if len(tables) != 1:
        raise BadInput(f"The zip archive holds {listed(tables) or 'no file'}. Send a zip of one table, or the table.")
    return tables[0]


def _copy(packed: IO[bytes] | io.BufferedIOBase, into: IO[bytes], limits: ReadLimits) -> None:
    while block := packed.read(2**20):
        limits.check_bytes(into.tell() + len(block))
        into.write(block)
