"""A table's columns under the user's options: which are modelled, as what, and within which bounds."""

from collections.abc import Sequence

import polars as pl
from pydantic import BaseModel, ConfigDict

from gmdi.errors import BadInput, Notice
from gmdi.models.row_format import RowFormat
from gmdi.rules.findings import Findings
from gmdi.rules.rulebook import Rulebook
from gmdi.selection.options import FitOptions
from gmdi.tables import Chunked, Column, ColumnOptions, retype
from gmdi.tables.names import find

NUMBERS = ("continuous", "integer")


class Design(BaseModel):
    model_config = ConfigDict(frozen=True, ser_json_inf_nan="strings")

    options: FitOptions
    rows: int  # of the whole table
    columns: list[Column]
    declared: dict[str, ColumnOptions]  # of each modelled column, in the model's numbers
    warnings: list[Notice]
    findings: Findings = Findings()

    @property
    def modelled(self) -> list[Column]:
        return [column for column in self.columns if column.name in self.declared]

    @property
    def row_format(self) -> RowFormat:
        return self.findings.row_format(self.modelled)

    @property
    def book(self) -> Rulebook:
        return Rulebook(self.columns, self.declared, self.findings)

    def warning(self, notices: Sequence[Notice]) -> "Design":
        """This design, with further warnings."""
        return self.model_copy(update={"warnings": [*self.warnings, *notices]})


def design_of(table: Chunked, options: FitOptions) -> Design:
    """Reads only the cells of columns that change type, or that may break their bounds."""
    for name in [*options.columns, *options.prior.scale]:
        find(table.columns, name)
    columns, modelled, warnings = [], {}, []
    for inferred in table.columns:
        declared = options.columns.get(inferred.name, ColumnOptions())
        column = _typed(table, inferred, declared)
        columns.append(column)
        _check_outliers(column, declared, options)
        declared = _checked(table, column, declared)
        if reason := _why_not_modelled(column, table.rows, options):
            if column.missing or column.type != "passthrough":
                message = f"Column {column.name!r} comes back as it is, with any gaps unfilled: {reason}."
                warnings.append(Notice(code="not_modelled", column=column.name, message=message))
        else:
            modelled[column.name] = declared
    if not modelled:
        reason = _why_not_modelled(columns[0], table.rows, options)
        raise BadInput(f"No column can be modelled. The first, {columns[0].name!r}, is not because {reason}.")
    return Design(options=options, rows=table.rows, columns=columns, declared=modelled, warnings=warnings)


def _typed(table: Chunked, column: Column, declared: ColumnOptions) -> Column:
    kind = declared.type or ("ordinal" if declared.levels else column.type)
    if declared.levels is not None and kind not in ("categorical", "ordinal"):
        raise BadInput(f"Column {column.name!r} is {kind}, so it has no `levels`. Drop them, or make it ordinal.")
    if kind == column.type and declared.levels is None:
        return column
    cells = pl.concat([chunk.get_column(column.name) for chunk in table.chunks()])
    return retype(cells, column, kind, None if declared.levels is None else list(map(str, declared.levels)))


def _check_outliers(column: Column, declared: ColumnOptions, options: FitOptions) -> None:
    if declared.outliers and column.type not in (*NUMBERS, "datetime"):
        raise BadInput(
            f"Column {column.name!r} is {column.type}. `outliers` is for numbers and dates: drop it, or set its `type`."
        )
    if declared.outliers == "ignore" and options.chosen_method != "adaptive":
        raise BadInput(
            f"Method {options.method} keeps every value, so it cannot ignore the `outliers` of column {column.name!r}. "
            "Drop that option, or use method adaptive."
        )


def _checked(table: Chunked, column: Column, declared: ColumnOptions) -> ColumnOptions:
    if declared.min is None and declared.max is None and declared.transform in ("auto", "none"):
        return declared
    if column.type not in NUMBERS and (column.type != "datetime" or declared.transform not in ("auto", "none")):
        raise BadInput(
            f"Column {column.name!r} is {column.type}. `min` and `max` are for numbers and dates, and `transform` for "
            "numbers: drop them, or set its `type`."
        )
    declared = declared.in_numbers(column)
    if declared.bounds[0] >= declared.bounds[1]:
        raise BadInput(f"The `min` of column {column.name!r} must be below its `max`.")
    if column.censored or any(end is not None and declared.excludes(end) for end in (column.min, column.max)):
        declared.refuse_breaches(table, column)
    return declared


def _why_not_modelled(column: Column, rows: int, options: FitOptions) -> str | None:
    if column.missing == rows:
        return "it has no observed cell"
    if column.type == "passthrough":
        return "its type is passthrough (set its `type` to have it modelled)"
    if options.chosen_method != "adaptive" and column.type not in NUMBERS:
        return f"method {options.method} models numbers only (method adaptive models {column.type} columns too)"
    return None
