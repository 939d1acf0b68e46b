"""A table as the bytes of a file, a chunk at a time."""

from collections.abc import Iterator
from typing import Literal

from gmdi.tables.chunked import Chunked
from gmdi.tables.writing.labelled import check_labelled, write_labelled
from gmdi.tables.writing.parquet import write_parquet
from gmdi.tables.writing.text import write_csv, write_json
from gmdi.tables.writing.workbook import check_sheet, write_xlsx

TableFormat = Literal["csv", "json", "parquet", "xlsx", "sav", "dta"]

MEDIA_TYPES: dict[TableFormat, str] = {
    "csv": "text/csv; charset=utf-8",
    "json": "application/json",
    "parquet": "application/vnd.apache.parquet",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "sav": "application/x-spss-sav",
    "dta": "application/x-stata-dta",
}

LABELLED = ("sav", "dta")  # whose programs expect the incomplete table before its imputations


def check_writable(table: Chunked, format: TableFormat) -> None:
    """Refuses, before any byte is sent, a table that the format cannot hold."""
    if format == "xlsx":
        check_sheet(table)
    elif format in LABELLED:
        check_labelled(table)


def write_table(table: Chunked, format: TableFormat, spreadsheet_safe: bool = False, gap: str = "") -> Iterator[bytes]:
    """In CSV, `spreadsheet_safe` puts an apostrophe before what would run as a formula, and `gap` spells a gap."""
    check_writable(table, format)
    if format == "csv":
        return write_csv(table, spreadsheet_safe, gap)
    if format == "sav" or format == "dta":
        return write_labelled(table, format)
    return {"json": write_json, "parquet": write_parquet, "xlsx": write_xlsx}[format](table)
