"""The spellings of a gap."""

import re

import numpy as np

from gmdi.errors import Notice
from gmdi.tables.cells import Floats, quoted
from gmdi.tables.options import ReadOptions

# Matched exactly, since Na is sodium and Nan is a name.
USUAL_GAPS = frozenset(
    {"NA", "N/A", "n/a", "NaN", "nan", "null", "NULL", ".", "?", "#N/A", "#NA", "<NA>", "NaT", "\\N"}
)

# Among numbers or dates these can mean nothing else. Among labels they may be levels.
_NO_VALUE = {gap.lower() for gap in USUAL_GAPS} | {"none", "nil", "missing", "n.a.", "-nan", "-", "--", "–", "—", ".."}

SPREADSHEET_ERRORS = frozenset({"#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"})


def is_gap(cell: str, options: ReadOptions) -> bool:
    text = cell.strip()
    return not text or text in options.na or cell in options.na or (options.default_na and text in USUAL_GAPS)


def is_no_value(cell: str, options: ReadOptions) -> bool:
    """Whether the cell is a gap in a column of numbers or dates."""
    text = cell.strip()
    return is_gap(cell, options) or (options.default_na and (text.lower() in _NO_VALUE or text in SPREADSHEET_ERRORS))


def gap_codes(options: ReadOptions) -> list[float]:
    """The numbers among `na`, which match in any spelling: -999 is also -999.0."""
    return [float(gap.replace(",", ".")) for gap in options.na if re.fullmatch(r"-?\d+([.,]\d+)?", gap)]


def suspected_codes(name: str, observed: Floats) -> list[Notice]:
    """Warns of a run of nines that lies far outside the column's other values."""
    notices = []
    for code in sorted({float(observed.min()), float(observed.max())}):
        if not re.fullmatch(r"-?9{2,}(\.9+)?|-9", f"{code:.12g}") or len(rest := observed[observed != code]) < 3:
            continue
        distance, spread = np.abs(rest - code).min(), rest.max() - rest.min()
        if distance > spread or (code < 0 <= rest.min()) or (abs(code) >= 999 and distance > spread / 2):
            message = (
                f"Column {quoted(name)} holds {code:.12g} in {len(observed) - len(rest):,} of its rows, far from its "
                f"other values. It was read as a number; if it stands for a gap, set na={code:.12g}."
            )
            notices.append(Notice(code="suspected_gap_code", column=name, message=message))
    return notices
