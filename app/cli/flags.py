"""The flags of the commands that fit a file. The fit's and the reader's come from the classes that declare them."""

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
from gmdi.tables import ReadOptions

FITTING = "Fitting"
READING = "Reading (each is worked out from the file unless given)"
_FLAG_NAMES = {"rules": ["--rule"]}
_PLACEHOLDERS = {"group": "COLUMN", "time": "COLUMN", "text": "COLUMN", "na_in": "COLUMN:CODE"}


def analysing(help: str, *names: str, **more: Any) -> Any:
    return Option(*names, help=help, rich_help_panel="Analysing", **more)


def writing(help: str, *names: str, **more: Any) -> Any:
    return Option(*names, help=help, rich_help_panel="Writing", **more)


File = Annotated[Path, Argument(exists=True, dir_okay=False, help="CSV, xlsx, Parquet, SPSS, Stata and more.")]
Family = Annotated[str, analysing("gaussian, binomial or poisson. Surv() in the formula makes it Cox's model.")]
Where = Annotated[str | None, analysing("Which rows are analysed, such as 'age >= 18'.", metavar="CONDITION")]
Shifts = Annotated[
    list[str] | None, analysing("Add this to a column's imputed values. Repeatable.", "--shift", metavar="COLUMN:DELTA")
]
Report = Annotated[
    Path | None, writing("Also write a report, with a paragraph for a paper's methods.", metavar="FILE.html")
]


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Typer reads a command's flags from its signature. This spells out the command's `**flags` there."""
    *own, _ = inspect.signature(command).parameters.values()
    types = Option(
        "--type", help="Such as zip=categorical. Repeatable.", metavar="COLUMN=TYPE", rich_help_panel=FITTING
    )
    options = Option(help="Any other fields of POST /v1/fits.", metavar="JSON", rich_help_panel=FITTING)
    parameters = [
        *own,
        *_flags(FIT_FIELDS, FITTING),
        _flag("types", list[str], types),
        _flag("options", str, options),
        *_flags(READ_FIELDS, READING),
    ]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def options_of(flags: Mapping[str, Any]) -> tuple[ReadOptions, FitOptions]:
    more = {} if flags["options"] is None else _json_object(flags["options"])
    fitting = validated(FitOptions, more | given_options(FIT_FIELDS, flags)).model_dump()
    for name, kind in map(_column_and_type, flags["types"] or []):
        fitting["columns"].setdefault(name, {})["type"] = kind
    return validated(ReadOptions, given_options(READ_FIELDS, flags)), validated(FitOptions, fitting)


def _flags(fields: Mapping[str, FieldInfo], panel: str) -> Iterator[inspect.Parameter]:
    for name, field in fields.items():
        names = _FLAG_NAMES.get(name, [])
        option = Option(*names, help=field.description, rich_help_panel=panel, metavar=_PLACEHOLDERS.get(name))
        yield _flag(name, field.annotation, option)


def _flag(name: str, flat_type: Any, option: Any) -> inspect.Parameter:
    """It is None unless it is given, so that the default stays with the field."""
    annotation = Annotated[flat_type | None, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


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
