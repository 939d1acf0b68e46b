"""Columns of text: categories, or identifiers and free text, which are passed through."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Mapping

import numpy as np
import polars as pl

from gmdi.errors import Notice
from gmdi.tables.cells import counts, floats, listed, quoted, replaced
from gmdi.tables.gaps import USUAL_GAPS, is_gap
from gmdi.tables.marks import Marks
from gmdi.tables.options import ReadOptions

MOST_LEVELS = 1000
_LONG_TEXT = 30_000
_SECOND_LETTERS = (  # of countries' codes (ISO 3166) and continents', after each first letter
    "ADEFGILMNOQRSTUWXZ BABDEFGHIJLMNOQRSTVWYZ CACDFGHIKLMNORUVWXYZ DEJKMOZ ECEGHLRSTU FIJKMOR GABDEFGHILMNPQRSTUWY "
    "HKMNRTU IDELMNOQRST JEMOP KEGHIMNPRWYZ LABCIKRSTUVY MACDEFGHKLMNOPQRSTUVWXYZ NACEFGILOPRUZ OCM PAEFGHKLMNRSTWY "
    "QA REOSUW SABCDEGHIJKLMNORSTVXYZ TCDFGHJKLMNORTVWZ UAGKMSYZ VACEGINU WFS XK YET ZAMW "
)
_PLACES = {word[0] + second for word in _SECOND_LETTERS.split() for second in word[1:]}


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


def spaced(label: str) -> str:
    """Tidy, and with a plain space for each one that does not break."""
    return re.sub("[\xa0\u2007\u202f]", " ", tidy(label))


def tidied(cells: pl.Series, labels: Mapping[str, int]) -> pl.Series:
    """Labels that differ only by their kind of space take the commonest spelling."""
    usual = {spaced(label): tidy(label) for label in sorted(labels, key=lambda label: (labels[label], label))}
    return replaced(cells, {label: usual[spaced(label)] for label in labels if usual[spaced(label)] != label})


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


def is_na_a_code(name: str, cells: pl.Series, marks: Marks) -> bool | None:
    """Whether NA is Namibia or North America; None if it does not sit among codes like it.

    It is one among countries or continents, unless it is how the file spells its gaps.
    """
    seen, options = counts(cells), marks.options
    others = {label.strip() for label in seen if not is_gap(label, options)}
    if "NA" not in seen or "NA" in options.na or not options.default_na:
        return None
    if not others or not all(re.fullmatch("[A-Z]{2}", label) for label in others):
        return None
    is_named = re.search(r"(?i)country|continent|region|nation|iso", name) is not None
    are_places = len(others & _PLACES) >= 0.9 * len(others) and (len(others) > 2 or is_named)
    return are_places and not marks.spells_gaps_na(cells)


def na_warning(name: str, is_code: bool) -> Notice:
    message = f"'NA' in column {quoted(name)} was read as " + (
        f"a code like the others, such as Namibia's. If it is a gap, set na_in={quoted(name + ':NA')}."
        if is_code
        else "a gap. If it is a code like the others, set default_na=false, and na_in for the other columns."
    )
    return Notice(code="na_among_codes", column=name, message=message)
