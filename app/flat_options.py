"""Options as a command line or a query string carries them, derived from the classes that declare them."""

from collections.abc import Iterator, Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import Field
from pydantic.fields import FieldInfo

from gmdi.errors import BadInput
from gmdi.rules.forms import from_text
from gmdi.selection.options import FitOptions
from gmdi.tables import ReadOptions

# The others are nested or seldom needed, and go in a JSON object.
_COMMON_FIT_OPTIONS = ("method", "seed", "group", "time", "rules", "discover")


def _flattened(field: FieldInfo) -> FieldInfo:
    """A field that takes one plain value, or a text that may be repeated."""
    alternatives = list(_alternatives(field.annotation))
    if any(get_origin(alternative) is list for alternative in alternatives):
        repeated: Any = Field(default=[], description=f"{field.description} Repeat it for several.")
        return FieldInfo.from_annotated_attribute(list[str], repeated)
    plain = alternatives[0]
    if get_origin(plain) is Literal:
        plain = Literal[tuple(choice for alternative in alternatives for choice in get_args(alternative))]
    described = Field(default=field.default, description=field.description)
    annotation: Any = Annotated[plain | None if field.default is None else plain, *field.metadata, described]
    return FieldInfo.from_annotation(annotation)


def _alternatives(annotation: Any) -> Iterator[Any]:
    """The types that a field may have, less None."""
    if get_origin(annotation) is Annotated:
        yield from _alternatives(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for member in get_args(annotation):
            yield from _alternatives(member)
    elif annotation is not NoneType:
        yield annotation


FIT_FIELDS = {name: _flattened(FitOptions.model_fields[name]) for name in _COMMON_FIT_OPTIONS}
READ_FIELDS = {name: _flattened(field) for name, field in ReadOptions.model_fields.items()}


def given_options(fields: Mapping[str, FieldInfo], values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the fields that were given, as their own class takes them."""
    given = {name: values[name] for name in fields if values[name] not in (None, [])}
    if "rules" in given:
        given["rules"] = [from_text(rule) for rule in given["rules"]]
    return given


def parse_shifts(shifts: list[str]) -> dict[str, float]:
    """Each is `column:delta`. A column's name may hold colons too."""
    deltas: dict[str, float] = {}
    for shift in shifts:
        name, colon, delta = shift.rpartition(":")
        if name in deltas:
            raise BadInput(f"Column {name!r} is shifted twice. Give it one `shift`.")
        try:
            deltas[name] = float(delta if colon else "")
        except ValueError:
            raise BadInput(f"The shift {shift!r} is not `column:number`. Write it like `Ozone:-10`.") from None
    return deltas
