"""Any column of Arrow as one that Polars holds, and that every download can write."""

import json
import re
import uuid
from contextlib import suppress
from zoneinfo import available_timezones

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

_MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
_WEEKDAYS = ["SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT"]
_PERIOD_UNITS = {"h": "h", "H": "h", "min": "m", "T": "m", "S": "s", "L": "ms", "U": "us", "N": "ns"}
_FIRST_DAY, _LAST_DAY = np.datetime64("0001-01-01"), np.datetime64("9999-12-31")
_LONGEST_DAYS = 100_000_000
_ZONES = available_timezones() | {"UTC"}


def cells_of_field(field: pa.Field, column: pa.ChunkedArray) -> pl.Series:
    column.validate(full=True)
    if frequency := _period_frequency(field):
        ordinals = column.combine_chunks()
        return _series(_plain(_periods(getattr(ordinals, "storage", ordinals), frequency)))
    if not (types.is_dictionary(column.type) and _is_text(column.type.value_type)):
        return _series(_plain(column.combine_chunks()))
    # The cells share their dictionary's text, so a long one that many repeat takes no room yet.
    labels = [_series(chunk.dictionary) for chunk in column.chunks]
    parts = [own.gather(_series(chunk.indices)) for own, chunk in zip(labels, column.chunks, strict=True)]
    cells = pl.concat(parts) if parts else pl.Series("", [], pl.String)
    if not types.is_dictionary(field.type):
        return cells
    if any(key.startswith(b"_PL_ENUM") for key in field.metadata or {}):
        return cells.cast(pl.DataFrame(pa.schema([field]).empty_table()).dtypes[0])
    if field.type.ordered and labels:
        return cells.cast(pl.Enum(pl.concat(labels).drop_nulls().unique(maintain_order=True)))
    return cells.cast(pl.Categorical)


def _series(array: pa.Array) -> pl.Series:
    return pl.Series("", array)


def _is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def _plain(array: pa.Array) -> pa.Array:
    kind = array.type
    if isinstance(kind, pa.BaseExtensionType):
        if kind.extension_name == "arrow.uuid":
            return _texts([own and uuid.UUID(bytes=own) for own in array.storage.to_pylist()])
        return _plain(array.storage)
    if types.is_run_end_encoded(kind):
        return _plain(array.values).take(np.searchsorted(array.run_ends, np.arange(len(array)) + array.offset, "right"))
    if types.is_dictionary(kind):
        return _plain(array.dictionary).take(array.indices)
    if types.is_decimal(kind):
        with suppress(pa.ArrowInvalid):
            return array.cast(pa.decimal128(min(kind.precision - min(kind.scale, 0), 38), min(max(kind.scale, 0), 38)))
        return array.cast(pa.large_string())
    if types.is_timestamp(kind) or types.is_date(kind) or types.is_duration(kind):
        return _temporal(array)
    if types.is_union(kind) or types.is_interval(kind) or (types.is_struct(kind) and not kind.num_fields):
        return _texts(array.to_pylist())
    if types.is_nested(kind):
        return _nested(array)
    return array.cast(pa.large_string()) if _is_text(kind) else array


def _nested(array: pa.Array) -> pa.Array:
    kind, absent = array.type, array.is_null()
    if types.is_struct(kind):
        return pa.StructArray.from_arrays([_plain(own) for own in array.flatten()], kind.names, mask=absent)
    if types.is_map(kind):
        array = array.cast(pa.list_(pa.struct([kind.key_field, kind.item_field])))
    lengths = pc.list_value_length(array).fill_null(0).to_numpy()
    offsets = pa.array(np.r_[0, lengths.cumsum()], pa.int64())
    lists = pa.LargeListArray.from_arrays(offsets, _plain(array.flatten()), mask=absent)
    return lists.cast(pa.list_(lists.type.value_type, kind.list_size)) if types.is_fixed_size_list(kind) else lists


def _temporal(array: pa.Array) -> pa.Array:
    """Text if any lies beyond the calendar. A zone that is only an offset becomes UTC."""
    kind, absent = array.type, array.is_null().to_numpy(zero_copy_only=False)
    unit = getattr(kind, "unit", "D" if kind == pa.date32() else "ms")
    ticks = array.view(pa.int32() if kind == pa.date32() else pa.int64()).fill_null(0).to_numpy().astype(np.int64)
    moments = ticks.view(f"m8[{unit}]" if types.is_duration(kind) else f"M8[{unit}]")
    days = ticks // (np.timedelta64(1, "D") // np.ones((), f"m8[{unit}]"))
    ends = (-_LONGEST_DAYS, _LONGEST_DAYS) if types.is_duration(kind) else (_FIRST_DAY, _LAST_DAY)
    if ((days < np.asarray(ends[0]).astype(int)) | (days > np.asarray(ends[1]).astype(int))).any():
        return pa.array([str(moment) for moment in moments], pa.large_string(), mask=absent)
    if getattr(kind, "tz", None) and kind.tz not in _ZONES:
        return array.cast(pa.timestamp(unit, "UTC"))
    return array


def _texts(values: list[object]) -> pa.Array:
    return pa.array([None if value is None else str(value) for value in values], pa.large_string())


def _period_frequency(field: pa.Field) -> str | None:
    if getattr(field.type, "extension_name", None) == "pandas.period":
        return str(field.type.freq)
    notes = field.metadata or {}
    is_period = notes.get(b"ARROW:extension:name") == b"pandas.period"
    return json.loads(notes[b"ARROW:extension:metadata"])["freq"] if is_period else None


def _periods(array: pa.Array, frequency: str) -> pa.Array:
    """pandas counts periods from 1970. A year becomes its number, a month 2024-01, and any other its start."""
    unit, _, end = re.sub(r"^\d+", "", frequency).partition("-")
    count, absent = array.fill_null(0).to_numpy(), array.is_null().to_numpy(zero_copy_only=False)
    if unit in ("Y", "A"):
        return pa.array(count + 1970, mask=absent)
    if unit == "M":
        return pa.array(np.datetime_as_string(count.astype("M8[M]")), mask=absent)
    if unit == "Q":
        starts = (3 * count + _MONTHS.index(end or "DEC") - 11).astype("M8[M]").astype("M8[D]")
    elif unit == "W":
        starts = (7 * count + _WEEKDAYS.index(end or "SUN") - 10).astype("M8[D]")
    elif unit == "B":
        starts = np.busday_offset(np.datetime64("1970-01-01"), np.asarray(count, np.int64))
    else:
        starts = count.astype(f"M8[{_PERIOD_UNITS.get(unit, unit)}]")
    return pa.array(starts.astype("M8[s]") if _PERIOD_UNITS.get(unit) in ("h", "m") else starts, mask=absent)
