"""The columns that say which rows belong together, whether or not they are modelled."""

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
from gmdi.tables import Chunked, Column, encode
from gmdi.tables.names import find
from gmdi.tables.values import labels_of

SEARCHED_CELLS = 120_000
FEWEST_SEARCHED, MOST_SEARCHED = 2_000, 12_000
MOST_IDENTIFIERS = 6


def named_by_rules(design: Design) -> list[str]:
    """The keys of declared rules that are not modelled."""
    rules = (own.rule if isinstance(own, UsedRule) else own for own in design.options.rules)
    keys = (key for rule in rules if isinstance(rule, Dependency) for key in rule.per)
    return [key for key in dict.fromkeys(keys) if key not in design.declared]


def with_keys(table: Chunked, design: Design) -> Design:
    """The design with its groups and time, and with the identifiers that they and its rules name."""
    keys, options = declared_keys(design), design.options
    if options.discovers and (options.group is None or options.time is None):
        keys = _found(table, design, keys)
    names = [name for name in dict.fromkeys([*keys.names, *named_by_rules(design)]) if name not in design.declared]
    identifiers = [_identifier(table, find(design.columns, name), keys) for name in names]
    return design.model_copy(update={"findings": Findings(keys=keys, identifiers=identifiers)})


def whole_keys(table: Chunked, design: Design) -> Floats:
    """(rows, groups + 1) every row's groups and time."""
    book, keys = design.book, design.findings.keys
    columns = [book.columns[book.positions[name]] for name in keys.names]
    return keys.of(np.concatenate([encode(chunk, columns) for chunk in table.chunks()]))


def _found(table: Chunked, design: Design, declared: Keys) -> Keys:
    others = [c for c in design.columns if c.name not in design.declared and c.missing <= MOST_GAPS * table.rows]
    others = [c for c in others if c.name not in declared.names][:MOST_IDENTIFIERS]
    others += [find(design.columns, name) for name in declared.names if name not in design.declared]
    frame = _searched_rows(table, design)
    columns = [*design.modelled, *(_identifier(Chunked.of(frame, table.columns), own, declared) for own in others)]
    names, options = [column.name for column in columns], design.options
    group, time = find_keys(
        Candidates(encode(frame, columns), columns, len(design.modelled), frame.height / table.rows),
        None if options.group is None else [names.index(name) for name in options.group],
        None if options.time is None else [names.index(name) for name in options.times],
    )
    found = keys_of([names[j] for j in group], [columns[j] for j in time])
    return found if options.time is None else replace(declared, group=found.group)


def _searched_rows(table: Chunked, design: Design) -> pl.DataFrame:
    """Of a large table: the first rows, which may be neighbours in time; random ones; and whole groups of any column
    that may have so many that random rows would seldom share one."""
    most = min(max(SEARCHED_CELLS // len(design.modelled), FEWEST_SEARCHED), MOST_SEARCHED)
    if table.rows <= most:
        return pl.concat(table.chunks())
    share, rng, parts = most / table.rows / 3, stream(design.options.seed or 0, Purpose.KEYS), []
    are_many = [
        c.name
        for c in design.columns
        if c.type == "passthrough" or (c.type == "integer" and (c.max or 0) - (c.min or 0) > 1000)
    ]
    for first, chunk in table.positioned():
        chosen = (rng.random(chunk.height) < share) | (first + np.arange(chunk.height) < most / 3)
        for name in are_many[:MOST_IDENTIFIERS]:
            cells = labels_of(chunk[name])
            chosen |= (cells.hash().to_numpy() < share * 2**64) & cells.is_not_null().to_numpy()
        parts.append(chunk[np.flatnonzero(chosen)])
    return pl.concat(parts).head(3 * most)


def _identifier(table: Chunked, column: Column, keys: Keys) -> Column:
    """The column with each of its labels as a level, or as a number if it gives the time."""
    if any(hand.column == column.name for hand in keys.clock):
        return Column(name=column.name, type="continuous", missing=column.missing)
    labels = pl.concat([labels_of(chunk[column.name]).unique() for chunk in table.chunks()])
    return Column(
        name=column.name,
        type="categorical",
        levels=labels.drop_nulls().unique().sort().to_list(),
        missing=column.missing,
    )
