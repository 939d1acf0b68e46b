"""What can go wrong, and what the user should know even when nothing does."""

from collections.abc import Iterable

from pydantic import BaseModel, ConfigDict, Field


class GmdiError(Exception):
    """A refusal. Its message names the cause and says what to do."""


class BadInput(GmdiError, ValueError):
    """The table, a parameter or a question cannot be used as it stands."""


class TooLarge(BadInput):
    """An upload is past a limit on its size."""


class NotFound(GmdiError):
    """No dataset, fit or validation of the caller's has this id."""


class Conflict(GmdiError):
    """The request is sound, but not in the state that things are in."""


class NewerFormat(Conflict):
    """A later release wrote this."""


class Notice(BaseModel):
    """Something that was guessed, skipped or could not be done."""

    model_config = ConfigDict(frozen=True)

    code: str = Field(description="A stable name for the kind of warning.", examples=["constant_column"])
    column: str | None = Field(default=None, description="The column that it is about, if any.", examples=["volts"])
    message: str = Field(description="What happened, and what to do if that is not what you want.")


def each_once(warnings: Iterable[Notice]) -> list[Notice]:
    """A dataset's warnings and its fit's, less those of the fit that say again what reading said."""
    distinct = list(dict.fromkeys(warnings))
    left_out = {warning.column for warning in distinct if warning.code in ("passthrough", "empty_column")}
    return [warning for warning in distinct if warning.code != "not_modelled" or warning.column not in left_out]
