"""SPSS, Stata and SAS files, whose numbers may be codes with labels."""

from contextlib import suppress
from typing import Any

import numpy as np
import polars as pl
import pyreadstat

from gmdi.tables.cells import floats
from gmdi.tables.formats.reader.clocks import clocked
from gmdi.tables.formats.reader.messages import Contents, Request, damaged
from gmdi.tables.numbers import are_whole
from gmdi.tables.spelling import Codebook, code_text, is_text
from gmdi.tables.table import FileFormat

_READERS = {"sav": "read_sav", "dta": "read_dta", "sas7bdat": "read_sas7bdat", "xpt": "read_xport"}
_CARD = 80  # bytes, of which a SAS transport file has a whole number


def read_labelled(request: Request) -> Contents:
    """pyreadstat makes gaps of user-defined and extended missing values."""
    if request.format == "xpt" and request.path.stat().st_size % _CARD:  # nothing else in it tells its length
        raise damaged(request.format)
    _, meta = _read(request, metadataonly=True)
    request.limits.check_shape(max(meta.number_rows or 0, 0), meta.number_columns)
    data, meta = _read(request, disable_datetime_conversion=True)
    request.limits.check_shape(max(map(len, data.values()), default=0), len(data))
    names = list(data)
    return names, (_column(data.pop(name), name, meta, request.format) for name in names)


def _read(request: Request, **options: Any) -> Any:
    read = getattr(pyreadstat, _READERS[request.format])
    with suppress(UnicodeError, pyreadstat.ReadstatError):
        return read(str(request.path), output_format="dict", encoding=request.encoding, **options)
    return read(str(request.path), output_format="dict", encoding="latin1", **options)  # old files do not say theirs


def _column(values: Any, name: str, meta: Any, program: FileFormat) -> tuple[pl.Series, Codebook]:
    cells = pl.Series("", [None if value == "" or value != value else value for value in values], strict=False)
    if cells.dtype.is_float():
        numbers = floats(cells.drop_nulls())
        if np.isfinite(numbers).all() and are_whole(numbers):
            cells = cells.cast(pl.Int64)
        elif meta.readstat_variable_types[name] == "float":
            cells = cells.cast(pl.Float32)
    given = meta.variable_value_labels.get(name, {}).items()
    labels = [(code, label) for code, label in given if isinstance(code, str) == is_text(cells.dtype) and code == code]
    codebook = Codebook(title=meta.column_names_to_labels.get(name), labels=sorted(labels))
    display = meta.original_variable_types.get(name) or ""
    if (times := clocked(cells, program, display)) is not None:
        return times, codebook.model_copy(update={"time_formats": {program: display}})
    return _decoded(cells, codebook) if labels else (cells, codebook)


def _decoded(cells: pl.Series, codebook: Codebook) -> tuple[pl.Series, Codebook]:
    """Codes become their labels if most have one. Where few do, as in an age with `90 or more`, they are numbers."""
    codes, levels = cells.drop_nulls().unique().to_list(), codebook.levels()
    if 2 * sum(code in levels for code in codes) <= len(codes):
        return cells, codebook
    levels |= {code: code_text(code) for code in codes if code not in levels}
    if len(set(levels.values())) < len(levels):
        return cells, codebook
    dtype = pl.Enum([levels[code] for code in sorted(levels)])
    decoded = cells.replace_strict(codes, [levels[code] for code in codes], default=None, return_dtype=pl.String)
    return decoded.cast(dtype), codebook.model_copy(update={"is_decoded": True})
