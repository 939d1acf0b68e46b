"""Rules that a table keeps to far too well for chance. A false rule is worse than a missed one."""

import math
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


@np.errstate(all="ignore")
def discover(values: Floats, columns: Sequence[Column], measures: Mapping[str, Measure]) -> list[Rule]:
    """The equalities, dependencies and orders that an even sample of the rows keeps to. NaN is a gap."""
    sample = values[:: math.ceil(len(values) / JUDGED_ROWS)]
    column_measures = [measures[column.name] for column in columns]
    equalities = list(identities(sample, columns, column_measures))
    tied = [equality.columns for equality in equalities]  # among which other rules would only repeat an equality
    return [
        *(equality.text for equality in equalities),
        *dependencies(sample, columns, tied),
        *orders(sample, columns, column_measures, tied),
    ]
