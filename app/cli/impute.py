"""`gmdi impute`: its options."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from gmdi.errors import BadInput


def _fitting(help: str, *names: str, **more: Any) -> Any:
    return Option(*names, help=help, rich_help_panel="Fitting", **more)


def _writing(help: str, *names: str, **more: Any) -> Any:
    return Option(*names, help=help, rich_help_panel="Writing", **more)


def _reading(help: str, *names: str, **more: Any) -> Any:
    return Option(*names, help=help, rich_help_panel="Reading (each is worked out from the file unless given)", **more)


def impute(
    file: Annotated[Path, Argument(exists=True, dir_okay=False, help="CSV, xlsx, Parquet, SPSS, Stata and more.")],
    method: Annotated[Literal["auto", "adaptive", "gmdi", "tbmde"] | None, _fitting("Default: auto.")] = None,
    seed: Annotated[int | None, _fitting("The same seed gives the same answers.")] = None,
    types: Annotated[
        list[str] | None, _fitting("Such as zip=categorical. Repeatable.", "--type", metavar="COLUMN=TYPE")
    ] = None,
    group: Annotated[
        list[str] | None, _fitting("Groups the rows. Repeat it from the outermost inwards.", metavar="COLUMN")
    ] = None,
    time: Annotated[
        list[str] | None, _fitting("Gives a row's time. Repeat it for a year and a month.", metavar="COLUMN")
    ] = None,
    rules: Annotated[
        list[str] | None,
        _fitting("What every row obeys, such as 'total == a + b', or a rule in JSON. Repeatable.", "--rule"),
    ] = None,
    discover: Annotated[bool | None, _fitting("Whether to find groups, time and rules. Default: yes.")] = None,
    options: Annotated[str, _fitting("Any other fields of POST /v1/fits.", metavar="JSON", show_default=False)] = "{}",
    output: Annotated[
        Path | None, _writing("Default: NAME.imputed.EXT beside the file. - is standard output.", "--output", "-o")
    ] = None,
    format: Annotated[
        Literal["csv", "json", "parquet", "xlsx", "sav", "dta"] | None,
        _writing("Default: by the output's name, or the file's."),
    ] = None,
    m: Annotated[
        int | None, _writing("Draw this many completed tables, stacked.", "--imputations", "-m", min=1)
    ] = None,
    include: Annotated[bool, _writing("With -m, put the incomplete table first, for R's mice.", "--include")] = False,
    spreadsheet_safe: Annotated[bool, _writing("In CSV, disarm text like a formula.", "--spreadsheet-safe")] = False,
    report: Annotated[
        Path | None, _writing("Also write a report, with a paragraph for a paper's methods.", metavar="FILE.html")
    ] = None,
    validate: Annotated[bool, _writing("Hide known cells, and say how well they are filled.", "--validate")] = False,
    na: Annotated[list[str] | None, _reading("A spelling of a gap, such as -999. Repeatable.")] = None,
    na_in: Annotated[list[str] | None, _reading("One column's gap code. Repeatable.", metavar="COLUMN:CODE")] = None,
    default_na: Annotated[bool, _reading("Whether NA, null and their like are gaps.")] = True,
    text: Annotated[list[str] | None, _reading("A column to read as labels. Repeatable.", metavar="COLUMN")] = None,
    delimiter: Annotated[str | None, _reading("What separates cells.")] = None,
    decimal: Annotated[str | None, _reading("The decimal mark.")] = None,
    encoding: Annotated[str | None, _reading("Such as utf-8 or cp1252.")] = None,
    sheet: Annotated[str | None, _reading("A workbook's sheet.")] = None,
    header_row: Annotated[int | None, _reading("The row of the columns' names, from 1; 0 for none.")] = None,
    units_rows: Annotated[int | None, _reading("How many rows under the names are not data.")] = None,
    empty_rows: Annotated[Literal["keep", "drop"] | None, _reading("Whether an empty row is kept and filled.")] = None,
    footer_rows: Annotated[int | None, _reading("How many rows at the end are not data.")] = None,
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, _reading("The order of day, month and year.")] = None,
) -> None:
    """Complete a table on this machine, with no server."""
    from gmdi.app.cli.impute_file import complete_file
    from gmdi.app.cli.output import Output
    from gmdi.fitting import FitOptions
    from gmdi.rules.forms import from_text
    from gmdi.tables import ReadOptions

    if include and m is None:
        raise BadInput("--include adds to the tables that -m draws. Give -m as well.")
    reading = _given(
        na=na,
        na_in=na_in,
        default_na=default_na,
        text=text,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        header_row=header_row,
        units_rows=units_rows,
        empty_rows=empty_rows,
        footer_rows=footer_rows,
        date_order=date_order,
    )
    given = _given(method=method, seed=seed, rules=rules and [from_text(rule) for rule in rules], discover=discover)
    given |= _given(group=group, time=time)
    fitting = FitOptions.model_validate(_json_object(options) | given).model_dump()
    for name, kind in map(_column_and_type, types or []):
        fitting["columns"].setdefault(name, {})["type"] = kind
    complete_file(
        file,
        ReadOptions.model_validate(reading),
        FitOptions.model_validate(fitting),
        Output.for_file(file, output, format, spreadsheet_safe, report),
        m,
        include,
        validate,
    )


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _json_object(text: str) -> dict[str, Any]:
    try:
        if isinstance(parsed := json.loads(text), dict):
            return parsed
    except ValueError:
        pass
    raise BadInput("""--options is not a JSON object. Write it like '{"columns": {"pct": {"max": 100}}}'.""")


def _column_and_type(text: str) -> tuple[str, str]:
    name, equals, kind = text.rpartition("=")
    if not equals:
        raise BadInput(f"--type {text!r} names no column. Write COLUMN=TYPE, such as zip=categorical.")
    return name, kind
