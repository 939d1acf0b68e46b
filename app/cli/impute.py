"""`gmdi impute`: its options. Those of the fit and of the reader come from the classes that declare them."""

import inspect
import json
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic.fields import FieldInfo
from typer import Argument, Option

from gmdi.app.flat_options import FIT_FIELDS, READ_FIELDS, given_options
from gmdi.errors import BadInput
from gmdi.faults import validated
from gmdi.selection.options import FitOptions
from gmdi.tables import ReadOptions, TableFormat

FITTING = "Fitting"
READING = "Reading (each is worked out from the file unless given)"
_FLAG_NAMES = {"rules": ["--rule"]}
_PLACEHOLDERS = {"group": "COLUMN", "time": "COLUMN", "text": "COLUMN", "na_in": "COLUMN:CODE"}


def _fitting(help: str, *names: str, **more: Any) -> Any:
    return Option(*names, help=help, rich_help_panel=FITTING, **more)


def _writing(help: str, *names: str, **more: Any) -> Any:
    return Option(*names, help=help, rich_help_panel="Writing", **more)


def _flags(fields: Mapping[str, FieldInfo], panel: str) -> Iterator[inspect.Parameter]:
    """Each is None unless it is given, so that the defaults stay with the fields."""
    for name, field in fields.items():
        names = _FLAG_NAMES.get(name, [])
        option = Option(*names, help=field.description, rich_help_panel=panel, metavar=_PLACEHOLDERS.get(name))
        flat_type: Any = field.annotation
        annotation = Annotated[flat_type | None, option]
        yield inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Typer reads a command's flags from its signature. This spells out the command's `**flags` there."""
    file, *written, _ = inspect.signature(command).parameters.values()
    parameters = [file, *_flags(FIT_FIELDS, FITTING), *written, *_flags(READ_FIELDS, READING)]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


@_with_flags
def impute(
    file: Annotated[Path, Argument(exists=True, dir_okay=False, help="CSV, xlsx, Parquet, SPSS, Stata and more.")],
    *,
    types: Annotated[
        list[str] | None, _fitting("Such as zip=categorical. Repeatable.", "--type", metavar="COLUMN=TYPE")
    ] = None,
    options: Annotated[str, _fitting("Any other fields of POST /v1/fits.", metavar="JSON", show_default=False)] = "{}",
    output: Annotated[
        Path | None, _writing("Default: NAME.imputed.EXT beside the file. - is standard output.", "--output", "-o")
    ] = None,
    format: Annotated[TableFormat | None, _writing("Default: by the output's name, or the file's.")] = None,
    m: Annotated[
        int | None, _writing("Draw this many completed tables, stacked.", "--imputations", "-m", min=1)
    ] = None,
    include: Annotated[bool, _writing("With -m, put the incomplete table first, for R's mice.", "--include")] = False,
    spreadsheet_safe: Annotated[bool, _writing("In CSV, disarm text like a formula.", "--spreadsheet-safe")] = False,
    report: Annotated[
        Path | None, _writing("Also write a report, with a paragraph for a paper's methods.", metavar="FILE.html")
    ] = None,
    validate: Annotated[bool, _writing("Hide known cells, and say how well they are filled.", "--validate")] = False,
    **flags: Any,
) -> None:
    from gmdi.app.cli.impute_file import complete_file
    from gmdi.app.cli.output import Output
    from gmdi.library import ImputationsQuery

    if include and m is None:
        raise BadInput("--include adds to the tables that -m draws. Give -m as well.")
    fitting = validated(FitOptions, _json_object(options) | given_options(FIT_FIELDS, flags)).model_dump()
    for name, kind in map(_column_and_type, types or []):
        fitting["columns"].setdefault(name, {})["type"] = kind
    complete_file(
        file,
        validated(ReadOptions, given_options(READ_FIELDS, flags)),
        validated(FitOptions, fitting),
        Output.for_file(file, output, format, spreadsheet_safe, report),
        None if m is None else ImputationsQuery(m=m, include=include),
        validate,
    )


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
