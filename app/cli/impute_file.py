"""`gmdi impute`: its work, from the file that is read to the summary that is printed."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import polars as pl
from rich.console import Console
from rich.progress import Progress

from gmdi import analysis, compilation
from gmdi.answers import Model, filled, imputations, imputed, reused_draws
from gmdi.app.cli.output import Output, write_file
from gmdi.errors import each_once
from gmdi.fitting import FitOptions, fit
from gmdi.report import Source, report_html
from gmdi.settings import Settings
from gmdi.tables import LABELLED, Chunked, ReadOptions, Table, check_writable, gap_patterns, read_table


def complete_file(
    source: Path,
    reading: ReadOptions,
    options: FitOptions,
    output: Output,
    m: int | None,
    include: bool,
    validate: bool,
) -> None:
    settings, console = Settings(), Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    bar = Progress(console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal)
    with bar, compilation.announced(console.print):
        step = bar.add_task("Reading", total=None)
        table = read_table(source, reading, settings.read_limits)
        chunked = table.chunked
        check_writable(chunked, output.format)
        options, trial, validation = options.seeded(), analysis.ValidationOptions(), None
        if validate:
            analysis.check_validation(chunked, options, trial)

        bar.update(step, description="Fitting", total=1)
        model = fit(chunked, options, settings.threads, lambda done: bar.update(step, completed=done))

        include = include or output.format in LABELLED
        completed = _imputed(model, chunked, settings.threads) if m is None else imputations(model, chunked, m, include)
        bar.reset(step, description="Writing", total=completed.rows)
        output.write(_counted(completed, lambda rows: bar.advance(step, rows)), gap="NA" if include else "")

        if validate:
            bar.reset(step, description="Validating", total=1)
            validation = analysis.validate(
                chunked, options, trial, settings.threads, lambda done: bar.update(step, completed=done)
            )
        if output.report:
            read = Source(source.name, table.dialect, gap_patterns(table), table.warnings)
            html = report_html(read, chunked, model, datetime.now(), validation, m)
            write_file(output.report, [html.encode(errors="replace")], "--report")
    for line in _summary(table, model, validation, output, m):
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


def _counted(table: Chunked, advance: Callable[[int], None]) -> Chunked:
    def chunks() -> Iterator[pl.DataFrame]:
        for chunk in table.chunks():
            yield chunk
            advance(chunk.height)

    return replace(table, chunks=chunks)


def _summary(
    table: Table, model: Model, validation: analysis.ValidationReport | None, output: Output, m: int | None
) -> Iterator[str]:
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
    keys = model.row_format.keys
    if keys.group:
        yield f"Rows are grouped by {' within '.join(map(repr, reversed(keys.group)))}."
    if keys.clock:
        yield f"Their time is {' and '.join(repr(hand.column) for hand in keys.clock)}."
    for rule in model.structure.rules:
        yield f"{'Declared' if rule.declared else 'Found'}: {rule.description}."
    if validation:
        yield f"Validation: {validation.summary}"
    of_validation = validation.warnings if validation else []
    for warning in each_once([*table.warnings, *report.warnings, *reused_draws(model, m or 0), *of_validation]):
        yield f"Warning: {warning.message}"
    what = "the completed table" if m is None else "1 imputation" if m == 1 else f"{m} imputations"
    also = f", and the report to {output.report}" if output.report else ""
    yield f"Wrote {what} to {output.path or 'standard output'}{also}."
