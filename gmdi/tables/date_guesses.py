"""What a column's dates leave open: whether the day comes first, the century, and whether they are dates at all."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
import polars as pl

from gmdi.errors import BadInput, Notice
from gmdi.tables.cells import Mask, located, matching, quoted
from gmdi.tables.dates import seconds
from gmdi.tables.options import DateOrder
from gmdi.tables.spelling import DAY, Spelling

_SHORT_YEAR = (
    r"[0-9][0-9]?(?:[-/.][0-9][0-9]?[-/.]|[- /]?[A-Za-z]{3,9}[- /]?)[0-9]{2}(?:[^0-9].*)?|[A-Za-z]{3,9}-[0-9]{2}"
)
_BIRTH = re.compile(
    r"(?i)birth|(?<![a-z])(born|d\.?o\.?b|b_?da(y|te)|brth)|geb(urt|oren|oorte)|naissance|nacimiento|nasci"
)
_ORDERS: dict[DateOrder, str] = {"dmy": "day", "mdy": "month"}
EVEN = 4  # the longest step of a series, in usual steps: it may skip a weekend, or a few months
FAR_AHEAD = 15  # years: a column whose first date is later than that belongs to the last century


class OpenOrder(BadInput):
    """Nothing shows whether the day or the month comes first."""


def are_not_dates(cells: Sequence[str]) -> bool:
    """Seasons such as 2010-11 and 2011-12, and days such as Jul-04 and Jul-05, are spelt as months are."""
    spans = [re.fullmatch(r"([0-9]{4})[-/]([0-9]{2})", cell) for cell in cells]
    if len(spans) > 1 and all(span and (int(span[1]) + 1) % 100 == int(span[2]) for span in spans):
        return True
    if not all(re.fullmatch(r"[A-Za-z]+-(0[1-9]|[12][0-9]|3[01])", cell) for cell in cells):
        return False
    return 2 * sum(a[:-2] == b[:-2] for a, b in pairwise(cells)) > len(cells) and len({c[:-2] for c in cells}) > 1


def shown_orders(cells: pl.Series) -> dict[DateOrder, Mask]:
    """The cells that can be read in just one order."""
    day, month = "(1[3-9]|2[0-9]|3[01])[-/.]", "(0?[1-9]|1[0-2])[-/.]"
    return {"dmy": matching(cells, f"{day}{month}[0-9]{{2}}.*"), "mdy": matching(cells, f"{month}{day}[0-9]{{2}}.*")}


def date_order(
    name: str, cells: pl.Series, given: DateOrder | None, usual: DateOrder | None, warnings: list[Notice]
) -> DateOrder | None:
    """As the user says, or else the cells, their series, or the file's other columns. None if no cell needs one."""
    open_ended = matching(cells, r"[0-9][0-9]?[-/.][0-9][0-9]?[-/.].*")
    if given == "ymd" and not (open_ended & matching(cells, _SHORT_YEAR)).any():
        given = None  # it was said of another column
    if given or not open_ended.any():
        return given
    day_first, month_first = shown_orders(cells).values()
    if day_first.any() and month_first.any():
        raise OpenOrder(
            f"{located(name, cells, day_first)}, with the day first, but row {month_first.argmax()} holds "
            f"{quoted(cells[int(month_first.argmax())])}, with the month first. Write the column's dates in one order."
        )
    if (open_ended == matching(cells, _SHORT_YEAR)).all() and _evener_order(cells, ["ymd", *_ORDERS]) == "ymd":
        message = f"The dates of column {quoted(name)} were read with the year first. If not, set date_order."
        warnings.append(Notice(code="date_order_guessed", column=name, message=message))
        return "ymd"
    if day_first.any() or month_first.any():
        return "dmy" if day_first.any() else "mdy"
    are_dotted = (matching(cells, r"[0-9][0-9]?\.[0-9][0-9]?\..*") == open_ended).all()
    one, other = (seconds(cells, Spelling(order=own)) for own in _ORDERS)
    are_alike = np.array_equal(one, other, equal_nan=True)
    if not (order := _evener_order(cells, list(_ORDERS)) or usual or ("dmy" if are_dotted or are_alike else None)):
        raise OpenOrder(
            f"{located(name, cells, open_ended)}, and no date there shows whether the day or the month comes first. "
            "Set date_order=dmy or date_order=mdy."
        )
    message = (
        f"The dates of column {quoted(name)} were read with the {_ORDERS[order]} first. "
        f"If not, set date_order={'mdy' if order == 'dmy' else 'dmy'}."
    )
    warnings.append(Notice(code="date_order_guessed", column=name, message=message))
    return order


def latest_date(name: str, cells: pl.Series, order: DateOrder | None, warnings: list[Notice]) -> float | None:
    """The end of the century that years of two digits are in: the one that keeps them closest together."""
    short = matching(cells, _SHORT_YEAR)
    numbers = seconds(cells.filter(short), Spelling(order=order))
    years = np.unique(numbers[~np.isnan(numbers)].astype("M8[s]").astype("M8[Y]").astype(int)) + 1970
    if not len(years):
        return None
    now = datetime.now(UTC)
    if _BIRTH.search(name):
        last, latest = now.year, (now.timestamp() // DAY + 1) * DAY - 1
    else:
        steps = np.diff(years, prepend=years[-1] - 100)
        first, span = int(years[steps.argmax()]), 100 - int(steps.max())
        first -= 100 * (first > now.year + FAR_AHEAD or first + span > 2069)
        last = 2069 if first >= 1970 else first + span + (99 - span) // 2
        latest = datetime(last + 1, 1, 1, tzinfo=UTC).timestamp() - 1
    message = (
        f"{located(name, cells, short)}. Such years were read as {last - 99} to {last}; if not, write all four digits."
    )
    if order in _ORDERS:
        message += " If the year comes first, set date_order=ymd."
    warnings.append(Notice(code="century_guessed", column=name, message=message))
    return latest


def _evener_order(cells: pl.Series, orders: Sequence[DateOrder]) -> DateOrder | None:
    """The order in which the days make an even series, if in the others they are far from one."""
    longest, distinct = {}, cells.unique()
    readings = {order: seconds(distinct, Spelling(order=order)) for order in orders}
    most = max(np.isfinite(numbers).sum() for numbers in readings.values())
    for order, numbers in readings.items():
        steps = np.diff(np.unique(numbers[np.isfinite(numbers)] // DAY))
        is_series = len(steps) >= 4 and np.isfinite(numbers).sum() == most
        longest[order] = steps.max() / np.median(steps) if is_series else np.inf
    best, other, *_ = sorted(longest, key=lambda order: longest[order])
    return best if longest[best] <= EVEN and longest[other] > EVEN * longest[best] else None
