"""What some columns are expected to be, given others."""

import numpy as np
from pydantic import BaseModel, Field

from gmdi.answers.completion import estimate
from gmdi.answers.conditions import LEVEL, WARNINGS, Given, Query, condition_values, doubts
from gmdi.answers.lines import refuse_blanks
from gmdi.answers.model import Model
from gmdi.errors import BadInput, Notice
from gmdi.models.known import Known
from gmdi.models.posterior import PROBABILITY, Estimates
from gmdi.tables import Column


class ExpectationQuery(Query):
    targets: list[str] = Field(
        min_length=1, fail_fast=True, description="The columns to predict.", examples=[["Ozone"]]
    )
    given: list[Given] = Field(
        default=[{}],
        fail_fast=True,
        description="A row of known values for each answer. Other columns are integrated out.",
        examples=[[{"Temp": 90}, {}]],
    )
    level: float = LEVEL


class NumberExpectation(BaseModel):
    """Of a number, or of a date in its column's spelling."""

    mean: float | str = Field(description="The posterior mean. It is not rounded, even in an integer column.")
    sd: float = Field(description="Of the value itself. A date's is in seconds.")
    lower: float | str = Field(description="With `upper`, the credible interval of the mean.")
    upper: float | str = Field(description="The credible interval's upper end.")
    predictive_lower: float | str = Field(description="With `predictive_upper`, where the value itself lies.")
    predictive_upper: float | str = Field(description="The predictive interval's upper end.")


class CategoryExpectation(BaseModel):
    value: str = Field(description="The likeliest level.")
    probabilities: dict[str, float] = Field(description="Of every level. They sum to 1.")


class ExpectationAnswer(BaseModel):
    results: list[dict[str, NumberExpectation | CategoryExpectation]] = Field(description="One for each of `given`.")
    warnings: list[Notice] = WARNINGS


def expectation(model: Model, query: ExpectationQuery) -> ExpectationAnswer:
    values = condition_values(model, query.given)
    wanted = np.zeros(values.shape, bool)
    wanted[:, [model.position(name) for name in query.targets]] = True
    for row, j in np.argwhere(wanted & ~np.isnan(values)):
        raise BadInput(f"Column {model.modelled[j].name!r} is a target, so leave it out of row {row} of `given`.")
    refuse_blanks(model, values, wanted)
    estimates = estimate(model.unasked, Known(values), query.level, wanted, given=True)
    results = [
        {model.modelled[j].name: _describe(model.modelled[j], estimates, row, j) for j in np.flatnonzero(own).tolist()}
        for row, own in enumerate(wanted)
    ]
    return ExpectationAnswer(results=results, warnings=doubts(model, Known(values)))


def _describe(column: Column, estimates: Estimates, row: int, j: int) -> NumberExpectation | CategoryExpectation:
    if column.levels:
        shares = estimates.shares[j][row]
        probabilities = dict(zip(column.levels, shares.tolist(), strict=True))
        return CategoryExpectation(value=column.levels[shares.argmax()], probabilities=probabilities)
    mean, sd, *ends = estimates.figures[row, j, :PROBABILITY].tolist()
    mean, lower, upper, low, high = (
        map(column.from_number, [mean, *ends]) if column.type == "datetime" else [mean, *ends]
    )
    return NumberExpectation(mean=mean, sd=sd, lower=lower, upper=upper, predictive_lower=low, predictive_upper=high)
