"""What a number looks like, as people write them."""

import re
from collections.abc import Collection

import numpy as np
import polars as pl

from gmdi.errors import BadInput
from gmdi.tables.cells import Floats, Mask, floats, gaps, located
from gmdi.tables.options import DecimalMark

CURRENCY = r"[$€£¥₹₩₽]|R\$|US\$|USD|EUR|GBP|CHF"
UNIT = (
    rf"{CURRENCY}|%|‰|°[CFK]?|[kcmµμn]?m[23]?|[kmµμn]g|[mdµμ][lL]|[mµμn]s|[kMG]?Hz|[kM]?Wh?|[kMGT]B|[hkM]?Pa|km/h|m/s"
    r"|mph|lbs?|oz|ft|min|sec|hrs?|yrs?|ppm|ppb|mmHg|bpm|kcal|g"
)
_DIGITS = r"[0-9](?:[0-9.,'’ ]*[0-9])?|[.,][0-9]+"
WRITTEN = re.compile(
    rf"[-+−(]?(?P<before>(?:{CURRENCY}) *)?[-+−(]?(?:{_DIGITS})\.?(?:[eE][-+]?[0-9]+)?"
    rf"(?P<after> ?(?:{UNIT})| [^\W\d][^\s\d]{{0,11}}[23]?)?[-)]?"
)
EITHER = r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}"  # 1,234 and 1.234 are numbers under both marks
SUFFIX = r"([0-9])([kKMB]|bn)$"
POWERS = {"k": "e3", "K": "e3", "M": "e6", "B": "e9", "bn": "e9"}
FEW_NUMBERS = 12  # as many as a rating scale has


def _grammar(decimal: DecimalMark) -> str:
    point, group = (r"\.", "[,'’ ]") if decimal == "." else (",", "[.'’ ]")
    grouped = rf"[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|[1-9][0-9]?(?:{group}[0-9]{{2}})+{group}[0-9]{{3}}"
    return rf"[-+]?(?:(?:[0-9]+|{grouped})(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][-+]?[0-9]+)?"


GRAMMARS: dict[DecimalMark, str] = {".": _grammar("."), ",": _grammar(",")}


def looks_numeric(cell: str) -> bool:
    return WRITTEN.fullmatch(cell.strip().replace("\xa0", " ").replace("\u202f", " ")) is not None


def have_suffixes(cells: Collection[str]) -> bool:
    """Whether K, M and B stand for thousands, millions and billions in these cells, and are not parts of codes."""
    lettered = [cell for cell in cells if re.search(r"[0-9][A-Za-z]{1,2}$", cell)]
    short = [re.sub(SUFFIX, r"\1", cell) for cell in lettered if re.search(SUFFIX, cell)]
    if not short or len(short) < 0.9 * len(lettered) or not all(map(looks_numeric, short)):
        return False
    has_thousands = any(cell[-1] in "kK" for cell in lettered) and len(set(cells)) > FEW_NUMBERS
    return has_thousands or not all(cell.isdigit() for cell in short)


def unread(cells: pl.Series, numbers: Floats) -> Mask:
    """Which cells are observed and yet have no number."""
    missed = np.isnan(numbers)
    return missed & ~gaps(cells) if np.count_nonzero(missed) > cells.null_count() else np.zeros(len(cells), bool)


def refuse_infinity(name: str, cells: pl.Series, numbers: Floats | None = None) -> None:
    infinite = np.isinf(floats(cells) if numbers is None else numbers)
    if infinite.any():
        raise BadInput(
            f"{located(name, cells, infinite)}, and infinity cannot be modelled. Correct the cell, or set "
            f"na={cells[int(infinite.argmax())]} to have it filled."
        )


def are_whole(observed: Floats) -> bool:
    return bool((observed == np.rint(observed)).all() and np.abs(observed).max(initial=0) < 2**63)
