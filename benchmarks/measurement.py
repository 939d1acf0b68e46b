"""A measurement, and the target that it is held to."""

import math
from typing import NamedTuple


class Measurement(NamedTuple):
    what: str
    value: float
    at_least: float = -math.inf
    at_most: float = math.inf

    @property
    def holds(self) -> bool:
        return self.at_least <= self.value <= self.at_most

    def __str__(self) -> str:
        bounds = {"at least": self.at_least, "at most": self.at_most}
        targets = [f" ({side} {bound:g})" for side, bound in bounds.items() if math.isfinite(bound)]
        return f"{self.what}: {self.value:.3g}{''.join(targets)}{'' if self.holds else ' MISSED'}"
