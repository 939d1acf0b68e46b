"""JSON and JSON Lines."""

import json
import re
from collections.abc import Sequence
from typing import Any

import polars as pl

from gmdi.errors import BadInput, TooLarge
from gmdi.tables.cells import quoted, texts
from gmdi.tables.layout import refuse_duplicates
from gmdi.tables.options import ReadLimits
from gmdi.tables.table import Dialect, Grid

_VALUE_BYTES = 64  # what a decoded value takes in memory
_SPACE = re.compile(r"\s*")
_SHAPES = 'Send a list of records, {"columns": [...], "rows": [[...]]}, or one record on each line.'


def read_records(text: str, limits: ReadLimits) -> Grid:
    limits.check_bytes(_VALUE_BYTES * (text.count(",") + text.count("[") + 3 * text.count("{")))
    documents = _documents(text, limits)
    columns = _by_record(documents, limits) if len(documents) > 1 else _columns(documents[0], limits)
    try:
        "".join(columns).encode()
        cells = {name: _cells(name, values, limits) for name, values in columns.items()}
    except UnicodeError:
        raise BadInput("The JSON has half of a surrogate pair (\\ud800 to \\udfff) in a string. Remove it.") from None
    return Grid(cells, Dialect(format="jsonl" if len(documents) > 1 else "json"))


def _record(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        refuse_duplicates([name for name, _ in pairs])
    return record


_DECODER = json.JSONDecoder(object_pairs_hook=_record)


def _documents(text: str, limits: ReadLimits) -> list[Any]:
    documents: list[Any] = []
    at = 0
    try:
        while (at := _SPACE.match(text, at).end()) < len(text) or not documents:  # type: ignore[union-attr]
            document, at = _DECODER.raw_decode(text, at)
            documents.append(document)
            limits.check_shape(len(documents), 1)
    except json.JSONDecodeError as error:
        raise BadInput(
            f"The JSON is not valid at line {error.lineno}, character {error.colno}: {error.msg}. Correct it there."
        ) from None
    except RecursionError:
        raise _too_deep(limits) from None
    except BadInput:
        raise
    except ValueError:
        raise BadInput("The JSON has a number with thousands of digits. Send it as a string.") from None
    return documents


def _columns(document: Any, limits: ReadLimits) -> dict[str, Sequence[Any]]:
    _check_depth(document[:1] if isinstance(document, list) else None, 0, limits)
    if isinstance(document, list):
        return _by_record(document, limits)
    rows = document.get("rows", document.get("data"))
    if isinstance(document.get("columns"), list) and isinstance(rows, list):
        return _by_row(document["columns"], rows, limits)
    if isinstance(rows, list) and rows and isinstance(rows[0], dict):
        return _by_record(rows, limits)
    if document and all(isinstance(values, list) for values in document.values()):
        if len({len(values) for values in document.values()}) > 1:
            raise BadInput(f"The JSON's lists are not all of one length, so they are not columns. {_SHAPES}")
        limits.check_shape(len(next(iter(document.values()))), len(document))
        return dict(document)
    return _by_record([document], limits)


def _by_record(records: list[Any], limits: ReadLimits) -> dict[str, Sequence[Any]]:
    if not records:
        raise BadInput(f"The JSON has no rows. {_SHAPES}")
    names: dict[str, Any] = {}
    for row, record in enumerate(records):
        if not isinstance(record, dict):
            raise BadInput(f"Row {row} of the JSON is not a record of named values. {_SHAPES}")
        names.update(record)
    limits.check_shape(len(records), len(names))
    return {name: [record.get(name) for record in records] for name in names}


def _by_row(names: list[Any], rows: list[Any], limits: ReadLimits) -> dict[str, Sequence[Any]]:
    if not all(isinstance(name, str | int) for name in names):
        raise BadInput(f'"columns" must be a list of names. {_SHAPES}')
    limits.check_shape(len(rows), len(names))
    refuse_duplicates([str(name) for name in names])
    for index, row in enumerate(rows):
        if not isinstance(row, list) or len(row) != len(names):
            raise BadInput(f"Row {index} is not a list of {len(names)} values. Give one for each column, or null.")
    return {str(name): [row[j] for row in rows] for j, name in enumerate(names)}


def _cells(name: str, values: Sequence[Any], limits: ReadLimits) -> pl.Series:
    types = set(map(type, values)) - {type(None)}
    if types == {bool}:
        return pl.Series("", values, pl.Boolean)
    if types & {list, dict}:
        _check_depth(list(values), 1, limits)
        row = next(row for row, value in enumerate(values) if isinstance(value, list | dict))
        raise BadInput(
            f"Row {row} of column {quoted(name)} holds a list or an object, not a single value. "
            f"Flatten it or leave it out. {_SHAPES}"
        )
    cells = [None if value is None or value != value or value == "" else _text(value) for value in values]
    if str in types:
        "".join(filter(None, cells)).encode()
    return texts(cells)


def _text(value: str | float | bool) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _check_depth(value: Any, depth: int, limits: ReadLimits) -> None:
    level = [value]
    while level := [item for item in level if isinstance(item, list | dict)]:
        depth += 1
        if depth > limits.max_json_depth:
            raise _too_deep(limits)
        level = [inner for item in level for inner in (item.values() if isinstance(item, dict) else item)]


def _too_deep(limits: ReadLimits) -> TooLarge:
    return TooLarge(
        f"The JSON is nested deeper than the limit of {limits.max_json_depth} (GMDI_MAX_JSON_DEPTH). {_SHAPES}"
    )
