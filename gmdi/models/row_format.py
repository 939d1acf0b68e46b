"""A table's rows as the numbers that a fit works with."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from gmdi.models.arrays import Floats
from gmdi.models.known import Known
from gmdi.models.panel.keys import Keys
from gmdi.tables import Column, encode
from gmdi.tables.values import censored_bounds


class RowFormat:
    """A row has the modelled columns, then any that rules derive from them, then identifiers that are not modelled."""

    def __init__(
        self, modelled: Sequence[Column], derived: Sequence[Column], identifiers: Sequence[Column], keys: Keys
    ) -> None:
        self.columns = [*modelled, *derived, *identifiers]
        self.modelled = len(modelled)
        self.variables = len(modelled) + len(derived)
        self.positions = {column.name: j for j, column in enumerate(self.columns)}
        self.keys = keys

    def observe(self, frame: pl.DataFrame) -> Known:
        values = encode(frame, self.columns)
        values[:, self.modelled : self.variables] = np.nan
        bounds = censored_bounds(frame, self.columns[: self.modelled], values[:, : self.modelled])
        return Known(values, bounds)

    def keys_of(self, values: Floats) -> Floats:
        """(rows, groups + 1) each row's groups and time."""
        return self.keys.of(values[:, [self.positions[name] for name in self.keys.names]])
