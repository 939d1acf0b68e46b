"""Numbers as people write them, rewritten with a decimal point and nothing else."""

from collections import Counter

import numpy as np
import polars as pl

from gmdi.errors import Notice
from gmdi.tables.cells import Mask, floats, located, matching, quoted, sample
from gmdi.tables.marks import Marks
from gmdi.tables.numbers import CURRENCY, EITHER, GRAMMARS, POWERS, SUFFIX, WRITTEN, have_suffixes
from gmdi.tables.options import DecimalMark


def rewritten(name: str, cells: pl.Series, marks: Marks, warnings: list[Notice]) -> tuple[pl.Series, DecimalMark]:
    """The cells as plain numbers, and their decimal mark. A cell that is not a number stays as it is."""
    bare = cells.str.normalize("NFKC").str.strip_chars().str.replace("−", "-", literal=True)
    suffixes = bare.str.extract(SUFFIX, 2) if have_suffixes(sample(bare, 400)) else None
    bare = bare if suffixes is None else bare.str.replace(SUFFIX, "${1}")
    bare = _without_unit(name, _without_accounting(bare), warnings)
    fits = {mark: matching(bare, grammar) for mark, grammar in GRAMMARS.items()}
    mark = _mark(name, bare, fits, marks, warnings)
    plain = bare.str.replace_all("[,'’ ]" if mark == "." else "[.'’ ]", "").str.replace(",", ".", literal=True)
    if suffixes is not None:
        numbers = floats(plain + suffixes.replace(POWERS))
        rows = np.flatnonzero(np.isfinite(numbers))
        plain = plain.scatter(rows, pl.Series(numbers[rows]).cast(pl.String).str.strip_suffix(".0"))
        message = (
            f"{located(name, cells, np.isfinite(numbers))}. K, M and B were read as thousands, millions and billions, "
            f"and come back written out. If such cells are labels, set text={quoted(name)}."
        )
        warnings.append(Notice(code="suffixes_expanded", column=name, message=message))
    return plain.zip_with(pl.Series(fits[mark]), cells), mark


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
    either = matching(cells, EITHER)
    if not either.any():
        return "."
    if marks.shown:
        return marks.shown
    has_comma, delimiter = "," in cells[int(either.argmax())], marks.grid.dialect.delimiter
    if has_comma and delimiter == ";":  # semicolons part the cells where commas mark decimals
        message = (
            f"{located(name, cells, either)}. The comma was read as marking decimals; if it marks thousands, set "
            "decimal=. instead."
        )
        warnings.append(Notice(code="decimal_guessed", column=name, message=message))
        return ","
    if has_comma or delimiter == ";":
        reading = "comma was read as marking thousands" if has_comma else "point was read as marking decimals"
        message = f"{located(name, cells, either)}. The {reading}; if that is wrong, set decimal=, instead."
        warnings.append(Notice(code="decimal_guessed", column=name, message=message))
    return "."


def _without_accounting(cells: pl.Series) -> pl.Series:
    """Accountants write a loss as (4.5), $(4.5) or 4.5-, and zero as a dash beside the currency."""
    cells = cells.str.replace(rf"^({CURRENCY}) *-$|^- +({CURRENCY})$", "0 ${1}${2}")
    return cells.str.replace(rf"^({CURRENCY})? *\((.*[0-9].*)\)$|^(.*[0-9])-$", "-${1}${2}${3}")


def _without_unit(name: str, cells: pl.Series, warnings: list[Notice]) -> pl.Series:
    """Takes off the one unit or currency that most cells carry. A cell with another stays as it is."""
    shapes = [shape for cell in sample(cells, 200) if (shape := WRITTEN.fullmatch(cell))]
    units = Counter((shape["before"] or shape["after"] or "").strip() for shape in shapes)
    unit = max(units, key=lambda unit: (units[unit], unit), default="")
    if not unit:
        return cells
    message = f"The cells of column {quoted(name)} carry the unit {quoted(unit)}. They come back as bare numbers."
    warnings.append(Notice(code="unit_removed", column=name, message=message))
    escaped = pl.escape_regex(unit)
    return cells.str.replace(rf"^([-+]?){escaped} *| *{escaped}$", "${1}")
