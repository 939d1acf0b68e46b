"""SPSS, Stata and SAS keep a date or a time as a number, and only its display format says so."""

import re
from typing import NamedTuple

import numpy as np
import polars as pl

from gmdi.tables.cells import floats
from gmdi.tables.spelling import DAY
from gmdi.tables.table import FileFormat


class _Clock(NamedTuple):
    formats: str
    dtype: type[pl.DataType] | None  # None for a count of periods, which stays a number
    unit: float = 1.0  # seconds
    zero: str = "1960-01-01"


_SAS = [
    _Clock(r"(TIME(AMPM)?|HHMM|HOUR|MMSS|TOD|(E|B|IS)8601TM)[0-9.]*", pl.Time),
    _Clock(r"(DATETIME|DATEAMPM|DT(DATE|MONYY|YEAR)|MDYAMPM|NLDATM|(E|B|IS)8601D[TNZ])[0-9.]*", pl.Datetime),
    _Clock(
        r"((NL|WEEK|WORD)?DAT[EX]|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQR?)[BCDNPS]?|MONYY|YYMON|JULIAN|(E|B|IS)8601DA)"
        r"[0-9.]*",
        pl.Date,
        DAY,
    ),
]
_CLOCKS: dict[FileFormat, list[_Clock]] = {
    "sav": [
        _Clock(r"[DM]?TIME[0-9.]*", pl.Time),
        _Clock(r"(DATETIME|YMDHMS)[0-9.]*", pl.Datetime, zero="1582-10-14"),
        _Clock(r"([AEJS]?DATE|MOYR|QYR|WKYR)[0-9]*", pl.Date, zero="1582-10-14"),
    ],
    "dta": [
        _Clock(r"%-?t[cC]HH:MM(:SS)?", pl.Time, 1e-3),
        _Clock(r"%-?t[cC].*", pl.Datetime, 1e-3),
        _Clock(r"%-?t?d.*", pl.Date, DAY),
        _Clock(r"%-?t[wmqhb].*", None),
    ],
    "sas7bdat": _SAS,
    "xpt": _SAS,
}
_FAR = 1e12  # seconds: past any year that is accepted, and short of an overflow


def clocked(cells: pl.Series, program: FileFormat, display: str) -> pl.Series | None:
    """None if the format is not one of time. A span that no time of day can hold stays a number."""
    clock = next((own for own in _CLOCKS[program] if re.fullmatch(own.formats, display)), None)
    if clock is None or not cells.dtype.is_numeric():
        return None
    seconds = floats(cells).clip(-_FAR / clock.unit, _FAR / clock.unit) * clock.unit
    if clock.dtype is None or (clock.dtype is pl.Time and ((seconds < 0) | (seconds >= DAY)).any()):
        return cells
    if clock.dtype is not pl.Time:
        seconds = seconds + np.datetime64(clock.zero, "s").astype(float)
    micros = pl.Series("", np.rint(seconds * 1e6), nan_to_null=True).cast(pl.Int64)
    return micros.cast(pl.Datetime("us")).cast(clock.dtype)
