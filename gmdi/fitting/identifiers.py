"""Columns that are not modelled, but that say which rows belong together."""

import polars as pl

from gmdi.tables import Chunked, Column
from gmdi.tables.values import labels_of


def identifier(table: Chunked, column: Column) -> Column:
    """The column with each of its labels as a level."""
    labels = pl.concat([labels_of(chunk[column.name]).unique() for chunk in table.chunks()])
    levels = labels.drop_nulls().cast(pl.String).unique().sort().to_list()
    return Column(name=column.name, type="categorical", levels=levels, missing=column.missing)
