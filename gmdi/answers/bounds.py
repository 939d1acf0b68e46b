"""The values that the user has ruled out for a column."""

import math
from dataclasses import dataclass

import numpy as np

from gmdi.errors import BadInput
from gmdi.models.arrays import Bools, Floats
from gmdi.models.variables import Transform
from gmdi.tables import Chunked, Column, encode


@dataclass(frozen=True)
class Bounds:
    lower: float = -math.inf
    upper: float = math.inf
    transform: Transform = "auto"

    def excludes(self, values: Floats | float) -> Bools:
        least = {"log": math.ulp(0), "sqrt": 0.0}.get(self.transform, -math.inf)
        return np.asarray((values < max(self.lower, least)) | (values > self.upper))

    def refuse(self, column: Column, value: float, where: str) -> None:
        if value < self.lower:
            reason = f"below its `min` of {column.from_number(self.lower)}"
        elif value > self.upper:
            reason = f"above its `max` of {column.from_number(self.upper)}"
        else:
            reason = f"which has no {self.transform}"
        raise BadInput(
            f"Column {column.name!r} is {column.from_number(value)} {where}, {reason}. "
            "Correct the value, or fit with other options for that column."
        )

    def refuse_breaches(self, table: Chunked, column: Column) -> None:
        first = 0
        for chunk in table.chunks():
            values = encode(chunk, [column])[:, 0]
            for row in np.flatnonzero(self.excludes(values)):
                self.refuse(column, float(values[row]), f"in row {first + row}")
            first += chunk.height
