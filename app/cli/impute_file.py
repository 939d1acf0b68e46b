"""`gmdi impute`: its work, from the file that is read to the summary that is printed."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self, get_args

import polars as pl
from rich.console import Console
from rich.progress import Progress

from gmdi import compilation
from gmdi.answers import Model, filled, imputations, imputed, reused_draws
from gmdi.errors import BadInput, each_once
from gmdi.fitting import FitOptions, fit
from gmdi.settings import Settings
from gmdi.tables import LABELLED, Chunked, ReadOptions, Table, TableFormat, check_writable, read_table, write_table

FORMATS: dict[str, TableFormat] = {f".{format}": format for format in get_args(TableFormat)}


@dataclass(frozen=True)
class Output:
    path: Path | None  # None is standard output
    format: TableFormat
    spreadsheet_safe: bool

    @classmethod
    def for_file(cls, source: Path, path: Path | None, format: TableFormat | None, spreadsheet_safe: bool) -> Self:
        """Settle where and how to write, and refuse now what could only fail after the fit."""
        plain = source.with_suffix("") if source.suffix.lower() in (".gz", ".zip") else source
        if path is None:
            format = format or FORMATS.get(plain.suffix.lower(), "csv")
            path = plain.with_suffix(f".imputed.{format}")
        if str(path) == "-":
            return cls(None, format or "csv", spreadsheet_safe)
        if path.exists() and path.samefile(source):
            raise BadInput(f"{path} is the file that is read, and its gaps would be lost. Choose another --output.")
        if path.is_dir() or not path.parent.is_dir():
            raise BadInput(f"{path} is not a file in a directory that exists. Choose another --output.")
        if not (format := format or FORMATS.get(path.suffix.lower())):
            raise BadInput(f"{path.name} does not end in {', '.join(FORMATS)}. Rename it, or give --format.")
        return cls(path, format, spreadsheet_safe)

    def write(self, table: Chunked, gap: str) -> None:
        blocks = write_table(table, self.format, self.spreadsheet_safe, gap)
        if self.path is None:
            sys.stdout.buffer.writelines(blocks)
            return
        try:
            _write_whole(self.path, blocks)
        except OSError as error:
            raise BadInput(f"Cannot write {self.path}: {error.strerror}. Choose another --output.") from error


def complete_file(
    source: Path, reading: ReadOptions, options: FitOptions, output: Output, m: int | None, include: bool
) -> None:
    settings, console = Settings(), Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    bar = Progress(console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal)
    with bar, compilation.announced(console.print):
        step = bar.add_task("Reading", total=None)
        table = read_table(source, reading, settings.read_limits)
        chunked = table.chunked
        check_writable(chunked, output.format)

        bar.update(step, description="Fitting", total=1)
        model = fit(chunked, options, settings.threads, lambda done: bar.update(step, completed=done))

        include = include or output.format in LABELLED
        completed = _imputed(model, chunked, settings.threads) if m is None else imputations(model, chunked, m, include)
        bar.reset(step, description="Writing", total=completed.rows)
        output.write(_counted(completed, lambda rows: bar.advance(step, rows)), gap="NA" if include else "")
    for line in _summary(table, model, output, m):
        console.print(line)


def _imputed(model: Model, table: Chunked, threads: int) -> Chunked:
    """The completed table, with the next few chunks under way while one is written."""

    def chunks() -> Iterator[pl.DataFrame]:
        with ThreadPoolExecutor(threads) as pool:
            started: deque[Future[pl.DataFrame]] = deque()
            for chunk in table.chunks():
                started.append(pool.submit(filled, model, chunk))
                if len(started) > threads:
                    yield started.popleft().result()
            yield from (future.result() for future in started)

    return replace(imputed(model, table), chunks=chunks)


def _write_whole(path: Path, blocks: Iterator[bytes]) -> None:
    """A file appears complete or not at all. A pipe or a device is simply written to."""
    if path.exists() and not path.is_file():
        with path.open("wb") as stream:
            stream.writelines(blocks)
        return
    path = path.resolve()
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with partial.open("wb") as stream:
            stream.writelines(blocks)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _counted(table: Chunked, advance: Callable[[int], None]) -> Chunked:
    def chunks() -> Iterator[pl.DataFrame]:
        for chunk in table.chunks():
            yield chunk
            advance(chunk.height)

    return replace(table, chunks=chunks)


def _summary(table: Table, model: Model, output: Output, m: int | None) -> Iterator[str]:
    gaps = {column.name: column.to_fill for column in model.columns}
    done = [column for column in model.modelled if gaps[column.name]]
    total, report = sum(gaps[column.name] for column in done), model.report
    yield (
        f"Filled {total:,} of {sum(gaps.values()):,} gaps in {table.cells.rows:,} rows and {len(gaps):,} columns "
        f"{'but for blanks ' * bool(model.book.skips)}(method {report.method}, seed {report.seed})."
    )
    for column in done[:10]:
        yield f"  {column.name!r} ({column.type}): {gaps[column.name]:,}"
    if done[10:]:
        yield f"  and {len(done) - 10} more"
    keys = model.book.findings.keys
    if keys.group:
        yield f"Rows are grouped by {' within '.join(map(repr, reversed(keys.group)))}."
    if keys.clock:
        yield f"Their time is {' and '.join(repr(hand.column) for hand in keys.clock)}."
    for rule in model.structure.rules:
        yield f"{'Declared' if rule.declared else 'Found'}: {rule.description}."
    for warning in each_once([*table.warnings, *report.warnings, *reused_draws(model, m or 0)]):
        yield f"Warning: {warning.message}"
    what = "the completed table" if m is None else "1 imputation" if m == 1 else f"{m} imputations"
    yield f"Wrote {what} to {output.path or 'standard output'}."
