"""A fit's groups and time, as they are declared: checking them, and reading a clock from its columns."""

import calendar
from collections.abc import Sequence

import numpy as np

from gmdi.errors import BadInput
from gmdi.models.panel.keys import ClockPart, Keys
from gmdi.selection.design import Design
from gmdi.tables import Column
from gmdi.tables.names import find
from gmdi.tables.spelling import DAY

YEAR = 365.2425
_MONTHS = {
    name.lower(): float(n) for names in (calendar.month_name, calendar.month_abbr) for n, name in enumerate(names)
}


def declared_keys(design: Design) -> Keys:
    group, time = design.options.group or [], design.options.times
    for name in (name for name in [*group, *time] if [*group, *time].count(name) > 1):
        raise BadInput(f"Column {name!r} is named twice in `group` and `time`. Name it once.")
    for column in (find(design.columns, name) for name in [*group, *time]):
        if column.missing == design.rows:
            raise BadInput(f"Column {column.name!r} has no observed cell, so it cannot give a group or a time.")
    return keys_of(group, [find(design.columns, name) for name in time])


def keys_of(group: Sequence[str], time: Sequence[Column]) -> Keys:
    """Each further column of a time divides the one before it, as a month does a year. Dates count in days."""
    clock, unit = [], 1.0
    for place, column in enumerate(time):
        numbers = numbers_of_levels(column)
        if numbers is None or (place and column.type == "datetime"):
            raise BadInput(
                f"Column {column.name!r} is {column.type}, so it cannot give the time. `time` is a number or a date, "
                "or a list such as a year and a month: correct it, or set the column's `type`."
            )
        low, high = (min(numbers), max(numbers)) if numbers else (column.min or 0, column.max or 0)
        unit /= high - low + 1 if place else 1
        clock.append(
            ClockPart(column.name, low if place else 0.0, 1 / DAY if column.type == "datetime" else unit, numbers)
        )
    return Keys(list(group), clock, _periods(time, clock))


def numbers_of_levels(column: Column) -> list[float] | None:
    """None if it has no order in time, and none if it is a number or a date."""
    if column.levels is None:
        return None if column.type == "passthrough" and column.kind != "number" else []
    if column.kind == "number":
        return [float(level) for level in column.levels]
    if all(level.lower() in _MONTHS for level in column.levels):
        return [_MONTHS[level.lower()] for level in column.levels]
    return np.arange(1.0, len(column.levels) + 1).tolist() if column.type == "ordinal" else None


def _periods(time: Sequence[Column], clock: Sequence[ClockPart]) -> list[float]:
    if not time or time[0].type == "datetime":
        return [1, 7, YEAR] if time else []
    return [hand.unit for hand in clock[-2::-1]] or [1, 4, 7, 12, 24, 52, 168, YEAR]
