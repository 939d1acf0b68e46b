"""The values that a question is conditional on."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from gmdi.answers.model import Model
from gmdi.errors import Notice
from gmdi.models.arrays import Floats

Value = bool | int | float | str
Given = Annotated[dict[str, Value | None], Field(fail_fast=True)]  # or a huge, wrong body builds a huger error
LEVEL = Field(default=0.95, gt=0, lt=1, description="The probability that each interval holds.")
WARNINGS = Field(description="One for each column that is given a value far from the fitted data.")


class Query(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


def condition_values(model: Model, conditions: Sequence[Given]) -> Floats:
    """(conditions, modelled columns), with NaN where nothing is given."""
    values = np.full((len(conditions), len(model.modelled)), np.nan)
    for row, given in zip(values, conditions, strict=True):
        for name, value in given.items():
            j = model.position(name)
            if value is not None:
                row[j] = number = model.modelled[j].to_number(value)
                if model.declared[name].excludes(number):
                    model.declared[name].refuse(model.modelled[j], number, "in `given`")
    return values


def beyond_the_data(model: Model, values: Floats) -> list[Notice]:
    """A warning for each column with values so far from the fitted ones that the model can say little."""
    lowest, highest = model.posterior.reach
    notices = []
    for j in np.flatnonzero(((values < lowest) | (values > highest)).any(axis=0)):
        column = model.modelled[j]
        ends = " to ".join(str(column.from_number(end)) for end in model.posterior.variables[j].span)
        message = f"A value of {column.name!r} is well outside the fitted data ({ends}), which say little about it."
        notices.append(Notice(code="beyond_the_data", column=column.name, message=message))
    return notices
