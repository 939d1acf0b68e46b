"""Rules that a table keeps to far too well for chance. A false rule is worse than a missed one."""

from collections.abc import Mapping, Sequence

import numpy as np

from gmdi.models.arrays import Floats
from gmdi.rules.discovery.dependencies import dependencies
from gmdi.rules.discovery.identities import identities
from gmdi.rules.discovery.orders import orders
from gmdi.rules.forms import Rule
from gmdi.rules.measures import Measure
from gmdi.tables import Column

JUDGED_ROWS = 4000


def discover(values: Floats, columns: Sequence[Column], measures: Mapping[str, Measure]) -> list[Rule]:
    """From rows (rows, columns) with NaN in the gaps."""
    values, own = values[:: -(-len(values) // JUDGED_ROWS)], [measures[column.name] for column in columns]
    with np.errstate(all="ignore"):
        equalities = list(identities(values, columns, own))
        tied = [found.columns for found in equalities]
        return [
            *(found.text for found in equalities),
            *dependencies(values, columns, tied),
            *orders(values, columns, own, tied),
        ]
