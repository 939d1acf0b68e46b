"""Figures, lists and a file's dialect, in words."""

from collections.abc import Sequence

from gmdi.tables import Column, Dialect

MOST_LEVELS = 20
_FORMATS = {
    "csv": "delimited text",
    "json": "JSON",
    "jsonl": "JSON Lines",
    "xlsx": "an Excel workbook",
    "parquet": "Parquet",
    "arrow": "Arrow",
    "sav": "an SPSS file",
    "dta": "a Stata file",
    "sas7bdat": "a SAS file",
    "xpt": "a SAS transport file",
}
_MARKS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces", "|": "vertical bars"}


def whole(count: float) -> str:
    return f"{count:,.0f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent(share: float | None) -> str:
    """Never rounds some to none, or most to all."""
    if share is None:
        return "–"
    if 0 < share < 0.001 or 0.995 <= share < 1:
        return "<0.1%" if share < 0.5 else ">99%"
    return f"{share:.1%}" if 0 < share < 0.0995 else f"{share:.0%}"


def number(value: float) -> str:
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value + 0.0:.5g}"


def joined(names: Sequence[str], most: int = 12) -> str:
    shown = [*names[:most], f"{len(names) - most:,} others"] if len(names) > most + 1 else list(names)
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def all_of(names: Sequence[str]) -> str:
    return joined(names, len(names))


def p_value(p: float) -> str:
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def extent(column: Column) -> str:
    """A column's levels, or its range. Many levels may be people's identifiers, and are only counted."""
    if column.levels:
        return joined(column.levels, 6) if len(column.levels) <= MOST_LEVELS else counted(len(column.levels), "level")
    if column.min is None or column.max is None or column.type == "passthrough":
        return ""
    if column.type == "datetime":
        return " to ".join(str(column.from_number(end)).removesuffix("T00:00:00") for end in (column.min, column.max))
    return f"{number(column.min)} to {number(column.max)}"


def shortened(name: str, most: int = 18) -> str:
    """Long names often differ only at their ends."""
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"


def reading(dialect: Dialect) -> str:
    details = [
        dialect.gzip and "compressed with gzip",
        dialect.member and f"from “{dialect.member}” in a zip archive",
        dialect.sheet and f"from the sheet “{dialect.sheet}”",
        dialect.encoding and f"in the encoding {dialect.encoding}",
        dialect.delimiter and f"with {_MARKS.get(dialect.delimiter, repr(dialect.delimiter))} between cells",
        dialect.decimal == "," and "with decimal commas",
        dialect.header_row and f"with the names in row {dialect.header_row}",
        dialect.header_row == 0 and "with no row of names",
        dialect.gap_codes and f"with gaps also spelt {joined([f'“{code}”' for code in dialect.gap_codes])}",
    ]
    parts = [
        f"The table was read as {_FORMATS[dialect.format]}",
        *(own for own in details if isinstance(own, str) and own),
    ]
    return ", ".join(parts) + "."
