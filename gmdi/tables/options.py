"""What a user can say about a file, and how large a file may be."""

import io
from dataclasses import dataclass
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr, field_validator

from gmdi.errors import TooLarge

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal[".", ","]

CELL_BYTES = 16  # what a cell takes in memory before its text


class ReadOptions(BaseModel):
    """Settles what the file itself leaves open. Whatever is not given is told from the file."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    na: list[str] = Field(default=[], description="More spellings of a gap.", examples=[["-999"]])
    na_in: list[str] = Field(
        default=[], description="A gap's code in one column, as `column:code`.", examples=[["income:-9"]]
    )
    default_na: bool = Field(
        default=True, description="Whether NA, null and their like are gaps. If false, only empty cells and `na` are."
    )
    text: list[str] = Field(
        default=[], description="Columns to read as labels, whatever their cells look like.", examples=[["zip"]]
    )
    delimiter: str | None = Field(
        default=None, description="The character between cells; `tab` and `space` name those.", examples=[";"]
    )
    decimal: DecimalMark | None = Field(default=None, description="The decimal mark.")
    encoding: str | None = Field(default=None, description="The text's encoding.", examples=["cp1252"])
    sheet: str | None = Field(default=None, description="A workbook's sheet, by name or by number from 1.")
    header_row: int | None = Field(
        default=None, ge=0, le=1000, description="The row that holds the column names, from 1; 0 if there is none."
    )
    units_rows: int | None = Field(
        default=None, ge=0, le=1000, description="How many rows under the names, such as units, are not data."
    )
    empty_rows: Literal["keep", "drop"] | None = Field(
        default=None, description="Whether a row with no cell at all is kept, to be filled."
    )
    footer_rows: int | None = Field(
        default=None, ge=0, le=1000, description="How many rows at the end, such as totals, are not data."
    )
    date_order: DateOrder | None = Field(
        default=None, description="Whether 01/02/24 has the day first (`dmy`), the month (`mdy`) or the year (`ymd`)."
    )

    _charset: str | None = PrivateAttr(None)

    @property
    def charset(self) -> str | None:
        """What the sender's program said of the text. Unlike `encoding`, it yields to what the bytes show."""
        return self._charset

    def sent_as(self, charset: str | None) -> Self:
        options = self.model_copy()
        options._charset = charset if charset and is_text_encoding(charset) else None
        return options

    def of_column(self, name: str) -> Self:
        """These options, with that column's own gap codes among `na`."""
        own = [code for column, _, code in (text.rpartition(":") for text in self.na_in) if column == name]
        return self.model_copy(update={"na": [*self.na, *own]}) if own else self

    @field_validator("na_in")
    @classmethod
    def _column_and_code(cls, texts: list[str]) -> list[str]:
        if not all(":" in text for text in texts):
            raise ValueError("write the column, a colon and the code, such as income:-9")
        return texts

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, delimiter: str | None) -> str | None:
        if delimiter is None:
            return None
        delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter, delimiter)
        if len(delimiter) != 1 or delimiter in '"\r\n\0' or "\ud800" <= delimiter <= "\udfff":
            raise ValueError("give one character that is not a quote or a line end, or `tab` or `space`")
        return delimiter

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        if encoding is not None and not is_text_encoding(encoding):
            raise ValueError("give the name of a text encoding, such as utf-8, utf-16, cp1252 or shift_jis")
        return encoding


def is_text_encoding(encoding: str) -> bool:
    try:
        name = io.TextIOWrapper(io.BytesIO(), encoding).encoding
        is_known = "a, b".encode(name).decode(name) == "a, b" and "escape" not in name.lower()
    except (LookupError, ValueError):
        return False
    return is_known and encoding.lower() not in ("idna", "punycode", "locale")


@dataclass(frozen=True)
class ReadLimits:
    max_decompressed_bytes: int = 2**31
    max_rows: int = 10_000_000
    max_columns: int = 1000
    max_json_depth: int = 8

    def check_bytes(self, size: int) -> None:
        if size > self.max_decompressed_bytes:
            raise self.too_large()

    def too_large(self) -> TooLarge:
        return TooLarge(
            f"Unpacked, the table takes more than the limit of {self.max_decompressed_bytes:,} bytes. "
            "Send a smaller one, or raise GMDI_MAX_DECOMPRESSED_BYTES."
        )

    def check_shape(self, rows: int, columns: int) -> None:
        if columns > self.max_columns:
            raise TooLarge(
                f"The table has {columns:,} columns, and the limit is {self.max_columns:,}. "
                "Send fewer, or raise GMDI_MAX_COLUMNS."
            )
        if rows > self.max_rows:
            raise TooLarge(
                f"The table has more rows than the limit of {self.max_rows:,}. Send fewer, or raise GMDI_MAX_ROWS."
            )
        self.check_bytes(rows * columns * CELL_BYTES)
