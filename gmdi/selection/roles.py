"""In which coordinates the components may differ. Those are active, and the others idle.

A mixture over many columns cannot see a bend in two of them, and its freedom only adds noise where a regression is
right.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Floats
from gmdi.selection.screening import Screen

PLAIN = 0.05  # the p-value above which nothing speaks against a single normal
SUSPECT = 0.01  # that below which a coordinate may need a mixture
CERTAIN = 1e-6  # and that below which some coordinate surely does
SPARSE = 0.25  # the greatest share of the coordinates that is worth giving a mixture of its own
VEILED = 0.3  # the share of wide intervals, or twice that of gaps, past which the data show little of a coordinate
FEWEST_ROWS = 30  # in which the tests have any power


class Roles(NamedTuple):
    order: list[int]  # of the coordinates: the active ones, and then the idle ones
    active: int
    is_sparse: bool = False  # whether only the few suspect coordinates are active
    is_plain: bool = False  # a table of points in which nothing speaks against a single normal

    @classmethod
    def with_idle(cls, idle: Collection[int], d: int) -> "Roles":
        """Those that are idle keep the order in which they are given."""
        return cls([*(j for j in range(d) if j not in idle), *idle], d - len(idle))


def choose_roles(observed: Observations, screen: Screen, explained: list[int], is_wide: bool) -> Roles:
    """Every coordinate is active, unless only a few are suspect, the data show little of it, or terms `explained` it.

    Where no cell can contradict a component, its prior speaks, and flattens slopes and rare answers. A regression
    carries on what the other cells show.
    """
    count, d = observed.lower.shape
    is_explained = np.isin(np.arange(d), explained)
    is_suspect = (np.minimum(screen.bends, screen.shapes) < SUSPECT) & ~is_explained
    is_certain = screen.bends[~is_explained].min(initial=1) < CERTAIN
    is_veiled = _veiled_shares(observed) > VEILED
    is_idle = is_explained | (is_veiled & (screen.patterns > SUSPECT) & (screen.bends > CERTAIN))
    if (is_certain or is_wide) and is_suspect.sum() <= SPARSE * d:
        return Roles.with_idle(np.flatnonzero(is_idle | ~is_suspect).tolist(), d)._replace(is_sparse=True)

    has_only_points = not observed.levels.size and bool((observed.lower == observed.upper)[~observed.gaps].all())
    least = min(screen.bends.min(initial=1), screen.shapes.min(initial=1) * d / max(screen.tests, 1))
    is_plain = has_only_points and count >= FEWEST_ROWS and least > PLAIN
    return Roles.with_idle(np.flatnonzero(is_idle).tolist(), d)._replace(is_plain=is_plain)


def _veiled_shares(observed: Observations) -> Floats:
    """(d,) of the rows in which a coordinate is open at one end, or half those in which it is a gap."""
    is_open = np.isinf(observed.lower) != np.isinf(observed.upper)
    return np.asarray(np.maximum(is_open.mean(axis=0), observed.gaps.mean(axis=0) / 2))
