"""Numbers as people write them, rewritten with a decimal point and nothing else."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from gmdi.errors import BadInput, Notice
from gmdi.tables.cells import Floats, Mask, floats, gaps, located, matching, quoted, sample
from gmdi.tables.options import DecimalMark, ReadOptions
from gmdi.tables.spelling import is_text
from gmdi.tables.table import Grid

_CURRENCY = r"[$€£¥₹₩₽]|R\$|US\$|USD|EUR|GBP|CHF"
UNIT = (
    rf"{_CURRENCY}|%|‰|°[CFK]?|[kcmµμn]?m[23]?|[kmµμn]g|[mdµμ][lL]|[mµμn]s|[kMG]?Hz|[kM]?Wh?|[kMGT]B|[hkM]?Pa|km/h|m/s"
    r"|mph|lbs?|oz|ft|min|sec|hrs?|yrs?|ppm|ppb|mmHg|bpm|kcal|g"
)
_DIGITS = r"[0-9](?:[0-9.,'’ ]*[0-9])?|[.,][0-9]+"
_WRITTEN = re.compile(
    rf"[-+−(]?(?P<before>(?:{_CURRENCY}) *)?[-+−(]?(?:{_DIGITS})\.?(?:[eE][-+]?[0-9]+)?"
    rf"(?P<after> ?(?:{UNIT})| [^\W\d][^\s\d]{{0,11}}[23]?)?[-)]?"
)
_EITHER = r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}"  # 1,234 and 1.234 are numbers under both marks


def _grammar(decimal: DecimalMark) -> str:
    point, group = (r"\.", "[,'’ ]") if decimal == "." else (",", "[.'’ ]")
    grouped = rf"[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|[1-9][0-9]?(?:{group}[0-9]{{2}})+{group}[0-9]{{3}}"
    return rf"[-+]?(?:(?:[0-9]+|{grouped})(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][-+]?[0-9]+)?"


_GRAMMARS: dict[DecimalMark, str] = {".": _grammar("."), ",": _grammar(",")}


def looks_numeric(cell: str) -> bool:
    return _WRITTEN.fullmatch(cell.strip().replace("\xa0", " ").replace("\u202f", " ")) is not None


@dataclass
class Marks:
    """What the rest of a file says about its decimal mark, for a column whose own cells leave it open."""

    grid: Grid
    options: ReadOptions
    usual: DecimalMark | None = None  # of the table that new rows belong to

    def __post_init__(self) -> None:  # now, since each column is rewritten in its turn
        self._heads = [cells.slice(0, 200) for cells in self.grid.columns.values() if is_text(cells.dtype)]

    @cached_property
    def shown(self) -> DecimalMark | None:
        cells = [cell.strip() for head in self._heads for cell in head.to_list() if cell]
        point, comma = (re.compile(grammar).fullmatch for grammar in _GRAMMARS.values())
        votes = sum(bool(comma(cell)) - bool(point(cell)) for cell in cells if "," in cell or "." in cell)
        return "," if votes > 0 else "." if votes < 0 else self.usual

    def may_be_grouped(self, cells: pl.Series) -> bool:
        """Whether a column that reads as plain numbers may mean something else, as 3.750 does in Germany."""
        if self.grid.dialect.format != "csv" or self.options.decimal == ".":
            return False
        if self.options.decimal == ",":
            return True
        if self.grid.dialect.delimiter == "," and not self._has_commas:
            return False
        return all("." not in cell or re.fullmatch(_EITHER, cell) for cell in sample(cells, 20))

    @cached_property
    def _has_commas(self) -> bool:
        return any("," in "".join(filter(None, head.to_list())) for head in self._heads)


def rewritten(name: str, cells: pl.Series, marks: Marks, warnings: list[Notice]) -> tuple[pl.Series, DecimalMark]:
    """The cells as plain numbers, and their decimal mark. A cell that is not a number becomes null."""
    bare = cells.str.normalize("NFKC").str.strip_chars().str.replace("−", "-", literal=True)
    bare = _without_unit(name, _without_accounting(bare), warnings)
    fits = {mark: matching(bare, grammar) for mark, grammar in _GRAMMARS.items()}
    mark = _mark(name, bare, fits, marks, warnings)
    plain = bare.str.replace_all("[,'’ ]" if mark == "." else "[.'’ ]", "").str.replace(",", ".", literal=True)
    return plain.scatter(np.flatnonzero(~fits[mark]), None), mark


def _mark(
    name: str, cells: pl.Series, fits: dict[DecimalMark, Mask], marks: Marks, warnings: list[Notice]
) -> DecimalMark:
    votes, dialect = int(fits[","].sum()) - int(fits["."].sum()), marks.grid.dialect
    if votes < 0 and dialect.format != "csv":  # cells that were stored as numbers have points
        return "."
    if marks.options.decimal:
        return marks.options.decimal
    if not votes:
        return _open_mark(name, cells, marks, warnings)
    if votes > 0 and dialect.delimiter in (",", None):
        message = (
            f"{located(name, cells, fits[','] & ~fits['.'])}. The comma was read as marking decimals; if such cells "
            f"are lists or labels, set text={quoted(name)}."
        )
        warnings.append(Notice(code="decimal_guessed", column=name, message=message))
    return "," if votes > 0 else "."


def _open_mark(name: str, cells: pl.Series, marks: Marks, warnings: list[Notice]) -> DecimalMark:
    either = matching(cells, _EITHER)
    if not either.any():
        return "."
    if marks.shown:
        return marks.shown
    has_comma, delimiter = "," in cells[int(either.argmax())], marks.grid.dialect.delimiter
    if has_comma and delimiter not in (",", None):
        raise BadInput(
            f"{located(name, cells, either)}, and nothing in the file shows whether that comma marks decimals or "
            "thousands. Set decimal=, for decimals or decimal=. for thousands."
        )
    if has_comma or delimiter == ";":
        reading = "comma was read as marking thousands" if has_comma else "point was read as marking decimals"
        message = f"{located(name, cells, either)}. The {reading}; if that is wrong, set decimal=, instead."
        warnings.append(Notice(code="decimal_guessed", column=name, message=message))
    return "."


def _without_accounting(cells: pl.Series) -> pl.Series:
    """Accountants write a loss as (4.5), $(4.5) or 4.5-, and zero as a dash beside the currency."""
    cells = cells.str.replace(rf"^({_CURRENCY}) *-$|^- +({_CURRENCY})$", "0 ${1}${2}")
    return cells.str.replace(rf"^({_CURRENCY})? *\((.*[0-9].*)\)$|^(.*[0-9])-$", "-${1}${2}${3}")


def _without_unit(name: str, cells: pl.Series, warnings: list[Notice]) -> pl.Series:
    """Takes off the one unit or currency that most cells carry. A cell with another stays as it is."""
    shapes = [shape for cell in sample(cells, 200) if (shape := _WRITTEN.fullmatch(cell))]
    units = Counter((shape["before"] or shape["after"] or "").strip() for shape in shapes)
    unit = max(units, key=lambda unit: (units[unit], unit), default="")
    if not unit:
        return cells
    message = f"The cells of column {quoted(name)} carry the unit {quoted(unit)}. They come back as bare numbers."
    warnings.append(Notice(code="unit_removed", column=name, message=message))
    escaped = pl.escape_regex(unit)
    return cells.str.replace(rf"^([-+]?){escaped} *| *{escaped}$", "${1}")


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
