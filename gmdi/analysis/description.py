"""The table of characteristics: each column's summaries by group, pooled over the plain imputations."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from gmdi.analysis.queries import observed_cells, usable
from gmdi.answers import Model, drawn_values, reused_draws
from gmdi.answers.conditions import Query
from gmdi.errors import BadInput, Notice
from gmdi.models.arrays import Floats
from gmdi.tables import Chunked, Column
from gmdi.tables.spelling import code_text

MOST_COLUMNS = 1000
MOST_GROUPS = 50
MOST_FIGURES = 20_000
Z = 1.96  # of the interval from which a quantile's standard error is taken

Statistic = Literal["mean", "sd", "median", "q1", "q3", "share"]
_OF_A_NUMBER: list[Statistic] = ["mean", "sd", "median", "q1", "q3"]


class DescribeQuery(Query):
    columns: list[str] | None = Field(
        default=None,
        min_length=1,
        max_length=MOST_COLUMNS,
        description="Default: every modelled number and category, but the fit's groups.",
        examples=[["Ozone", "Wind"]],
    )
    by: str | None = Field(
        default=None,
        description=f"A column of at most {MOST_GROUPS} values, which make the groups.",
        examples=["Month"],
    )
    m: int = Field(default=20, ge=2, description="How many imputations.")


class Characteristic(BaseModel):
    """One summary of one column in one group."""

    column: str = Field(description="Its name.", examples=["Ozone"])
    group: str | None = Field(description="A value of `by`, or null for all the rows.", examples=["5"])
    statistic: Statistic = Field(description="A number has the first five, and a category a `share` for each level.")
    level: str | None = Field(description="For a `share`.", examples=[None])
    estimate: float | None = Field(description="The mean over the tables. Null if one has under two such cells.")
    std_error: float | None = Field(description="By Rubin's rules.")


class GroupSize(BaseModel):
    group: str | None = Field(description="A value of `by`, or null for all the rows.", examples=["5"])
    rows: float = Field(description="The mean over the tables, which differ if `by` has gaps.")


class Description(BaseModel):
    """A table of characteristics. Cells that stay blank do not count."""

    rows: list[Characteristic] = Field(description="By column, and then by group.")
    groups: list[GroupSize] = Field(description="All the rows, and then each group.")
    m: int = Field(description="How many completed tables were pooled.")
    warnings: list[Notice] = Field(description="Whatever the standard errors leave out.")


@np.errstate(all="ignore")
def describe(model: Model, table: Chunked, query: DescribeQuery) -> Description:
    columns = _columns(model, table, query)
    by = [] if query.by is None else [usable(model, table, query.by)]
    observed = observed_cells(table, columns + by)
    groups = _groups(by[0], observed[:, -1]) if by else {}
    labels = [None, *groups]
    keys = [(column.name, label, *key) for column in columns for label in labels for key in _statistics(column)]
    if len(keys) > MOST_FIGURES:
        raise BadInput(f"That makes {len(keys):,} figures, and the limit is {MOST_FIGURES:,}. Name fewer `columns`.")

    figures = []
    sizes = []
    for cells in drawn_values(model, table, columns + by, query.m, {}):
        if by and not np.isin(cells[:, -1][~np.isnan(cells[:, -1])], list(groups.values())).all():
            raise BadInput(
                f"The gaps of {query.by!r} get values that no row has. Fit it as `categorical` or `ordinal`."
            )
        members = [np.ones(len(cells), bool), *(cells[:, -1] == value for value in groups.values())]
        sizes.append(np.sum(members, axis=1))
        figures.append(
            np.hstack([_summaries(each, cells[rows, j]) for j, each in enumerate(columns) for rows in members])
        )
    estimates, variances = np.swapaxes(figures, 0, 1)
    totals = variances.mean(axis=0) + (1 + 1 / query.m) * estimates.var(axis=0, ddof=1)

    rows = [
        Characteristic(
            column=name, group=label, statistic=statistic, level=level, estimate=_finite(mean), std_error=_finite(error)
        )
        for (name, label, statistic, level), mean, error in zip(
            keys, estimates.mean(axis=0), np.sqrt(totals), strict=True
        )
    ]
    return Description(
        rows=rows,
        groups=[GroupSize(group=label, rows=size) for label, size in zip(labels, np.mean(sizes, axis=0), strict=True)],
        m=query.m,
        warnings=_dependence(model) + reused_draws(model, query.m),
    )


def _columns(model: Model, table: Chunked, query: DescribeQuery) -> list[Column]:
    if query.columns is None:
        left_out = [query.by, *model.structure.group]
        columns = [each for each in model.modelled if each.type != "datetime" and each.name not in left_out]
        if not columns:
            raise BadInput("The fit has no other number or category to describe. Name the `columns`.")
        return columns
    columns = [usable(model, table, name) for name in dict.fromkeys(query.columns)]
    for column in (each for each in columns if each.type == "datetime"):
        raise BadInput(f"Column {column.name!r} holds dates, and only numbers and categories are described. Drop it.")
    return columns


def _groups(by: Column, cells: Floats) -> dict[str, float]:
    """Each observed value, by its label."""
    values = np.unique(cells[~np.isnan(cells)]).tolist()
    if len(values) > MOST_GROUPS:
        raise BadInput(f"`by` is {by.name!r}, which has {len(values):,} values. Choose one with at most {MOST_GROUPS}.")
    return {_label(by, value): value for value in values}


def _label(column: Column, value: float) -> str:
    written = column.from_number(value)
    return "" if written is None else code_text(written)


def _statistics(column: Column) -> Iterator[tuple[Statistic, str | None]]:
    if column.levels:
        return (("share", level) for level in column.levels)
    return ((statistic, None) for statistic in _OF_A_NUMBER)


def _summaries(column: Column, cells: Floats) -> Floats:
    """(2, statistics) their estimates and their variances. A quantile's is Woodruff's (1952)."""
    cells = cells[~np.isnan(cells)]
    count = len(cells)
    if count < 2:
        return np.full((2, len(column.levels or _OF_A_NUMBER)), np.nan)
    if column.levels:
        shares = np.bincount(cells.astype(int), minlength=len(column.levels)) / count
        return np.array([shares, shares * (1 - shares) / (count - 1)])

    variance = cells.var(ddof=1)
    kurtosis = np.mean(((cells - cells.mean()) / cells.std()) ** 4) if variance else 1.0
    of_sd = variance * (kurtosis - (count - 3) / (count - 1)) / (4 * count)
    shares = np.array([0.5, 0.25, 0.75])
    margins = Z * np.sqrt(shares * (1 - shares) / count)
    below, quantiles, above = np.quantile(cells, np.clip([shares - margins, shares, shares + margins], 0, 1))
    return np.array(
        [[cells.mean(), np.sqrt(variance), *quantiles], [variance / count, of_sd, *((above - below) / (2 * Z)) ** 2]]
    )


def _finite(number: float) -> float | None:
    return number if np.isfinite(number) else None


def _dependence(model: Model) -> list[Notice]:
    if not model.description.layers:
        return []
    message = (
        "The standard errors take the rows as independent, though the fit found them alike in groups or over time. "
        "For a mean's standard error, pool a formula such as `y ~ 1` with `cluster`."
    )
    return [Notice(code="dependent_rows", message=message)]
