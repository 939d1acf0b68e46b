"""What some columns are expected to be, given others."""

import numpy as np
from pydantic import BaseModel, Field

from gmdi.answers.completion import estimate
from gmdi.answers.conditions import LEVEL, WARNINGS, Given, Query, condition_values, row_warnings
from gmdi.answers.lines import refuse_blanks
from gmdi.answers.model import Model
from gmdi.errors import BadInput, Notice
from gmdi.models.known import Known
from gmdi.models.posterior import FIGURES, Estimates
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
    """What each target is expected to be, for each row of given values."""
    given = condition_values(model, query.given)
    targets = sorted({model.position(name) for name in query.targets})
    wanted = np.zeros(given.shape, bool)
    wanted[:, targets] = True
    given_targets = np.argwhere(wanted & ~np.isnan(given))
    if len(given_targets):
        row, j = given_targets[0]
        raise BadInput(f"Column {model.modelled[j].name!r} is a target, so leave it out of row {row} of `given`.")
    refuse_blanks(model, given, wanted)

    estimates = estimate(model.unasked, Known(given), query.level, wanted, given=True)
    results = [
        {model.modelled[j].name: _describe(model.modelled[j], estimates, row, j) for j in targets}
        for row in range(len(given))
    ]
    return ExpectationAnswer(results=results, warnings=row_warnings(model, Known(given)))


def _describe(column: Column, estimates: Estimates, row: int, j: int) -> NumberExpectation | CategoryExpectation:
    """One cell of the estimates, in its column's own levels or units."""
    if column.levels:
        shares = estimates.shares[j][row]
        probabilities = dict(zip(column.levels, shares.tolist(), strict=True))
        return CategoryExpectation(value=column.levels[shares.argmax()], probabilities=probabilities)
    figures = dict(zip(FIGURES, estimates.figures[row, j].tolist(), strict=True))
    fields = {name: figures[name] for name in NumberExpectation.model_fields}
    if column.type == "datetime":
        fields = {name: figure if name == "sd" else column.from_number(figure) for name, figure in fields.items()}
    return NumberExpectation(**fields)
