"""JSON and JSON Lines. Records are decoded a batch at a time, since Python's objects take many times their text."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

import polars as pl

from gmdi.errors import BadInput, Notice, TooLarge
from gmdi.tables.cells import quoted, texts
from gmdi.tables.names import distinct
from gmdi.tables.options import ReadLimits
from gmdi.tables.shelf import Shelf
from gmdi.tables.table import Dialect, Grid

Columns = dict[str, pl.Series]

BATCH = 2000  # records
_VALUE_BYTES = 64  # what a decoded value takes in memory
_SPACE = re.compile(r"\s*")
_SHAPES = 'Send a list of records, {"columns": [...], "rows": [[...]]}, or one record on each line.'


def read_records(text: str, limits: ReadLimits) -> Grid:
    limits.check_bytes(_VALUE_BYTES * (text.count(",") + text.count("[") + 3 * text.count("{")))
    try:
        grid = _read(text, limits)
        "".join(grid.columns).encode()
    except json.JSONDecodeError as error:
        raise BadInput(
            f"The JSON is not valid at line {error.lineno}, character {error.colno}: {error.msg}. Correct it there."
        ) from None
    except RecursionError:
        raise _too_deep(limits) from None
    except UnicodeError:
        raise BadInput("The JSON has half of a surrogate pair (\\ud800 to \\udfff) in a string. Remove it.") from None
    except BadInput:
        raise
    except ValueError:
        raise BadInput("The JSON has a number with thousands of digits. Send it as a string.") from None
    return grid


def _read(text: str, limits: ReadLimits) -> Grid:
    at = _after_space(text, 0)
    if text.startswith("[", at):
        return Grid(Shelf(_by_record(_items(text, at), limits).items()), Dialect(format="json"))
    first, at = _value(text, at)
    if at == len(text):
        warnings: list[Notice] = []
        return Grid(Shelf(_by_shape(first, limits, warnings).items()), Dialect(format="json"), warnings)
    return Grid(Shelf(_by_record(chain([first], _lines(text, at)), limits).items()), Dialect(format="jsonl"))


def _record(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        [(name, _)] = Counter(name for name, _ in pairs).most_common(1)
        raise BadInput(f"A JSON object has the key {quoted(name)} more than once. Give each column a name of its own.")
    return record


_DECODER = json.JSONDecoder(object_pairs_hook=_record)


def _after_space(text: str, at: int) -> int:
    return _SPACE.match(text, at).end()  # type: ignore[union-attr]


def _value(text: str, at: int) -> tuple[Any, int]:
    """The value that starts here, and where whatever follows it starts."""
    value, end = _DECODER.raw_decode(text, at)
    return value, _after_space(text, end)


def _lines(text: str, at: int) -> Iterator[Any]:
    while at < len(text):
        value, at = _value(text, at)
        yield value


def _items(text: str, at: int) -> Iterator[Any]:
    """Those of the list that opens here, and ends the text."""
    at = _after_space(text, at + 1)
    more = not text.startswith("]", at)
    while more:
        item, at = _value(text, at)
        yield item
        if more := text.startswith(",", at):
            at = _after_space(text, at + 1)
    if not text.startswith("]", at):
        raise json.JSONDecodeError("Expecting ',' or ']'", text, at)
    if (at := _after_space(text, at + 1)) < len(text):
        raise json.JSONDecodeError("Expecting nothing after the list", text, at)


def _by_shape(document: dict[str, Any], limits: ReadLimits, warnings: list[Notice]) -> Columns:
    rows = document.get("rows", document.get("data"))
    if isinstance(document.get("columns"), list) and isinstance(rows, list):
        return _by_row(document["columns"], rows, limits, warnings)
    if isinstance(rows, list) and rows and isinstance(rows[0], dict):
        return _by_record(rows, limits)
    if document and all(isinstance(values, dict) for values in document.values()):
        return _by_index(document, limits)
    if document and all(isinstance(values, list) for values in document.values()):
        if len({len(values) for values in document.values()}) > 1:
            raise BadInput(f"The JSON's lists are not all of one length, so they are not columns. {_SHAPES}")
        limits.check_shape(len(next(iter(document.values()))), len(document))
        return {name: _cells(name, values, limits) for name, values in document.items()}
    return _by_record([document], limits)


def _by_record(records: Iterable[Any], limits: ReadLimits) -> Columns:
    parts: dict[str, list[pl.Series]] = {}
    records, done = iter(records), 0
    while batch := list(islice(records, BATCH)):
        names: dict[str, Any] = dict.fromkeys(parts)
        for row, record in enumerate(batch, done):
            if not isinstance(record, dict):
                _check_depth(record, 1, limits)
                raise BadInput(f"Row {row} of the JSON is not a record of named values. {_SHAPES}")
            names.update(record)
        limits.check_shape(done + len(batch), len(names))
        for name in names:
            if name not in parts:
                parts[name] = [texts([None] * done)] if done else []
            parts[name].append(_cells(name, [record.get(name) for record in batch], limits, done))
        done += len(batch)
    if not done:
        raise BadInput(f"The JSON has no rows. {_SHAPES}")
    return {name: _joined(batches) for name, batches in parts.items()}


def _joined(batches: list[pl.Series]) -> pl.Series:
    if len(batches) == 1:
        return batches[0]
    dtypes = {cells.dtype for cells in batches if cells.null_count() < len(cells)}
    joined = pl.concat([cells.cast(pl.String) for cells in batches])
    return joined == "true" if dtypes == {pl.Boolean()} else joined


def _by_index(document: dict[str, dict[str, Any]], limits: ReadLimits) -> Columns:
    """What pandas writes: an object of columns or of rows. The keys that are numbers name the rows."""
    inner = {key: None for values in document.values() for key in values}
    rows_inside, rows_outside = (all(key.isdecimal() for key in keys) for keys in (inner, document))
    if rows_inside == rows_outside:
        _check_depth(document, 0, limits)
        raise BadInput(f"The JSON is an object of objects, and nothing shows which of them are rows. {_SHAPES}")
    if rows_outside:
        return _by_record(document.values(), limits)
    limits.check_shape(len(inner), len(document))
    return {name: _cells(name, [values.get(key) for key in inner], limits) for name, values in document.items()}


def _by_row(names: list[Any], rows: list[Any], limits: ReadLimits, warnings: list[Notice]) -> Columns:
    if not all(isinstance(name, str | int) for name in names):
        raise BadInput(f'"columns" must be a list of names. {_SHAPES}')
    limits.check_shape(len(rows), len(names))
    names = distinct([str(name) for name in names], warnings)
    for index, row in enumerate(rows):
        if not isinstance(row, list) or len(row) != len(names):
            raise BadInput(f"Row {index} is not a list of {len(names)} values. Give one for each column, or null.")
    return {name: _cells(name, [row[j] for row in rows], limits) for j, name in enumerate(names)}


def _cells(name: str, values: Sequence[Any], limits: ReadLimits, first_row: int = 0) -> pl.Series:
    types = set(map(type, values)) - {type(None)}
    if types == {bool}:
        return pl.Series("", values, pl.Boolean)
    if types & {list, dict}:
        _check_depth(list(values), 1, limits)
        row = next(row for row, value in enumerate(values, first_row) if isinstance(value, list | dict))
        raise BadInput(
            f"Row {row} of column {quoted(name)} holds a list or an object, not a single value. "
            f"Flatten it or leave it out. {_SHAPES}"
        )
    text = _text if bool in types else str
    cells = [None if value is None or value != value or value == "" else text(value) for value in values]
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
