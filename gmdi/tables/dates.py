"""Dates in their common spellings, as seconds since 1970 and back."""

import re
from collections import Counter

import numpy as np
import polars as pl

from gmdi.errors import BadInput
from gmdi.tables.cells import Floats, floats, gaps, matching, quoted, sample
from gmdi.tables.options import DateOrder
from gmdi.tables.spelling import DAY, ISO_DATE, ISO_TIME, Spelling, is_text

_MONTHS = (
    "jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?"
    "|nov(?:ember)?|dec(?:ember)?"
)
_TIME = (
    r"(?:(?:T|:|,? )(?P<H>\d\d?):(?P<M>\d\d)(?::(?P<S>\d\d)(?P<f>\.\d{1,9})?)?(?: ?(?P<p>[ap]m))?"
    r"(?: ?(?P<z>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?))?)?"
)
_WEEKDAY = r"(?:(?P<a>(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?),? )?"
_SHAPES = [
    re.compile(shape, re.IGNORECASE | re.ASCII)
    for shape in (
        r"(?P<Y>[12]\d{3})([-/.])(?P<m>\d\d?)\2(?P<d>\d\d?)" + _TIME,
        r"(?P<Y>[12]\d{3})年(?P<m>\d\d?)月(?P<d>\d\d?)日" + _TIME,
        r"(?P<first>\d\d?)([-/.])(?P<second>\d\d?)\2(?P<Y>[12]\d{3})" + _TIME,
        r"(?P<first>\d\d?)/(?P<second>\d\d?)/(?P<y>\d\d)" + _TIME,
        r"(?P<first>\d\d)([-.])(?P<second>\d\d)\2(?P<y>\d\d)" + _TIME,
        _WEEKDAY + rf"(?P<d>\d\d?)[- /]?(?P<b>{_MONTHS})[- /]?(?:(?P<Y>[12]\d{{3}})|(?P<y>\d\d))" + _TIME,
        _WEEKDAY + rf"(?P<b>{_MONTHS})\.? (?P<d>\d\d?),? (?P<Y>[12]\d{{3}})" + _TIME,
        r"(?P<Y>[12]\d{3})[-/](?P<m>0[1-9]|1[0-2])",
        r"(?P<m>0[1-9]|1[0-2])[-/](?P<Y>(?:19|20)\d\d)",
        rf"(?P<b>{_MONTHS})[- ](?P<Y>[12]\d{{3}})",
        rf"(?P<b>{_MONTHS})-(?P<y>\d\d)",
    )
]
_FIELDS = {  # what the parts of 01/02/24 are
    "dmy": {"first": "d", "second": "m"},
    "mdy": {"first": "m", "second": "d"},
    "ymd": {"first": "y", "second": "m", "y": "d"},
}
_PLAIN = Spelling()
_MOST_PATTERNS = 16  # in one column
_FIRST, _LAST = -62_135_510_400.0, 253_402_128_000.0  # a day or two inside the years 1 to 9999, for time zones
_WRITTEN = -30_610_224_000.0, 32_503_593_600.0  # the first and last days of the years that are read from text


def date_shape(cell: str) -> re.Match[str] | None:
    return next(filter(None, (shape.fullmatch(cell) for shape in _SHAPES)), None)


def seconds(cells: pl.Series, spelling: Spelling = _PLAIN) -> Floats:
    """NaN wherever a cell is not a date. A time with no zone is taken as UTC."""
    if not is_text(cells.dtype):
        return _epoch_seconds(cells)
    result, unread, tried = np.full(len(cells), np.nan), np.flatnonzero(~gaps(cells)), {""}
    while len(unread) and len(tried) <= _MOST_PATTERNS:
        rest = cells.gather(unread)
        patterns = (_reading_pattern(cell, spelling.order) for cell in sample(rest, 200))
        pattern = next((pattern for pattern in patterns if pattern not in tried), None)
        if pattern is None:
            break
        tried.add(pattern)
        dates = rest.str.to_datetime(pattern, time_unit="us", strict=False, cache=False)
        read = _epoch_seconds(dates)
        if "%y" in pattern and spelling.latest is not None:
            earlier, later = (_epoch_seconds(dates.dt.offset_by(years)) for years in ("-100y", "100y"))
            read = np.where(later <= spelling.latest, later, np.where(read <= spelling.latest, read, earlier))
        # Only the years 1000 to 2999: %Y would also put 01/02/24 in the first century, and 9999-12-31 is a code.
        result[unread] = np.where((read > -30.7e9) & (read < 32.6e9), read, np.nan)
        unread = unread[np.isnan(result[unread])]
    return result


def date_cells(numbers: Floats, spelling: Spelling, dtype: pl.DataType) -> pl.Series:
    step = DAY if isinstance(dtype, pl.Date) else spelling.step
    first, last = (-9.2e9, 9.2e9) if getattr(dtype, "time_unit", None) == "ns" else (_FIRST, _LAST)
    micros = np.rint(np.clip(numbers, first, last) / step).astype(np.int64) * round(step * 1e6)
    return pl.Series("", micros).cast(pl.Datetime("us", getattr(dtype, "time_zone", None))).cast(dtype)


def date_texts(numbers: Floats, spelling: Spelling) -> pl.Series:
    if "d" not in spelling.pattern:  # months alone: writing cuts the day off, so go to the nearest first
        numbers = numbers + 15 * DAY
    dtype = spelling.native()
    if spelling.text or isinstance(dtype, pl.String):
        numbers = numbers.clip(*_WRITTEN)
    if not isinstance(dtype, pl.Datetime):
        dtype = pl.Datetime("us")
    return date_cells(numbers + (spelling.offset or 0), spelling, dtype).dt.to_string(spelling.pattern)


def refuse_far_dates(name: str, numbers: Floats) -> None:
    far = (numbers < _FIRST - DAY) | (numbers >= _LAST + 2 * DAY)
    if far.any():
        raise BadInput(
            f"Row {far.argmax()} of column {quoted(name)} holds a date outside the years 1 to 9999. "
            "Correct it, or make it null to have it filled."
        )


def native_pattern(dtype: pl.DataType) -> str:
    if isinstance(dtype, pl.Date):
        return ISO_DATE
    return ISO_TIME + ("%:z" if getattr(dtype, "time_zone", None) else "")


def step_of(numbers: Floats) -> float:
    """The coarsest usual unit that every observed date is a multiple of."""
    micros = np.rint(numbers[~np.isnan(numbers)] * 1e6).astype(np.int64)
    return next((step for step in (DAY, 60.0, 1.0, 1e-3) if not (micros % round(step * 1e6)).any()), 1e-6)


def date_spelling(cells: pl.Series, numbers: Floats, reading: Spelling) -> Spelling:
    """The commonest spelling among the cells, which gave these numbers under the order and century of `reading`."""
    order, cells = reading.order, cells.filter(~np.isnan(numbers))
    shapes = [shape for cell in sample(cells, 100) if (shape := date_shape(cell))]
    if not shapes:
        return reading.model_copy(update={"kind": "date"})
    bare = {field for shape in shapes for field, text in shape.groupdict().items() if text and len(text) == 1}
    if bare & {"first", "second"} and not any(re.search(r"^0|^\d+\D0\d\D", shape.string) for shape in shapes):
        bare |= {"first", "second"}
    written = Counter((_pattern(shape, order, bare), shape.groupdict().get("z")) for shape in shapes)
    (pattern, zone), _ = written.most_common(1)[0]
    step = step_of(numbers)
    if "d" not in pattern and not matching(cells, r"[0-9A-Za-z]+[-/ ][0-9]+").all():
        pattern = ISO_DATE  # most are months alone, but not all
    if "%M" not in pattern and step < DAY:  # most are dates alone, but not all
        pattern += " %H:%M:%S%.f"
    return reading.model_copy(update={"kind": "date", "pattern": pattern, "offset": _offset(zone), "step": step})


def _epoch_seconds(cells: pl.Series) -> Floats:
    if isinstance(cells.dtype, pl.Date):
        return floats(cells.to_physical()) * DAY
    return floats(cells.to_physical()) / {"ms": 1e3, "us": 1e6, "ns": 1e9}[getattr(cells.dtype, "time_unit", "us")]


def _offset(zone: str | None) -> int | None:
    if zone is None:
        return None
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    return (-1 if zone[0] == "-" else 1) * (3600 * int(digits[:2]) + 60 * int(digits[2:]))


def _reading_pattern(cell: str, order: DateOrder | None) -> str:
    """Empty for a cell that is not a date, or whose order is not known."""
    shape = date_shape(cell)
    fields = shape.groupdict() if shape else {}
    if shape is None or ("first" in fields and (order is None or (order == "ymd" and "Y" in fields))):
        return ""
    pattern, zone = _pattern(shape, order, set()), fields.get("z")
    if month := re.search("(?i)sep(t)(?!e)", cell):
        pattern = pattern.replace("%b", f"%b{month[1]}")
    if zone and zone[0] in "+-":
        pattern = pattern.removesuffix(zone) + "%#z"
    return re.sub(r"%\.\df", "%.f", pattern)


def _pattern(shape: re.Match[str], order: DateOrder | None, bare: set[str]) -> str:
    """The strftime pattern that writes this cell. `bare` fields have no leading zero; the zone stays as it is."""
    fields = {field: text for field, text in shape.groupdict().items() if text and field != "z"}
    codes = (_FIELDS[order or "dmy"] if "first" in fields else {}) | {"H": "I" if "p" in fields else "H"}
    pattern = shape.string
    for field in sorted(fields, key=shape.start, reverse=True):
        text, code = fields[field], codes.get(field, field)
        if field == "f":
            code = f".{-(-(len(text) - 1) // 3) * 3}f"
        elif field in "ab" and len(text) > 3 and text.lower() != "sept":
            code = field.upper()
        elif field == "p" and text.islower():
            code = "P"
        elif field in bare:
            code = f"-{code}"
        pattern = f"{pattern[: shape.start(field)]}%{code}{pattern[shape.end(field) :]}"
    return pattern
