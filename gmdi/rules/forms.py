"""Rules as users write them, and as a fit reports them."""

import json
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag

from gmdi.errors import BadInput

MOST_RULES = 500
MOST_KEYS = 3


def listed(names: Any) -> Any:
    """One name may stand for a list of one."""
    return [names] if isinstance(names, str) else names


Names = Annotated[list[str], Field(min_length=1, max_length=1000, fail_fast=True), BeforeValidator(listed)]


class _Form(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, serialize_by_alias=True)


class Conditional(_Form):
    """A formula that holds only in some rows."""

    condition: str = Field(alias="if", description="Picks the rows.", examples=["age < 18"])
    then: str = Field(description="What holds in them.", examples=["licence == 'no'"])


class Skip(_Form):
    """Questions that do not apply to some rows. Their cells there are not gaps, and stay blank."""

    condition: str = Field(alias="if", description="Picks the rows.", examples=["smoker == 'no'"])
    blank: Names = Field(description="The columns that are blank in them.", examples=[["daily"]])


class Dependency(_Form):
    """Columns that other columns fix."""

    per: Names = Field(max_length=MOST_KEYS, description="Rows that agree in these…", examples=[["city"]])
    constant: Names = Field(description="…agree in these too.", examples=[["country"]])


_FORM_BY_FIELD = {"then": "conditional", "blank": "skip", "per": "dependency", "rule": "usedrule"}


def _form_of(rule: Any) -> str | None:
    """The tag of the form that a rule is meant to have, so that an error speaks of that form alone."""
    if isinstance(rule, str):
        return "formula"
    if isinstance(rule, BaseModel):
        return type(rule).__name__.lower()
    if isinstance(rule, dict):
        for field, form in _FORM_BY_FIELD.items():
            if field in rule:
                return form
    return None


_BY_FORM = Discriminator(
    _form_of,
    custom_error_type="rule",
    custom_error_message="A rule is a formula as text, or an object with `if` and `then`, `if` and `blank`, or `per` "
    "and `constant`",
)
_Forms = (
    Annotated[str, Tag("formula")]
    | Annotated[Conditional, Tag("conditional")]
    | Annotated[Skip, Tag("skip")]
    | Annotated[Dependency, Tag("dependency")]
)
Rule = Annotated[_Forms, _BY_FORM]


class UsedRule(_Form):
    """A rule that a fit keeps to. It can be sent back as it is, among a fit's `rules`."""

    rule: Rule = Field(description="As it would be declared.", examples=["total == a + b"])
    declared: bool = Field(default=True, description="False if the fit found it.")
    exceptions: int = Field(
        default=0,
        description="In how many rows it cannot hold, with their observed cells and the other rules. Those cells are "
        "left as they are.",
    )
    description: str = Field(default="", description="The rule in words.", examples=["total equals a + b"])


GivenRule = Annotated[_Forms | Annotated[UsedRule, Tag("usedrule")], _BY_FORM]


def from_text(text: str) -> Any:
    """A rule as a command line or an address carries it: a formula, or else an object in JSON."""
    if not text.lstrip().startswith("{"):
        return text
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise BadInput(f"Rule {text[:120]!r} is not valid JSON. Put names and formulas in double quotes.") from None


class Structure(BaseModel):
    """What a fit used. Each part can be sent back as a field of another fit."""

    group: list[str] = Field(default=[], description="The columns that group the rows, from the outermost inwards.")
    time: str | list[str] | None = Field(default=None, description="The column or columns that give a row's time.")
    rules: list[UsedRule] = Field(default=[], description="What every filled, drawn and synthetic row obeys.")
