"""Columns of text: categories, or identifiers and free text, which are passed through."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection

import numpy as np
import polars as pl

from gmdi.errors import Notice
from gmdi.tables.cells import counts, floats, listed, quoted, replaced
from gmdi.tables.gaps import USUAL_GAPS, is_gap
from gmdi.tables.options import ReadOptions

MOST_LEVELS = 1000
_LONG_TEXT = 30_000


def without_gaps(cells: pl.Series, options: ReadOptions) -> pl.Series:
    """The cells with each spelling of a gap made null, and otherwise untouched."""
    if len(cells) > 10 * MOST_LEVELS:  # spares a Python loop over a million identifiers
        spellings = ["", *(gap.strip() for gap in options.na), *USUAL_GAPS]
        candidates = cells.filter(cells.str.strip_chars().is_in(spellings))
    else:
        candidates = cells
    return replaced(cells, {cell: None for cell in counts(candidates) if is_gap(cell, options)})


def tidy(label: str) -> str:
    return unicodedata.normalize("NFC", label.strip())


def tidied(cells: pl.Series, labels: Collection[str]) -> pl.Series:
    return replaced(cells, {label: tidy(label) for label in labels if tidy(label) != label})


def why_not_levels(distinct: int, observed: int) -> str | None:
    if (distinct == observed >= 8) or (distinct > 20 and distinct > 0.8 * observed):
        return "nearly every cell differs, as in identifiers or free text"
    if distinct > MOST_LEVELS:
        return f"it has {distinct:,} different values, more than the {MOST_LEVELS:,} levels that can be modelled"
    return None


def longest_text(cells: pl.Series) -> int:
    """The characters in the longest cell if it is very long, and otherwise 0."""
    if not isinstance(cells.dtype, pl.String) or cells.estimated_size() <= _LONG_TEXT:
        return 0
    longest = int(np.nanmax(floats(cells.str.len_chars()), initial=0))
    return longest if longest > _LONG_TEXT else 0


def in_order(labels: Collection[str]) -> list[str]:
    """Sorted, with runs of digits by their value."""

    def key(label: str) -> tuple[str, str]:
        return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), label.casefold()), label

    return sorted(labels, key=key)


def similar_levels(name: str, levels: list[str]) -> list[Notice]:
    """Warns of levels that may be one. They stay apart, since AA, Aa and aa are three genotypes."""
    groups = defaultdict(list)
    for level in levels:
        groups[re.sub(r"[\s_\x00\xad\u200b\ufeff]|\.$", "", unicodedata.normalize("NFKC", level).casefold())].append(
            level
        )
    similar = [listed(group) for group in groups.values() if len(group) > 1]
    if not similar:
        return []
    message = (
        f"Column {quoted(name)} has levels that differ only by case, spacing or a full stop: {'; '.join(similar[:5])}. "
        "They were kept apart; if they are one level, spell them alike."
    )
    return [Notice(code="similar_levels", column=name, message=message)]


def doubtful_na(name: str, cells: pl.Series, levels: list[str]) -> list[Notice]:
    """Warns where the NA that was read as a gap sits among codes like it, as Namibia and North America do."""
    if not all(re.fullmatch("[A-Z]{2}", level) for level in levels) or "NA" in levels or "NA" not in counts(cells):
        return []
    message = f"'NA' in column {quoted(name)} was read as a gap. If it is a code like the others, set default_na=false."
    return [Notice(code="na_among_codes", column=name, message=message)]
