"""The spellings of a gap."""

import re

import numpy as np

from gmdi.errors import Notice
from gmdi.tables.cells import Floats, quoted
from gmdi.tables.options import ReadOptions
from gmdi.tables.spelling import code_text

# Matched exactly, since Na is sodium and Nan is a name.
USUAL_GAPS = frozenset(
    {"NA", "N/A", "n/a", "NaN", "nan", "null", "NULL", ".", "?", "#N/A", "#NA", "<NA>", "NaT", "\\N"}
)

# Among numbers or dates these can mean nothing else. Among labels they may be levels.
_NO_VALUE = {gap.lower() for gap in USUAL_GAPS} | {"none", "nil", "missing", "n.a.", "-nan", "-", "--", "–", "—", ".."}

SPREADSHEET_ERRORS = frozenset({"#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"})

MOST_CODES = 4  # such as 66, 77, 88 and 99
_NINES = re.compile(r"-?9{2,}(\.9+)?|-9(\.9+)?")
_USUAL_CODE = re.compile(rf"{_NINES.pattern}|-?9+[5-8]|-?(6{{2,}}|7{{2,}}|8{{2,}})|-[78]|-?3276[78]|65535|.*e\+[23].")


def is_gap(cell: str, options: ReadOptions) -> bool:
    text = cell.strip()
    return not text or text in options.na or cell in options.na or (options.default_na and text in USUAL_GAPS)


def is_no_value(cell: str, options: ReadOptions) -> bool:
    """Whether the cell is a gap in a column of numbers or dates."""
    text = cell.strip()
    return is_gap(cell, options) or (options.default_na and (text.lower() in _NO_VALUE or text in SPREADSHEET_ERRORS))


def gap_codes(options: ReadOptions) -> list[float]:
    """The numbers among `na`, which match in any spelling: -999 is also -999.0."""
    return [float(gap.replace(",", ".")) for gap in options.na if re.fullmatch(r"-?\d+([.,]\d+)?([eE]\+?\d\d?)?", gap)]


def suspected_codes(name: str, observed: Floats) -> list[Notice]:
    """Warns of a few values at either end that look like codes, and stand apart from the column's others."""
    codes = sorted(code for sign in (-1, 1) for code in _codes_at_end(observed, sign))
    if not codes:
        return []
    spelt = [code_text(code) for code in codes]
    options = [f"na_in={quoted(f'{name}:{code}')}" for code in spelt]
    message = (
        f"Column {quoted(name)} holds {' and '.join(spelt)} in {np.isin(observed, codes).sum():,} of its rows, far "
        f"from its other values. Such cells were read as values; if they are gaps, set {' and '.join(options)}."
    )
    return [Notice(code="suspected_gap_code", column=name, message=message)]


@np.errstate(over="ignore")
def _codes_at_end(observed: Floats, sign: int) -> list[float]:
    found: list[float] = []
    ends: list[float] = []
    rest = observed
    while len(ends) < MOST_CODES:
        code = float(rest.max() if sign > 0 else rest.min())
        is_usual = _USUAL_CODE.fullmatch(f"{code:.12g}") is not None
        if not is_usual and not (code < 0 or (code and code % 100 == 0)):
            break
        is_other = rest != code
        if (others := int(is_other.sum())) < 3 or (not is_usual and len(rest) - others < 2):
            break
        ends.append(code)
        rest = rest[is_other]
        low, high = float(rest.min()), float(rest.max())
        distance, is_nines = code - high if sign > 0 else low - code, _NINES.fullmatch(f"{code:.12g}") is not None
        if not is_nines and low == high:
            break
        is_lone_negative = code < 0 <= low and (is_nines or distance > 3 * _first_step(rest, low))
        if distance > high - low or is_lone_negative or (is_nines and abs(code) >= 999 and distance > (high - low) / 2):
            found = list(ends)
    return found


def _first_step(values: Floats, least: float) -> float:
    return float(values[values > least].min()) - least
