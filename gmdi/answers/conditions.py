"""The values that a question is conditional on."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from gmdi.answers.model import Model
from gmdi.errors import BadInput, Notice
from gmdi.models.arrays import Floats
from gmdi.models.known import Known
from gmdi.rules.deduction import deduce
from gmdi.rules.syntax import as_declared

Value = bool | int | float | str
Given = Annotated[dict[str, Value | None], Field(fail_fast=True)]  # or a huge, wrong body builds a huger error
LEVEL = Field(default=0.95, gt=0, lt=1, description="The probability that each interval holds.")
WARNINGS = Field(description="Of given values that are far from the fitted data, or that break a rule.")


class Query(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


def condition_values(model: Model, conditions: Sequence[Given]) -> Floats:
    """(conditions, columns), with NaN where nothing is given. A key that the fit has not seen says nothing."""
    book = model.book
    values = np.full((len(conditions), len(book.columns)), np.nan)
    for row, given in zip(values, conditions, strict=True):
        for name, value in given.items():
            if (j := book.positions.get(name, 0)) >= book.variables or name in book.findings.keys.group:
                with suppress(BadInput):
                    row[j] = np.nan if value is None else book.columns[j].to_number(value)
                continue
            j = model.position(name)
            if value is not None:
                row[j] = number = model.modelled[j].to_number(value)
                if model.declared[name].excludes(number):
                    model.declared[name].refuse(model.modelled[j], number, "in `given`")
    return values


def doubts(model: Model, known: Known) -> list[Notice]:
    """Warnings about rows that were not fitted."""
    return [*_beyond_the_data(model, known.values[:, : len(model.modelled)]), *_broken_rules(model, known)]


def _broken_rules(model: Model, known: Known) -> Iterator[Notice]:
    book, count = model.book, len(known.values)
    starts = range(0, count, book.batch_rows) if book.constraints else ()
    parts = [deduce(book, known.take(slice(first, first + book.batch_rows))).excused for first in starts]
    for own, rows in zip(book.findings.rules, book.by_rule(np.concatenate(parts)).T if parts else (), strict=False):
        if rows.any():
            where = (
                f"{rows.sum():,} of the rows (the first is row {rows.argmax()})" if count > 1 else "the given values"
            )
            message = f"The rule {as_declared(own.used.rule)!r} cannot hold with {where}. They are kept as they are."
            yield Notice(code="rule_broken", message=message)


def _beyond_the_data(model: Model, values: Floats) -> list[Notice]:
    """A warning for each column with values so far from the fitted ones that the model can say little."""
    lowest, highest = model.posterior.reach[:, : values.shape[1]]
    notices = []
    for j in np.flatnonzero(((values < lowest) | (values > highest)).any(axis=0)):
        if (column := model.modelled[j]).name in model.row_format.keys.names:
            continue
        ends = " to ".join(str(column.from_number(end)) for end in model.posterior.variables[j].span)
        message = f"A value of {column.name!r} is well outside the fitted data ({ends}), which say little about it."
        notices.append(Notice(code="beyond_the_data", column=column.name, message=message))
    return notices
