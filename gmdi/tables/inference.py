"""What type each column is."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from gmdi.errors import Notice
from gmdi.tables.cells import Floats, Mask, counts, floats, located, matching, quoted, replaced, sample
from gmdi.tables.censoring import are_censored, are_many, one_sided_warning, range_of_bounds
from gmdi.tables.columns import Column
from gmdi.tables.date_guesses import OpenOrder
from gmdi.tables.dates import native_pattern, refuse_far_dates, seconds, step_of
from gmdi.tables.gaps import gap_codes, suspected_codes
from gmdi.tables.labels import (
    MOST_LEVELS,
    in_order,
    is_na_a_code,
    longest_text,
    na_warning,
    similar_levels,
    tidied,
    why_not_levels,
    without_gaps,
)
from gmdi.tables.marks import Marks
from gmdi.tables.numbers import FEW_NUMBERS, are_whole, refuse_infinity, unread
from gmdi.tables.options import ReadOptions
from gmdi.tables.parsing import Parsed, likely_kind, parse_dates, parse_numbers, strays_warning
from gmdi.tables.spelling import Spelling, is_date, is_text, stored
from gmdi.tables.values import labels_of

_CODE = r"0[0-9]+|[0-9]{16,}|\+[0-9]{9,}"  # a leading zero, more digits than a measurement has, or a phone number
AXIS = re.compile(r"(?i)^[txyz]\d?$|time|step|period|(?<![a-z])(second|minute|hour|day|week|month|year|age|dose)")
_IDENTIFIER = re.compile(
    r"(?i:(.*[ _.-])?(id|uuid|phone|fips|(zip|post|postal)[ _.-]?code)|id[ _.-].*|zip"
    r"|rownames?|row|unnamed: 0|__index_level_\d+__|)|.*[a-z]I[dD]"
)
_PERIOD_ID = re.compile(r"(?i)(id[ _.-])?(year|yr|season|quarter|month|week|day|time|period|wave)[ _.-]?(id)?")


@dataclass(frozen=True)
class Inferred:
    cells: pl.Series
    column: Column
    warnings: list[Notice] = field(default_factory=list)


def infer(name: str, cells: pl.Series, marks: Marks) -> Inferred:
    """The column's type, and its cells cleaned for that type."""
    if not is_text(cells.dtype):
        return _native(name, native_gaps(cells, marks.options), marks.options)
    source = Spelling(dtype=("String",)) if marks.grid.typed else Spelling(text=True)
    if cells.null_count() == len(cells) or name in marks.options.text:
        return _labels(name, cells, source, marks)
    numbers = floats(cells)
    kind = likely_kind(cells, marks.options) if unread(cells, numbers).any() else "number"
    if kind == "label" or (kind == "number" and name in marks.grid.codebooks):  # declared to be a string
        return _labels(name, cells, source, marks)
    try:
        parsed = parse_numbers(name, cells, numbers, marks) if kind == "number" else parse_dates(name, cells, marks)
    except OpenOrder as doubt:
        found, message = _labels(name, cells, source, marks), f"{doubt} Until then they are text, as written."
        return replace(found, warnings=[Notice(code="date_order_unknown", column=name, message=message)])
    if _is_open_ended_scale(parsed):
        return _as_text(name, cells, parsed.strays | are_censored(parsed.cells), kind, source, marks)
    if parsed.strays.any() and (mixed := _mixed(name, cells, parsed, source, marks)):
        return mixed
    spelling = parsed.spelling.model_copy(update={"dtype": source.dtype, "text": source.text})
    observed = parsed.numbers[~np.isnan(parsed.numbers)]
    if kind == "date":
        found = _ranged(name, parsed.cells, observed, spelling)
    elif len(parsed.limits):
        found = _censored(name, parsed, spelling)
    elif (observed == np.rint(observed)).all() and _has_codes(parsed.cells):
        return _codes(name, parsed.cells, source, marks)
    else:
        found = _numbers(name, parsed.cells, observed, spelling)
    if not parsed.strays.any():
        return Inferred(found.cells, found.column, parsed.warnings + found.warnings)
    if found.column.type not in ("continuous", "integer", "datetime"):
        return _labels(name, cells, source, marks)  # identifiers, of which some have letters
    column = found.column.model_copy(update={"strays": int(parsed.strays.sum())})
    return Inferred(found.cells, column, [*parsed.warnings, strays_warning(name, parsed), *found.warnings])


def native_gaps(cells: pl.Series, options: ReadOptions) -> pl.Series:
    """A typed column with NaN and the user's `na` made null."""
    if cells.dtype.is_numeric():
        numbers = floats(cells)
        infinite = [float(gap) for gap in options.na if gap.lower().lstrip("+-") in ("inf", "infinity")]
        absent = unread(cells, numbers) | np.isin(numbers, gap_codes(options) + infinite)
    elif options.na and isinstance(cells.dtype, pl.Categorical | pl.Enum):
        absent = cells.cast(pl.String).is_in(options.na).fill_null(False).to_numpy()
    else:
        return cells
    if not absent.any():
        return cells
    return cells.gather(pl.Series("", np.arange(len(cells), dtype=np.uint32)).scatter(np.flatnonzero(absent), None))


def _native(name: str, cells: pl.Series, options: ReadOptions) -> Inferred:
    spelling = Spelling(dtype=stored(cells.dtype))
    if cells.null_count() == len(cells):
        return _empty(name, cells, spelling)
    if spelling.dtype is None:
        return _passed(name, cells, spelling, f"values of type {type(cells.dtype).__name__} cannot be modelled")
    if is_date(cells.dtype):
        numbers = seconds(cells)
        refuse_far_dates(name, numbers)
        spelling = Spelling(
            kind="date", dtype=spelling.dtype, pattern=native_pattern(cells.dtype), step=step_of(numbers)
        )
        return _ranged(name, cells, numbers[~np.isnan(numbers)], spelling)
    if not cells.dtype.is_numeric():
        return _levels(name, cells, spelling)
    numbers = floats(cells)
    refuse_infinity(name, cells, numbers)
    spelling = Spelling(kind="number", dtype=spelling.dtype)
    if name in options.text:
        return _levels(name, cells, spelling)
    if cells.dtype.is_integer() and np.nanmax(np.abs(numbers)) > 2**53:
        return _passed(name, cells, spelling, "its integers are too long to be measurements")
    return _numbers(name, cells, numbers[~np.isnan(numbers)], spelling)


def _numbers(name: str, cells: pl.Series, observed: Floats, spelling: Spelling) -> Inferred:
    if not len(observed):
        return _empty(name, cells, spelling)
    if are_whole(observed):
        point = is_text(cells.dtype) and all(cell.endswith(".0") for cell in sample(cells, 10))
        spelling = spelling.model_copy(update={"whole": True, "point": point})
        if _counts_rows(observed, len(cells)) and not AXIS.search(name):
            return _passed(name, cells, spelling, "it numbers the rows")
        if _IDENTIFIER.fullmatch(name.strip()) and not _PERIOD_ID.fullmatch(name.strip()):
            return _identifiers(name, cells, spelling)
    found = _ranged(name, cells, observed, spelling)
    return Inferred(cells, found.column, suspected_codes(name, observed))


def _is_open_ended_scale(parsed: Parsed) -> bool:
    """Such as 0, 1, 2, ≥3, whose last is a level like the others. So are a few bounds with no number among them."""
    if not len(parsed.limits) or are_many(parsed.limits):
        return False
    distinct = np.unique(parsed.numbers[~np.isnan(parsed.numbers)])
    is_scale = len(distinct) <= FEW_NUMBERS and are_whole(np.r_[distinct, parsed.limits])
    return not len(distinct) or (is_scale and len(parsed.limits) > len(np.unique(parsed.limits)))


def _censored(name: str, parsed: Parsed, spelling: Spelling) -> Inferred:
    observed = parsed.numbers[~np.isnan(parsed.numbers)]
    whole = are_whole(np.r_[observed, parsed.limits])
    extent = observed if len(observed) else range_of_bounds(parsed.cells, whole)
    column = _ranged(name, parsed.cells, extent, spelling.model_copy(update={"whole": whole})).column
    censored = column.model_copy(update={"censored": len(parsed.limits)})
    warnings = suspected_codes(name, observed) if len(observed) else one_sided_warning(name, parsed.cells)
    return Inferred(parsed.cells, censored, warnings)


def _counts_rows(observed: Floats, rows: int) -> bool:
    return len(observed) == rows >= 20 and observed[0] in (0, 1) and bool((np.diff(observed) == 1).all())


def _identifiers(name: str, cells: pl.Series, spelling: Spelling) -> Inferred:
    """Numbers that name things: rows if they all differ, and otherwise groups."""
    if cells.drop_nulls().is_unique().all():
        return _passed(name, cells, spelling, "its name says that its numbers are identifiers")
    found = _levels(name, cells, spelling)
    message = (
        f"The name of column {quoted(name)} says that its numbers are identifiers, so it was read as categorical. "
        "If it holds measurements, give it the type integer in the fit."
    )
    return (
        found if found.warnings else Inferred(cells, found.column, [Notice(code="codes", column=name, message=message)])
    )


def _ranged(name: str, cells: pl.Series, observed: Floats, spelling: Spelling) -> Inferred:
    if not len(observed):
        return _empty(name, cells, spelling)
    column = Column(
        name=name,
        type="datetime" if spelling.kind == "date" else "integer" if spelling.whole else "continuous",
        missing=cells.null_count(),
        min=observed.min(),
        max=observed.max(),
        spelling=spelling,
    )
    return Inferred(cells, column)


def _mixed(name: str, cells: pl.Series, parsed: Parsed, source: Spelling, marks: Marks) -> Inferred | None:
    """A scale such as 1, 2, 3+, or codes such as ticket numbers. None if the words are only strays."""
    words = counts(cells.filter(parsed.strays))
    numbers = parsed.numbers[~np.isnan(parsed.numbers)]
    strays, few = sum(words.values()), len(np.unique(numbers)) <= FEW_NUMBERS
    if few and strays > len(numbers):
        return _labels(name, cells, source, marks)
    are_rare, may_be_codes = strays <= len(numbers) / 10, parsed.spelling.kind == "number" and are_whole(numbers)
    repeated = [word for word, times in words.items() if times > 1 and (not are_rare or re.search("[0-9]", word))]
    if (len(words) <= 3 or are_rare) and not (few and may_be_codes and repeated):
        return None
    found = _as_text(name, cells, parsed.strays, parsed.spelling.kind, source, marks)
    if may_be_codes or found.column.type == "passthrough":
        return found
    passed = _passed(name, without_gaps(cells, marks.options), found.column.spelling, "it mixes values and words")
    return replace(passed, warnings=[found.warnings[0], *passed.warnings])


def _as_text(name: str, cells: pl.Series, words: Mask, kind: str | None, source: Spelling, marks: Marks) -> Inferred:
    found = _labels(name, cells, source, marks)
    message = (
        f"{located(name, cells, words)} among {kind}s, so the column was read as text. "
        "If those cells are gaps, name them in na."
    )
    return replace(found, warnings=[Notice(code="mixed_cells", column=name, message=message), *found.warnings])


def _has_codes(cells: pl.Series) -> bool:
    if len(cells) > 10_000:
        return bool(matching(cells, _CODE).any())
    return re.search(f"\n(?:{_CODE})\n", "\n".join(["", *counts(cells), ""])) is not None


def _codes(name: str, cells: pl.Series, source: Spelling, marks: Marks) -> Inferred:
    found = _labels(name, cells, source, marks)
    if found.column.type == "passthrough":
        return found
    message = (
        f"{located(name, cells, matching(cells, _CODE))}, which looks like a code, so the column was read as "
        "categorical. If it holds measurements, give it the type integer in the fit."
    )
    return Inferred(found.cells, found.column, [Notice(code="codes", column=name, message=message)])


def _labels(name: str, cells: pl.Series, source: Spelling, marks: Marks) -> Inferred:
    options = marks.options
    if not source.text:  # a typed source has nulls of its own, and means its text as it stands
        return _levels(name, replaced(cells, dict.fromkeys(options.na)), source)
    kept = without_gaps(cells, options)
    if kept.n_unique() > 4 * MOST_LEVELS:
        return _levels(name, kept, source)
    is_code = is_na_a_code(name, cells, marks)
    kept = cells.zip_with(cells.eq_missing("NA"), kept) if is_code else kept
    found = _levels(name, tidied(kept, counts(kept)), source)
    warnings = found.warnings + ([] if is_code is None else [na_warning(name, is_code)])
    return Inferred(kept if found.column.levels is None else found.cells, found.column, warnings)


def _levels(name: str, cells: pl.Series, spelling: Spelling) -> Inferred:
    spelling = spelling.model_copy(update={"kind": spelling.kind or "label"})
    if longest := longest_text(cells):
        spelling = spelling.model_copy(update={"longest": longest})
    missing = cells.null_count()
    if missing == len(cells):
        return _empty(name, cells, spelling)
    if reason := why_not_levels(cells.n_unique() - bool(missing), len(cells) - missing):
        return _passed(name, cells, spelling, reason)
    seen = counts(labels_of(cells))
    levels = [x for x in cells.dtype.categories if x in seen] if isinstance(cells.dtype, pl.Enum) else in_order(seen)
    column = Column(name=name, type="categorical", missing=missing, levels=levels, spelling=spelling)
    return Inferred(cells, column, similar_levels(name, levels))


def _empty(name: str, cells: pl.Series, spelling: Spelling) -> Inferred:
    column = Column(name=name, type="passthrough", missing=len(cells), spelling=spelling)
    message = f"Column {quoted(name)} has no values to learn from, so it stays empty."
    return Inferred(cells, column, [Notice(code="empty_column", column=name, message=message)])


def _passed(name: str, cells: pl.Series, spelling: Spelling, reason: str) -> Inferred:
    column = Column(name=name, type="passthrough", missing=cells.null_count(), spelling=spelling)
    message = f"Column {quoted(name)} is returned as it is, neither used nor filled: {reason}."
    if spelling.text or spelling.dtype:
        message += " To have it modelled, give it a type in the fit."
    return Inferred(cells, column, [Notice(code="passthrough", column=name, message=message)])
