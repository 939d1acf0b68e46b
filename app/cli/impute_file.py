"""`gmdi impute`: its work, from the file that is read to the summary that is printed."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from gmdi.analysis import ValidationOptions, ValidationReport, check_names, check_validation
from gmdi.app.cli.output import Output, write_file
from gmdi.errors import Notice, each_once
from gmdi.fitting import FitOptions, Progress
from gmdi.library import Fitted, TablesQuery
from gmdi.library.backend import working
from gmdi.questions.feedback import Bar
from gmdi.questions.summary import structure_sentences
from gmdi.rules.forms import Skip
from gmdi.settings import Settings
from gmdi.tables import Chunked, ReadOptions, check_writable, read_table

MOST_COLUMNS = 10  # that the summary lists


def complete_file(
    source: Path,
    reading: ReadOptions,
    options: FitOptions,
    output: Output,
    imputations: TablesQuery | None,
    validate: bool,
) -> None:
    def check(table: Chunked) -> None:
        check_writable(table, output.format)
        if imputations:
            check_names(table.columns, imputations)
        if validate:
            check_validation(table, options.seeded(), ValidationOptions())

    settings = Settings()
    bar = Bar(is_wanted=True)
    fitted = fit_file(source, reading, options, bar, check)

    with working(bar, "Writing") as progress:
        answer = fitted.imputations(imputations, output.format) if imputations else fitted.imputed(settings.threads)
        output.write(answer._replace(table=_counted(answer.table, progress)))

    validation = None
    if validate:
        with working(bar, "Validating") as progress:
            validation = fitted.validate(ValidationOptions(), settings.threads, progress)

    m = imputations.m if imputations else None
    if output.report:
        formula = imputations.formula if imputations else None
        with working(bar, "Reporting"):
            write_file(output.report, [fitted.report(validation, m, drawn_under=formula)], "--report")
    for line in [*_what_was_filled(fitted), *findings(fitted, answer.warnings, validation), _written(output, m)]:
        bar.console.print(line)


def fit_file(
    source: Path, reading: ReadOptions, options: FitOptions, bar: Bar, check: Callable[[Chunked], None]
) -> Fitted:
    """`check` refuses now what could only fail after the fit."""
    settings = Settings()
    with working(bar, "Reading"):
        table = read_table(source, reading, settings.read_limits)
        check(table.chunked)
    with working(bar, "Fitting") as progress:
        return Fitted.of(table, options, settings.threads, progress, source.name)


def _counted(table: Chunked, progress: Progress) -> Chunked:
    def chunks() -> Iterator[pl.DataFrame]:
        for first, chunk in table.positioned():
            yield chunk
            progress((first + chunk.height) / table.rows)

    return replace(table, chunks=chunks)


def _what_was_filled(fitted: Fitted) -> Iterator[str]:
    model = fitted.model
    gaps = {column.name: column.to_fill for column in model.columns}
    filled = [column for column in model.modelled if gaps[column.name]]
    total = sum(gaps[column.name] for column in filled)
    has_blanks = any(isinstance(used.rule, Skip) for used in model.structure.rules)
    yield (
        f"Filled {total:,} of {sum(gaps.values()):,} gaps in {fitted.table.rows:,} rows and {len(gaps):,} columns "
        f"{'but for blanks ' * has_blanks}(method {model.report.method}, seed {model.report.seed})."
    )
    for column in filled[:MOST_COLUMNS]:
        yield f"  {column.name!r} ({column.type}): {gaps[column.name]:,}"
    if others := filled[MOST_COLUMNS:]:
        yield f"  and {len(others)} more"


def findings(fitted: Fitted, of_answer: Sequence[Notice], validation: ValidationReport | None) -> Iterator[str]:
    yield from structure_sentences(fitted.model.structure.model_dump())
    if validation:
        yield f"Validation: {validation.summary}"
    of_validation = validation.warnings if validation else []
    for warning in each_once([*fitted.reading.warnings, *fitted.model.report.warnings, *of_answer, *of_validation]):
        yield f"Warning: {warning.message}"


def _written(output: Output, m: int | None) -> str:
    what = "the completed table" if m is None else "1 imputation" if m == 1 else f"{m} imputations"
    also = f", and the report to {output.report}" if output.report else ""
    return f"Wrote {what} to {output.path or 'standard output'}{also}."
