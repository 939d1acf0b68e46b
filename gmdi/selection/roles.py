"""In which coordinates the components may differ. Those are active, and the others idle.

A mixture over many columns cannot see a bend in two of them, and its freedom only adds noise where a regression is
right.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from gmdi.models.adaptive.observations import Observations
from gmdi.selection.screening import Screen

PLAIN = 0.05  # the p-value above which nothing speaks against a single normal
SUSPECT = 0.01  # that below which a coordinate may need a mixture
CERTAIN = 1e-6  # and that below which some coordinate surely does
SPARSE = 0.25  # the greatest share of the coordinates that is worth giving a mixture of its own
FEWEST_ROWS = 30  # in which the tests have any power


class Roles(NamedTuple):
    order: list[int]  # of the coordinates: the active ones, and then the idle ones
    active: int
    is_plain: bool = False  # a table of points in which nothing speaks against a single normal

    @classmethod
    def with_idle(cls, idle: Collection[int], d: int) -> "Roles":
        """Those that are idle keep the order in which they are given."""
        return cls([*(j for j in range(d) if j not in idle), *idle], d - len(idle))


def choose_roles(observed: Observations, screen: Screen, explained: list[int]) -> Roles:
    """Every coordinate is active, unless only a few show a bend or an odd shape, or terms have `explained` it."""
    count, d = observed.lower.shape
    others = np.setdiff1d(np.arange(d), explained)
    bends = screen.bends[others]
    shapes = screen.shapes[others]
    is_suspect = np.minimum(bends, shapes) < SUSPECT
    if bends.min(initial=1) < CERTAIN and is_suspect.sum() <= SPARSE * d:
        return Roles.with_idle([*others[~is_suspect].tolist(), *explained], d)

    has_only_points = not observed.levels.size and bool((observed.lower == observed.upper)[~observed.gaps].all())
    least = min(bends.min(initial=1), shapes.min(initial=1) * d / max(screen.tests, 1))
    return Roles.with_idle(explained, d)._replace(is_plain=has_only_points and count >= FEWEST_ROWS and least > PLAIN)
