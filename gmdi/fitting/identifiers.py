"""The columns that say which rows belong together, whether or not they are modelled."""

import numpy as np
import polars as pl

from gmdi.fitting.design import Design
from gmdi.fitting.key_search import MOST_GAPS, find_keys
from gmdi.fitting.keys import declared_keys
from gmdi.models.panel.keys import Keys
from gmdi.models.randomness import Purpose, stream
from gmdi.rules.findings import Findings
from gmdi.rules.forms import Dependency, UsedRule
from gmdi.tables import Chunked, Column, encode
from gmdi.tables.names import find
from gmdi.tables.values import labels_of

SEARCHED_CELLS, FIRST_SHARE = 120_000, 0.3  # some are the first rows, which may be neighbours in time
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


def _found(table: Chunked, design: Design, declared: Keys) -> Keys:
    others = [c for c in design.columns if c.name not in design.declared and c.missing <= MOST_GAPS * table.rows]
    others = [c for c in others if c.name not in declared.names][:MOST_IDENTIFIERS]
    others += [find(design.columns, name) for name in declared.names if name not in design.declared]
    most = min(max(SEARCHED_CELLS // len(design.modelled), FEWEST_SEARCHED), MOST_SEARCHED)
    chosen = stream(design.options.seed or 0, Purpose.KEYS).random(table.rows) < most / table.rows
    chosen[: int(FIRST_SHARE * most)] = True
    frame = pl.concat(
        chunk[np.flatnonzero(chosen[first : first + chunk.height])] for first, chunk in table.positioned()
    )
    columns = [*design.modelled, *(_identifier(Chunked.of(frame, table.columns), own, declared) for own in others)]
    options = design.options
    return find_keys(
        encode(frame, columns), columns, len(design.modelled), declared, options.group is None, options.time is None
    )


def _identifier(table: Chunked, column: Column, keys: Keys) -> Column:
    """The column with each of its labels as a level, or as a number if it gives the time."""
    if any(hand.column == column.name for hand in keys.clock):
        return Column(name=column.name, type="continuous", missing=column.missing)
    labels = pl.concat([labels_of(chunk[column.name]).cast(pl.String).unique() for chunk in table.chunks()])
    return Column(
        name=column.name,
        type="categorical",
        levels=labels.drop_nulls().unique().sort().to_list(),
        missing=column.missing,
    )
