"""A fit's groups and time, as they are declared: checking them, and reading a clock from its columns."""

import calendar
import re
from collections.abc import Sequence
from typing import NamedTuple

from gmdi.errors import BadInput
from gmdi.models.panel.keys import ClockPart, Keys
from gmdi.selection.design import Design
from gmdi.tables import Column
from gmdi.tables.names import find
from gmdi.tables.spelling import DAY

YEAR = 365.2425  # in days
YEARS = (1500, 2200)  # numbers between these may be calendar years
DATE_CYCLES = [1, 7, YEAR]  # in days
NUMBER_CYCLES = [1, 4, 7, 12, 24, 52, 168, YEAR]  # those of the calendar, whatever unit a number counts


class _Division(NamedTuple):
    """One way to divide a unit of time."""

    unit: str | None  # the finer one, or None if it is not a unit of the calendar
    period: float  # how many of it make the coarser unit
    first: float  # the number of the first, as it is usually counted


_QUARTERS = _Division("quarter", 4, 1)
_MONTHS = _Division("month", 12, 1)
_HOURS = _Division("hour", 24, 0)
_MINUTES = _Division("minute", 60, 0)
_SECONDS = _Division("second", 60, 0)
# For each unit, its divisions from the coarsest. After an unknown unit, a day or a week could count within anything.
_DIVISIONS: dict[str | None, list[_Division]] = {
    "year": [_QUARTERS, _MONTHS, _Division("week", YEAR / 7, 1), _Division("day", YEAR, 1)],
    "quarter": [_Division("month", 3, 1), _Division("week", 14, 1), _Division("day", 92, 1)],
    "month": [_Division("week", 5, 1), _Division("day", 31, 1)],
    "week": [_Division("day", 7, 1), _Division("hour", 168, 0)],
    "day": [_HOURS, _Division("minute", 1440, 0), _Division("second", DAY, 0)],
    "hour": [_MINUTES, _Division("second", 3600, 0)],
    "minute": [_SECONDS],
    None: [_QUARTERS, _MONTHS, _HOURS, _MINUTES, _SECONDS],
}
# From the finest, since a name such as `day_of_year` has the unit that it counts and the one that it divides.
_UNIT_NAMES = {
    "second": r"second|\bsecs?\b",
    "minute": r"minute|\bmins?\b",
    "hour": r"hour|\bhrs?\b",
    "day": r"day|\b(dow|dom|doy)\b",
    "week": r"week|\b(wk|woy)\b",
    "month": r"month|\b(mo|mon|mth|mnth)\b",
    "quarter": r"quarter|\b(q|qtr)\b",
    "year": r"year|\byr\b",
}
_MONTH_NUMBERS = {
    names[number].lower(): float(number)
    for names in (calendar.month_name, calendar.month_abbr)
    for number in range(1, 13)
}


def declared_keys(design: Design) -> Keys:
    group = design.options.group or []
    time = design.options.times
    names = [*group, *time]
    for name in names:
        if names.count(name) > 1:
            raise BadInput(f"Column {name!r} is named twice in `group` and `time`. Name it once.")
    for name in names:
        if find(design.columns, name).missing == design.rows:
            raise BadInput(f"Column {name!r} has no observed cell, so it cannot give a group or a time.")
    return keys_of(group, [find(design.columns, name) for name in time])


def keys_of(group: Sequence[str], time: Sequence[Column]) -> Keys:
    """Each further column of a time divides the one before it, as a month does a year. Dates count in days."""
    if not time:
        return Keys(list(group))
    coarsest, *finer = time
    is_date = coarsest.type == "datetime"
    clock = [ClockPart(coarsest.name, 0.0, 1 / DAY if is_date else 1.0, _clock_numbers(coarsest, may_be_date=True))]
    unit_name = _coarsest_unit(coarsest)
    length = 1.0
    for column in finer:
        numbers = _clock_numbers(column, may_be_date=False)
        division = _division(column, unit_name)
        unit_name = division.unit
        length /= division.period
        clock.append(ClockPart(column.name, division.first, length, numbers, division.period))

    if is_date:
        return Keys(list(group), clock, list(DATE_CYCLES))
    divided_units = [part.unit for part in reversed(clock[:-1])]
    return Keys(list(group), clock, divided_units or list(NUMBER_CYCLES))


def numbers_of_levels(column: Column) -> list[float] | None:
    """What its levels stand for in time. A number or a date has an empty list, and what has no order has None."""
    if column.levels is None:
        return None if column.type == "passthrough" and column.kind != "number" else []
    if column.kind == "number":
        return [float(level) for level in column.levels]
    if _has_month_names(column):
        return [_MONTH_NUMBERS[level.lower()] for level in column.levels]
    if column.type == "ordinal":
        return [float(rank) for rank in range(1, len(column.levels) + 1)]
    return None


def _clock_numbers(column: Column, may_be_date: bool) -> list[float]:
    numbers = numbers_of_levels(column)
    if numbers is None or (column.type == "datetime" and not may_be_date):
        raise BadInput(
            f"Column {column.name!r} is {column.type}, so it cannot give the time. `time` is a number or a date, "
            "or a list such as a year and a month: correct it, or set the column's `type`."
        )
    return numbers


def _division(column: Column, coarser_unit: str | None) -> _Division:
    """How a column divides the unit before it: as the calendar does if that is evident, or else by its own range."""
    low, high = _range(column)
    named_unit = _named_unit(column)
    for usual in _DIVISIONS.get(coarser_unit, []):
        # Some count months from 0, and some count hours up to 24.
        first = 0 if low < 1 else 1 if high >= usual.period else usual.first
        if low < 0 or high - first >= usual.period:
            continue
        is_whole_cycle = high - low + 2 > usual.period
        is_a_season = low > 1 and coarser_unit is not None  # a count of its own would start at 0 or 1
        if usual.unit == named_unit or (named_unit is None and (is_whole_cycle or is_a_season)):
            return usual._replace(first=first)
    return _Division(named_unit, high - low + 1, low)


def _coarsest_unit(column: Column) -> str | None:
    if column.type == "datetime":
        return "day"
    low, high = _range(column)
    return _named_unit(column) or ("year" if YEARS[0] <= low <= high <= YEARS[1] else None)


def _named_unit(column: Column) -> str | None:
    """The unit of the calendar that its levels or its name say that it counts."""
    if _has_month_names(column):
        return "month"
    words = re.sub(r"[\W\d_]+|(?<=[a-z])(?=[A-Z])", " ", column.name).lower()
    return next((unit for unit, pattern in _UNIT_NAMES.items() if re.search(pattern, words)), None)


def _has_month_names(column: Column) -> bool:
    return column.levels is not None and all(level.lower() in _MONTH_NUMBERS for level in column.levels)


def _range(column: Column) -> tuple[float, float]:
    if numbers := numbers_of_levels(column):
        return min(numbers), max(numbers)
    return column.min or 0.0, column.max or 0.0
