"""What a column's codebook adds to its reading."""

import numpy as np
import polars as pl

from gmdi.errors import Notice
from gmdi.tables.cells import floats, quoted
from gmdi.tables.gaps import gap_codes, suspected_codes
from gmdi.tables.options import ReadOptions
from gmdi.tables.spelling import Codebook


def with_labelled_gaps(options: ReadOptions, codebook: Codebook) -> ReadOptions:
    """A gap may be named by its code, where the cells hold its label."""
    codes = {*gap_codes(options), *options.na} if codebook.is_decoded else set()
    labels = [level for code, level in codebook.levels().items() if code in codes]
    return options.model_copy(update={"na": [*options.na, *labels]})


def codebook_warnings(name: str, cells: pl.Series, codebook: Codebook) -> list[Notice]:
    if codebook.time_formats and cells.dtype.is_numeric():
        [(program, display)] = codebook.time_formats.items()
        message = (
            f"Column {quoted(name)} has the time format {display}. It was read as the number behind that, which counts "
            f"{'from 1960' if program == 'dta' else 'seconds'}, and other formats show that number."
        )
        return [Notice(code="time_as_number", column=name, message=message)]
    if not codebook.is_decoded or isinstance(codebook.labels[0][0], str):
        return []
    codes = floats(codebook.codes_of(cells))
    return suspected_codes(name, codes[~np.isnan(codes)]) if cells.count() else []
