"""How much memory a Parquet or Arrow file will take, found before it is unpacked.

Polars allocates whatever a file asks for, and ends the process if it cannot.
A file that is damaged raises ValueError, LookupError or struct.error here.
"""

import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

from gmdi.tables.options import CELL_BYTES, ReadLimits


def check_parquet(data: bytes, limits: ReadLimits) -> None:
    """Adds up what the pages' own headers say, since the footer's totals are not what is allocated."""
    (length,) = struct.unpack_from("<I", data, len(data) - 8)
    if length > len(data) - 12:
        raise ValueError
    footer = _Thrift(data, len(data) - 8 - length).struct()
    schema, rows, groups = footer[2], footer[3], footer.get(4, [])
    if rows < 0 or any(not 0 <= element.get(5, 0) < len(schema) for element in schema):
        raise ValueError
    limits.check_shape(rows, schema[0].get(5, 0))
    limits.check_bytes(rows * sum(max(element.get(2, 0), 0) for element in schema))  # cells of a fixed width
    if sum(group[3] for group in groups) != rows or any(group[3] < 0 for group in groups):
        raise ValueError
    size, unread = 0, len(data)
    for chunk in (column[3] for group in groups for column in group[1] if group[3]):
        at = min(chunk[9], chunk.get(11) or chunk[9])
        end, unread = at + chunk[7], unread - chunk[7]
        if not 0 <= at <= end <= len(data) or unread < 0:
            raise ValueError
        while at < end:
            reader = _Thrift(data, at)
            page = reader.struct()
            values = (page.get(5) or page.get(7) or page.get(8) or {1: 0})[1]
            if min(page[2], page[3], values) < 0:
                raise ValueError
            size += page[2] + values * CELL_BYTES
            limits.check_bytes(size)
            at = reader.at + page[3]


class _Thrift:
    """Reads Thrift's compact protocol; a struct is a dict by field number."""

    def __init__(self, data: bytes, at: int) -> None:
        self.data, self.at = data, at

    def struct(self) -> dict[int, Any]:
        fields, number = {}, 0
        while byte := self._byte():
            number = number + (byte >> 4) if byte >> 4 else self._integer()
            fields[number] = None if byte & 15 in (1, 2) else self._value(byte & 15)
        return fields

    def _value(self, kind: int) -> Any:
        if kind in (1, 2, 3):
            return self._byte()
        if kind in (4, 5, 6):
            return self._integer()
        if kind in (7, 8):  # a double or a string, which nothing here needs
            length = 8 if kind == 7 else self._varint()
            self.at += length
            return None
        if kind in (9, 10):
            byte = self._byte()
            return [self._value(byte & 15) for _ in range(self._varint() if byte >> 4 == 15 else byte >> 4)]
        if kind == 12:
            return self.struct()
        raise ValueError

    def _byte(self) -> int:
        self.at += 1
        return self.data[self.at - 1]

    def _varint(self) -> int:
        number = 0
        for shift in range(0, 70, 7):
            byte = self._byte()
            number |= (byte & 127) << shift
            if byte < 128:
                return number
        raise ValueError

    def _integer(self) -> int:
        number = self._varint()
        return (number >> 1) ^ -(number & 1)


class _Flat(NamedTuple):
    """A table in a FlatBuffer, whose fields go by number."""

    data: bytes
    at: int

    def number(self, field: int, code: str) -> int:
        at = self._field(field)
        return _unpack(code, self.data, at) if at else 0

    def table(self, field: int) -> "_Flat":
        return _followed(self.data, self._field(field))

    def has(self, field: int) -> bool:
        return bool(self._field(field))

    def vector(self, field: int, layout: str) -> list[tuple[int, ...]]:
        if not self.has(field):
            return []
        at = self.table(field).at
        end = at + 4 + _unpack("I", self.data, at) * struct.calcsize(f"<{layout}")
        if end > len(self.data):
            raise ValueError
        return list(struct.iter_unpack(f"<{layout}", self.data[at + 4 : end]))

    def _field(self, field: int) -> int:
        index = self.at - _unpack("i", self.data, self.at)
        present = 4 + 2 * field < _unpack("H", self.data, index)
        offset = _unpack("H", self.data, index + 4 + 2 * field) if present else 0
        return self.at + offset if offset else 0


def _unpack(code: str, data: bytes, at: int) -> int:
    if at < 0:
        raise ValueError
    return int(struct.unpack_from(f"<{code}", data, at)[0])


def _followed(data: bytes, at: int) -> _Flat:
    return _Flat(data, at + _unpack("I", data, at))


def check_arrow(data: bytes, limits: ReadLimits) -> None:
    schema, dictionary, records = 1, 2, 3
    rows = size = 0
    for message, body in _arrow_messages(data, limits):
        kind = message.number(1, "B")
        if kind == schema:
            limits.check_shape(0, len(message.table(2).vector(1, "I")))
        if kind not in (dictionary, records):
            continue
        batch = message.table(2) if kind == records else message.table(2).table(1)
        rows += batch.number(0, "Q") if kind == records else 0
        size += CELL_BYTES * sum(length for length, _ in batch.vector(1, "QQ"))
        buffers = batch.vector(2, "QQ")
        if any(count > len(buffers) for (count,) in batch.vector(4, "Q")):
            raise ValueError
        for offset, length in buffers:
            if body + offset + length > len(data):
                raise ValueError
            size += max(_unpack("q", data, body + offset), length) if batch.has(3) and length else length
        limits.check_shape(rows, 1)
        limits.check_bytes(size)


def _arrow_messages(data: bytes, limits: ReadLimits) -> Iterator[tuple[_Flat, int]]:
    """Each message, and where its body starts."""
    if data.startswith(b"ARROW1"):
        footer = _followed(data, len(data) - 10 - _unpack("I", data, len(data) - 10))
        limits.check_shape(0, len(footer.table(1).vector(1, "I")))
        for at, header, body in footer.vector(2, "QI4xQ") + footer.vector(3, "QI4xQ"):
            message, start, _ = _arrow_message(data, at)
            if start != at + header or start + body > len(data):
                raise ValueError
            yield message, start
        return
    at = 0
    while at < len(data) and data[at : at + 8] not in (b"\xff\xff\xff\xff\0\0\0\0", b"\0\0\0\0"):
        message, start, at = _arrow_message(data, at)
        yield message, start


def _arrow_message(data: bytes, at: int) -> tuple[_Flat, int, int]:
    at += 4 * (data[at : at + 4] == b"\xff\xff\xff\xff")
    message, start = _followed(data, at + 4), at + 4 + _unpack("I", data, at)
    if (end := start + message.number(3, "Q")) > len(data):
        raise ValueError
    return message, start, end
