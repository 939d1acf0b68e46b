"""The columns that say which rows belong together. An identifier is such a column that is not modelled."""

from dataclasses import replace

import numpy as np
import polars as pl

from gmdi.models.arrays import Floats
from gmdi.models.panel.keys import Keys
from gmdi.models.randomness import Purpose, stream
from gmdi.rules.findings import Findings
from gmdi.rules.forms import Dependency, UsedRule
from gmdi.selection.design import Design
from gmdi.selection.keys.candidates import MOST_GAPS, Candidates
from gmdi.selection.keys.declared import declared_keys, keys_of
from gmdi.selection.keys.search import find_keys
from gmdi.selection.schedule import is_wide
from gmdi.tables import Chunked, Column, encode
from gmdi.tables.names import find
from gmdi.tables.values import labels_of

# These bound what the search for keys costs. It reads about so many cells, within limits on the rows.
SEARCHED_CELLS = 120_000
FEWEST_SEARCHED_ROWS = 2_000
MOST_SEARCHED_ROWS = 12_000
MOST_IDENTIFIERS = 6
MANY_LABELS = 1000  # whole numbers with a wider range may be labels of which random rows would seldom share one


def named_by_rules(design: Design) -> list[str]:
    """The keys of declared rules that are not modelled."""
    rules = [given.rule if isinstance(given, UsedRule) else given for given in design.options.rules]
    keys = [key for rule in rules if isinstance(rule, Dependency) for key in rule.per]
    return _not_modelled(design, keys)


def with_keys(table: Chunked, design: Design) -> Design:
    """The design with its groups and time, and with the identifiers that they and its rules name."""
    options = design.options
    time = [_with_range(table, find(design.columns, name)) for name in options.times]
    keys = keys_of(declared_keys(design).group, time)
    if options.discovers and (options.group is None or options.time is None):
        keys = _found_keys(table, design, keys)
    names = _not_modelled(design, [*keys.names, *named_by_rules(design)])
    identifiers = [_identifier(table, find(design.columns, name), keys) for name in names]
    return design.model_copy(update={"findings": Findings(keys=keys, identifiers=identifiers)})


def whole_keys(table: Chunked, design: Design) -> Floats:
    """(rows, groups + 1) every row's groups and time."""
    book = design.book
    keys = design.findings.keys
    columns = [book.columns[book.positions[name]] for name in keys.names]
    return keys.of(np.concatenate([encode(chunk, columns) for chunk in table.chunks()]))


def _not_modelled(design: Design, names: list[str]) -> list[str]:
    return [name for name in dict.fromkeys(names) if name not in design.declared]


def _found_keys(table: Chunked, design: Design, declared: Keys) -> Keys:
    """The declared keys, with a group or a time that is found in place of one that is not declared."""
    possible_keys = [
        column
        for column in design.columns
        if column.name not in [*design.declared, *declared.names] and column.missing <= MOST_GAPS * table.rows
    ]
    unmodelled = possible_keys[:MOST_IDENTIFIERS]
    unmodelled += [find(design.columns, name) for name in _not_modelled(design, declared.names)]

    frame = _searched_rows(table, design)
    searched = Chunked.of(frame, table.columns)
    columns = [*design.modelled, *(_identifier(searched, column, declared) for column in unmodelled)]
    names = [column.name for column in columns]
    options = design.options
    group, time = find_keys(
        Candidates(encode(frame, columns), columns, len(design.modelled), frame.height / table.rows),
        None if options.group is None else [names.index(name) for name in options.group],
        None if options.time is None else [names.index(name) for name in options.times],
    )
    if not time and is_wide(design):  # a group alone is a column like any other there, and layers would cost far more
        return declared
    found = keys_of([names[j] for j in group], [columns[j] for j in time])
    return found if options.time is None else replace(declared, group=found.group)


def _searched_rows(table: Chunked, design: Design) -> pl.DataFrame:
    """A small table, or three kinds of row from a large one.

    They are the first rows, which may be neighbours in time; random rows; and whole groups of any column that may
    have so many that random rows would seldom share one.
    """
    most_rows = min(max(SEARCHED_CELLS // len(design.modelled), FEWEST_SEARCHED_ROWS), MOST_SEARCHED_ROWS)
    if table.rows <= most_rows:
        return pl.concat(table.chunks())
    share = most_rows / table.rows / 3  # for each kind
    rng = stream(design.options.seed or 0, Purpose.KEYS)
    many_labelled = [column.name for column in design.columns if _may_have_many_labels(column)]
    parts = []
    for first, chunk in table.positioned():
        is_chosen = rng.random(chunk.height) < share
        is_chosen |= first + np.arange(chunk.height) < most_rows / 3
        for name in many_labelled[:MOST_IDENTIFIERS]:
            labels = labels_of(chunk[name])  # a label has the same hash in every chunk, so its group is taken whole
            is_chosen |= (labels.hash().to_numpy() < share * 2**64) & labels.is_not_null().to_numpy()
        parts.append(chunk[np.flatnonzero(is_chosen)])
    return pl.concat(parts).head(3 * most_rows)


def _may_have_many_labels(column: Column) -> bool:
    if column.type == "integer":
        return (column.max or 0) - (column.min or 0) > MANY_LABELS
    return column.type == "passthrough"


def _identifier(table: Chunked, column: Column, keys: Keys) -> Column:
    """The column with each of its labels as a level, or as a number if it gives the time."""
    if any(part.column == column.name for part in keys.clock):
        return _as_number(table, column)
    labels = pl.concat([labels_of(chunk[column.name]).unique() for chunk in table.chunks()])
    levels = labels.drop_nulls().unique().sort().to_list()
    return Column(name=column.name, type="categorical", levels=levels, missing=column.missing)


def _with_range(table: Chunked, column: Column) -> Column:
    """A clock needs the range of its numbers, which a passthrough column does not record."""
    return _as_number(table, column) if column.type == "passthrough" and column.kind == "number" else column


def _as_number(table: Chunked, column: Column) -> Column:
    number = Column(name=column.name, type="continuous", missing=column.missing)
    values = np.concatenate([encode(chunk, [number]) for chunk in table.chunks()])
    observed = values[np.isfinite(values)]
    if not len(observed):
        return number
    return number.model_copy(update={"min": float(observed.min()), "max": float(observed.max())})
