"""SPSS and Stata files, whose categories are codes with labels."""

import re
import tempfile
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any, Literal

import polars as pl

from gmdi.errors import BadInput
from gmdi.tables.cells import floats, quoted
from gmdi.tables.chunked import Chunked
from gmdi.tables.columns import Column
from gmdi.tables.spelling import Codebook, is_text
from gmdi.tables.values import empty_cells, exact_floats, labels_of
from gmdi.tables.writing.cells import as_typed, blocks_of, written_chunks

Program = Literal["sav", "dta"]
Labels = dict[Any, str]

MOST_CELLS = 20_000_000  # such a file is made whole, in memory
_STACKED = {"sav": {".imp": "Imputation_", ".id": "Row_"}, "dta": {".imp": "_mj", ".id": "_mi"}}
_NAME_BYTES = {"sav": 64, "dta": 32}
_TEXT_BYTES = {"sav": 32_767, "dta": 2045}
_TITLE_CHARACTERS = {"sav": 255, "dta": 80}
_ILLEGAL = {"sav": r"[^\w.@#$]|\.$", "dta": r"[^A-Za-z0-9_]"}
_RESERVED = {
    "sav": r"(?i)all|and|by|eq|ge|gt|le|lt|ne|not|or|to|with|[^a-z\x80-\U0010ffff].*|",
    "dta": r"_(all|b|coef|cons|n|N|pi|pred|rc|skip)|byte|double|float|if|in|int|long|str(L|[0-9]+)|using|with|[0-9].*|",
}


def check_labelled(table: Chunked) -> None:
    if (cells := table.rows * len(table.columns)) > MOST_CELLS:
        raise BadInput(
            f"SPSS and Stata files are written up to {MOST_CELLS:,} cells, and this table has {cells:,}. "
            "Ask for csv or parquet."
        )


def write_labelled(table: Chunked, program: Program) -> Iterator[bytes]:
    """A name that the program does not allow is changed, and becomes its variable's label."""
    import pyreadstat  # slow to import, and seldom needed

    chunks = [[cells for _, cells in chunk] for chunk in written_chunks(table)]
    columns, titles, labels = {}, {}, {}
    formats: dict[str, str] = {}
    for j, (name, column) in enumerate(zip(_names(table.columns, program), table.columns, strict=True)):
        whole = pl.concat([chunk[j] for chunk in chunks]) if chunks else empty_cells(column, 0)
        columns[name], labels[name] = _coded(column, whole, program)
        codebook = column.spelling.codebook or Codebook()
        formats |= {name: codebook.time_formats[program]} if program in codebook.time_formats else {}
        title = codebook.title or (column.name if name != column.name else "")
        titles[name] = title[: _TITLE_CHARACTERS[program]]
    with tempfile.TemporaryDirectory() as folder:
        path, write = Path(folder, "table"), getattr(pyreadstat, f"write_{program}")
        try:
            labelled = {name: own for name, own in labels.items() if own}
            write(
                pl.DataFrame(columns),
                str(path),
                column_labels=titles,
                variable_value_labels=labelled,
                variable_format=formats,
            )
        except (pyreadstat.PyreadstatError, pyreadstat.ReadstatError, OverflowError) as error:
            raise BadInput(f"The table cannot be written as {program} ({error}). Ask for csv or parquet.") from None
        yield from blocks_of(path)


def _names(columns: list[Column], program: Program) -> Iterator[str]:
    taken: set[str] = set()
    for column in columns:
        stem = re.sub(_ILLEGAL[program], "_", _STACKED[program].get(column.name, column.name))
        stem = f"v{stem}" if re.fullmatch(_RESERVED[program], stem) else stem
        for suffix in ("" if number == 1 else f"_{number}" for number in count(1)):
            name = stem.encode()[: _NAME_BYTES[program] - len(suffix)].decode(errors="ignore") + suffix
            if (key := name.lower() if program == "sav" else name) not in taken:
                taken.add(key)
                yield name
                break


def _coded(column: Column, cells: pl.Series, program: Program) -> tuple[pl.Series, Labels]:
    """The upload's codes and strings are kept where the program allows them. Other categories are numbered from 1."""
    codebook, typed = column.spelling.codebook or Codebook(), as_typed(column, cells)
    labels = {code: label for code, label in codebook.labels if program == "sav" or _is_stata_code(code)}
    labels = {int(code) if _is_stata_code(code) else code: label for code, label in labels.items()}
    if codebook.is_decoded and len(labels) == len(codebook.labels):
        text = codebook.codes_of(cells)
        return text if isinstance(codebook.labels[0][0], str) else _numbers(text.cast(pl.Float64)), labels
    is_declared_text = column.spelling.codebook is not None and not codebook.is_decoded and is_text(cells.dtype)
    if column.levels is not None and column.kind == "label" and not (is_declared_text or cells.dtype == pl.Boolean):
        levels = list(dict.fromkeys([*column.levels, *labels_of(cells).drop_nulls().unique().sort()]))
        numbered = labels_of(cells).cast(pl.Enum(levels)).to_physical().cast(pl.Int32) + 1
        return numbered, dict(enumerate(levels, 1))
    if isinstance(typed.dtype, pl.Boolean):
        return typed.cast(pl.Int32), {0: "false", 1: "true"}
    if isinstance(typed.dtype, pl.Datetime):
        return (typed.dt.convert_time_zone("UTC") if typed.dtype.time_zone else typed).dt.replace_time_zone(None), {}
    if isinstance(typed.dtype, pl.Date | pl.Time):
        return typed, {}
    if typed.dtype.is_numeric() and not (typed.dtype.is_integer() and (abs(floats(typed)) > 2**53).any()):
        return _numbers(typed), labels
    text = labels_of(cells).fill_null("")
    if (text.str.len_bytes() > _TEXT_BYTES[program]).any() or text.str.contains("\0").any():
        raise BadInput(
            f"Column {quoted(column.name)} has text that {program} cannot hold: a NUL, or over "
            f"{_TEXT_BYTES[program]:,} bytes. Ask for csv or parquet."
        )
    return text, labels if is_text(cells.dtype) else {}


def _is_stata_code(code: float | str) -> bool:
    return not isinstance(code, str) and float(code).is_integer() and abs(code) < 2e9


def _numbers(cells: pl.Series) -> pl.Series:
    numbers = pl.Series("", exact_floats(cells), nan_to_null=True)
    return numbers.cast(pl.Int32) if ((numbers == numbers.round()) & (numbers.abs() < 2e9)).all() else numbers
