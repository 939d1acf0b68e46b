"""Bytes to a typed table, its cells to the model's numbers and back, and the table to bytes."""

from gmdi.tables.chunked import Chunked
from gmdi.tables.column_options import ColumnOptions
from gmdi.tables.columns import Column, ColumnType
from gmdi.tables.new_rows import read_rows
from gmdi.tables.options import ReadLimits, ReadOptions
from gmdi.tables.overrides import retype
from gmdi.tables.reading import read_table, table_of
from gmdi.tables.table import Dialect, GapPattern, Table, gap_patterns
from gmdi.tables.values import encode, fill, spell
from gmdi.tables.writing import LABELLED, MEDIA_TYPES, TableFormat, check_writable, write_table

__all__ = [
    "LABELLED",
    "MEDIA_TYPES",
    "Chunked",
    "Column",
    "ColumnOptions",
    "ColumnType",
    "Dialect",
    "GapPattern",
    "ReadLimits",
    "ReadOptions",
    "Table",
    "TableFormat",
    "check_writable",
    "encode",
    "fill",
    "gap_patterns",
    "read_rows",
    "read_table",
    "retype",
    "spell",
    "table_of",
    "write_table",
]
