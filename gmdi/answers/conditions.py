"""The values that a question is conditional on."""

from collections.abc import Iterator, Sequence
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from gmdi.answers.model import Model
from gmdi.errors import BadInput, Notice
from gmdi.models.arrays import Floats
from gmdi.models.known import Known
from gmdi.rules.deduction import unmet_rules
from gmdi.rules.wording import as_declared

Value = bool | int | float | str
Given = Annotated[dict[str, Value | None], Field(fail_fast=True)]  # or a huge, wrong body builds a huger error
LEVEL = Field(default=0.95, gt=0, lt=1, description="The probability that each interval holds.")
WARNINGS = Field(description="Of given values that are far from the fitted data, or that break a rule.")


class Query(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


def condition_values(model: Model, conditions: Sequence[Given]) -> Floats:
    """(conditions, columns) in the model's numbers, with NaN where nothing is given."""
    values = np.full((len(conditions), len(model.book.columns)), np.nan)
    for row, given in zip(values, conditions, strict=True):
        for name, value in given.items():
            j, number = _key(model, name, value) if _is_a_key(model, name) else _cell(model, name, value)
            row[j] = number
    return values


def row_warnings(model: Model, known: Known) -> list[Notice]:
    """Warnings about rows that were not fitted: of values far from the data, and of rules that cannot hold."""
    return [*_beyond_the_data(model, known.values[:, : len(model.modelled)]), *_broken_rules(model, known)]


def _is_a_key(model: Model, name: str) -> bool:
    """Whether the column names groups, or is an identifier that is not modelled."""
    book = model.book
    is_an_identifier = name in book.positions and book.positions[name] >= book.variables
    return is_an_identifier or name in book.findings.keys.group


def _key(model: Model, name: str, value: Value | None) -> tuple[int, float]:
    """A given key's position and number. One that the fit has not seen says nothing, and is NaN."""
    j = model.book.positions[name]
    try:
        return j, np.nan if value is None else model.book.columns[j].to_number(value)
    except BadInput:
        return j, np.nan


def _cell(model: Model, name: str, value: Value | None) -> tuple[int, float]:
    """A given cell's position and number. A value that its column cannot have is refused."""
    j = model.position(name)
    if value is None:
        return j, np.nan
    column = model.modelled[j]
    number = column.to_number(value)
    if model.declared[name].excludes(number):
        model.declared[name].refuse(column, number, "in `given`")
    return j, number


def _broken_rules(model: Model, known: Known) -> Iterator[Notice]:
    """A warning for each rule that cannot hold in some of the rows, whatever their gaps are filled with."""
    book = model.book
    count = len(known.values)
    if not book.constraints:
        return
    for finding, is_broken in zip(book.findings.rules, unmet_rules(book, known).T, strict=True):
        if not is_broken.any():
            continue
        if count == 1:
            where = "the given values"
        else:
            where = f"{is_broken.sum():,} of the rows (the first is row {is_broken.argmax()})"
        message = f"The rule {as_declared(finding.used.rule)!r} cannot hold with {where}. They are kept as they are."
        yield Notice(code="rule_broken", message=message)


def _beyond_the_data(model: Model, values: Floats) -> Iterator[Notice]:
    """A warning for each column with values so far from the fitted ones that the model can say little."""
    lowest, highest = model.posterior.reach[:, : values.shape[1]]
    is_beyond = (values < lowest) | (values > highest)
    for j in np.flatnonzero(is_beyond.any(axis=0)):
        column = model.modelled[j]
        if column.name in model.row_format.keys.names:
            continue  # a new group or a later time is to be expected
        fitted = " to ".join(str(column.from_number(end)) for end in model.posterior.variables[j].span)
        message = f"A value of {column.name!r} is well outside the fitted data ({fitted}), which say little about it."
        yield Notice(code="beyond_the_data", column=column.name, message=message)
