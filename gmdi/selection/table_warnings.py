"""What is awkward about a table, and worth a warning whatever the method."""

from collections.abc import Iterator, Sequence

import numpy as np

from gmdi.errors import Notice
from gmdi.models import dependence
from gmdi.models.arrays import Floats
from gmdi.tables import Column

FEW_ROWS = 20  # below which the prior shows in the answers
FEW_GROUPS = 5  # from fewer, a variance between groups is little more than a guess
FEW_CELLS = 10  # too few to learn a column from, or to call it a copy
FEW_CELLS_SHARE = 0.02  # the same in a long table, as a share of its rows
MOST_NAMED = 5  # columns in one message


def table_warnings(values: Floats, columns: Sequence[Column]) -> list[Notice]:
    seen = ~np.isnan(values)
    together = seen.T.astype(float) @ seen  # how many rows observe each pair of columns
    return [
        *_awkward_shape(values),
        *_uninformative_columns(values, columns),
        *_never_together(together, columns),
        *_copies(values, together, columns),
    ]


def _awkward_shape(values: Floats) -> Iterator[Notice]:
    rows, columns = values.shape
    if rows < FEW_ROWS:
        message = f"The table has only {rows} rows, so the answers lean on the prior. Read their intervals."
        yield Notice(code="few_rows", message=message)
    if columns > rows:
        message = f"The table has more columns ({columns}) than rows ({rows}), so only its strongest relations show."
        yield Notice(code="more_columns_than_rows", message=message)
    if columns == 1:
        message = "Only one column is modelled, so every gap gets the same answer: that column's distribution."
        yield Notice(code="one_column", message=message)
    elif empty := int(np.isnan(values).all(axis=1).sum()):
        message = f"Nothing is observed in {empty:,} of the rows. They are filled from the columns' distributions."
        yield Notice(code="empty_rows", message=message)


def _uninformative_columns(values: Floats, columns: Sequence[Column]) -> Iterator[Notice]:
    for column, cells in zip(columns, values.T, strict=True):
        observed = cells[~np.isnan(cells)]
        if not column.censored and observed.min() == observed.max():
            message = f"Column {column.name!r} has one value wherever it is observed, so its gaps get that value."
            yield Notice(code="constant_column", column=column.name, message=message)
        has_few_cells = len(observed) + column.censored < max(FEW_CELLS, FEW_CELLS_SHARE * len(cells))
        if has_few_cells and len(observed) < len(cells) / 2:
            message = f"Column {column.name!r} is observed in only {len(observed)} rows, so its answers are uncertain."
            yield Notice(code="nearly_empty_column", column=column.name, message=message)


def _never_together(together: Floats, columns: Sequence[Column]) -> Iterator[Notice]:
    has_values = together.diagonal() > 0  # a column of nothing but bounds has none, and is observed all the same
    for column, is_apart in zip(columns, np.tril(together == 0) & has_values & has_values[:, None], strict=True):
        if is_apart.any():
            others = ", ".join(repr(columns[j].name) for j in np.flatnonzero(is_apart)[:MOST_NAMED])
            message = (
                f"Column {column.name!r} is never observed in the same row as {others}. The data cannot show how they "
                "are related, except through other columns."
            )
            yield Notice(code="never_observed_together", column=column.name, message=message)


def _copies(values: Floats, together: Floats, columns: Sequence[Column]) -> Iterator[Notice]:
    """Numbers that are a straight-line function of an earlier column, wherever both are observed."""
    lowest = np.fmin.reduce(values)
    with np.errstate(all="ignore"):
        scaled = (values - lowest) / (np.fmax.reduce(values) - lowest)
    is_copy = (dependence.by_line(scaled, scaled) > 1 - 1e-9) & (together >= FEW_CELLS)
    for column, is_original in zip(columns, np.tril(is_copy, -1), strict=True):
        if is_original.any():
            message = (
                f"Column {column.name!r} says the same as {columns[is_original.argmax()].name!r}. Each is filled from "
                "the other, and exactly if a rule ties them."
            )
            yield Notice(code="duplicate_column", column=column.name, message=message)


def few_groups_warnings(columns: Sequence[Column], values: Floats, keys: Floats) -> list[Notice]:
    """Columns that so few of the groups gave that the data cannot say how groups differ in them."""
    is_grouped = ~np.isnan(keys[:, :-1]).any(axis=1)
    groups = np.unique(keys[is_grouped, :-1], axis=0, return_inverse=True)[1]
    count = groups.max(initial=-1) + 1
    notices = []
    for column, cells in zip(columns, values[is_grouped].T, strict=False):
        giving = len(np.unique(groups[~np.isnan(cells)]))
        if giving < min(FEW_GROUPS, count / 2) and not column.censored:
            message = (
                f"Column {column.name!r} is observed in only {giving} of the {count:,} groups, so the data cannot say "
                "how groups differ in it. The others are filled as if they were alike, with intervals that may be far "
                "too narrow."
            )
            notices.append(Notice(code="few_groups", column=column.name, message=message))
    return notices
