"""The files that the commands write."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from gmdi.errors import BadInput
from gmdi.library import TableAnswer
from gmdi.questions.files import FORMATS, whole_file
from gmdi.tables import TableFormat


@dataclass(frozen=True)
class Output:
    path: Path | None  # None is standard output
    format: TableFormat
    spreadsheet_safe: bool
    report: Path | None

    @classmethod
    def for_file(
        cls, source: Path, path: Path | None, format: TableFormat | None, spreadsheet_safe: bool, report: Path | None
    ) -> Self:
        """Settle where and how to write, and refuse now what could only fail after the fit."""
        plain = source.with_suffix("") if source.suffix.lower() in (".gz", ".zip") else source
        if path is None:
            format = format or FORMATS.get(plain.suffix.lower(), "csv")
            path = plain.with_suffix(f".imputed.{format}")
        if report is not None:
            _check_place(report, source, "--report")
            if report.suffix.lower() not in (".html", ".htm") or report.resolve() == path.resolve():
                raise BadInput("--report needs a file of its own that ends in .html. A browser prints it as PDF.")
        if str(path) == "-":
            return cls(None, format or "csv", spreadsheet_safe, report)
        _check_place(path, source, "--output")
        if not (format := format or FORMATS.get(path.suffix.lower())):
            raise BadInput(f"{path.name} does not end in {', '.join(FORMATS)}. Rename it, or give --format.")
        return cls(path, format, spreadsheet_safe, report)

    def write(self, answer: TableAnswer) -> None:
        blocks = answer.blocks(self.format, self.spreadsheet_safe)
        if self.path is None:
            sys.stdout.buffer.writelines(blocks)
        else:
            write_file(self.path, blocks, "--output")


def write_file(path: Path, blocks: Iterable[bytes], option: str) -> None:
    try:
        with whole_file(path) as file:
            file.writelines(blocks)
    except OSError as error:
        raise BadInput(f"Cannot write {path}: {error.strerror}. Choose another {option}.") from error


def _check_place(path: Path, source: Path, option: str) -> None:
    if path.exists() and path.samefile(source):
        raise BadInput(f"{path} is the file that is read, and its gaps would be lost. Choose another {option}.")
    if path.is_dir() or not path.parent.is_dir():
        raise BadInput(f"{path} is not a file in a directory that exists. Choose another {option}.")
