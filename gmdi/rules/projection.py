"""Moving a row's open cells as little as makes its equalities hold, by Gauss and Newton's method.

A move is counted in each cell's scale, so a cell with a greater scale takes more of it. With residuals r, their
Jacobian J and the diagonal matrix S of squared scales, the least step that cancels r is -S J' (J S J')^-1 r.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gmdi.models.arrays import Bools, Floats
from gmdi.rules.constraints import Formula
from gmdi.rules.domains import Domains
from gmdi.rules.expressions import Node, slopes

MOST_STEPS = 40
ROUND_OFF = 1e-13  # of the size of an equality's terms
# For equalities that repeat one another. The slopes of lines are exact, and those of curves are not.
LEAST_SINGULAR_VALUE = 1e-11
RIDGE = 1e-9
TOWARDS_A_BOUND = 0.8  # the share of the way that a cell goes, under a curve that may be undefined at the bound
# What is left of the scale of a cell that meets its bound. A line truly needs it no further; a curve may have overshot.
SCALE_LEFT_ON_A_LINE = 1e-3
SCALE_LEFT_ON_A_CURVE = 0.3


class Linearised(NamedTuple):
    """Equalities near some rows. A step of `-gains @ residuals` makes them hold."""

    columns: list[int]
    residuals: Floats  # (rows, equalities)
    jacobian: Floats  # (rows, equalities, columns)
    gains: Floats  # (rows, columns, equalities)


@np.errstate(all="ignore")
def project(system: Sequence[Formula], active: Bools, domains: Domains, values: Floats, scales: Floats) -> Bools:
    """Change `values` in place, within their domains. Gives the rows in which a bound stood in the way.

    `active` (rows, equalities) says which equalities each row is to obey.
    """
    is_linear = all(equality.is_linear_equality for equality in system)
    scale_left = SCALE_LEFT_ON_A_LINE if is_linear else SCALE_LEFT_ON_A_CURVE
    scales = np.where(domains.open, scales, 0)
    is_stopped = np.zeros(len(values), bool)
    rows = np.flatnonzero(active.any(axis=1))
    for _ in range(MOST_STEPS):
        if not len(rows):
            break
        near = linearise(system, active[rows], domains, values[rows], scales[rows])
        cells = np.ix_(rows, np.array(near.columns))
        measures = [domains.space.measures[j] for j in near.columns]
        tolerances = np.array([1e-9 * min(measure.step, measure.spread) for measure in measures])

        before = values[cells]
        aim = before - np.nan_to_num(np.matvec(near.gains, near.residuals), posinf=0, neginf=0)
        after = aim.clip(domains.lower[cells], domains.upper[cells])
        meets_a_bound = abs(after - aim) > 100 * tolerances
        if is_linear:
            is_stopped[rows] |= meets_a_bound.any(axis=1)
        else:
            after = np.where(meets_a_bound, before + TOWARDS_A_BOUND * (after - before), after)
        values[cells] = after
        scales[cells] *= np.where(meets_a_bound, scale_left, 1)

        has_moved = abs(after - before) > tolerances + 1e-14 * abs(before)
        if is_linear:
            has_moved &= ~_are_solved(near, before, after)[:, None]
        passes_its_share_on = meets_a_bound & (scales[cells] > tolerances)
        rows = rows[(has_moved | passes_its_share_on).any(axis=1)]
    return is_stopped


@np.errstate(all="ignore")
def linearise(system: Sequence[Formula], active: Bools, domains: Domains, values: Floats, scales: Floats) -> Linearised:
    """The system near `values`. An equality that is undefined in a row, or that no cell can move, is left out there."""
    columns = sorted({j for equality in system for j in equality.body.columns})
    residuals = np.zeros(active.shape)
    jacobian = np.zeros((*active.shape, len(columns)))
    for place, equality in enumerate(system):
        assert equality.residual
        steps = _difference_steps(equality.residual, sorted(equality.body.columns), domains, values)
        residuals[:, place] = equality.residual.value(values)
        jacobian[:, place, np.searchsorted(columns, list(steps))] = slopes(equality.residual, values, steps)

    # Each equality's scaled gradient gets a length of 1, so that one ridge suits them all.
    gradients = jacobian * scales[:, None, columns]
    lengths = np.sqrt((gradients**2).sum(axis=2))
    active = active & np.isfinite(residuals) & np.isfinite(lengths) & (lengths > 0)
    inverse_lengths = np.where(active, 1 / lengths, 0)[..., None]
    directions: Floats = np.nan_to_num(gradients * inverse_lengths)
    gains = _inverse(system, directions) * inverse_lengths.mT * scales[:, columns, None]
    return Linearised(columns, np.where(active, residuals, 0), jacobian, gains)


def _are_solved(lines: Linearised, before: Floats, after: Floats) -> Bools:
    """(rows,) whether a move leaves nothing of the residuals but round-off."""
    left = lines.residuals + np.matvec(lines.jacobian, np.nan_to_num(after - before))
    sizes = np.matvec(abs(lines.jacobian), np.nan_to_num(abs(after)))
    return np.asarray((abs(left) <= ROUND_OFF * sizes).all(axis=1))


def _inverse(system: Sequence[Formula], directions: Floats) -> Floats:
    """(rows, columns, equalities) the pseudoinverse of unit vectors.

    Lines that share a cell of a great scale are nearly parallel, and under a ridge they would take dozens of steps.
    """
    if len(system) == 1:
        return directions.mT
    if all(equality.is_linear_equality for equality in system):
        return np.linalg.pinv(directions, rtol=LEAST_SINGULAR_VALUE)
    return np.linalg.solve(directions @ directions.mT + RIDGE * np.eye(len(system)), directions).mT


def _difference_steps(
    residual: Node, columns: list[int], domains: Domains, values: Floats
) -> dict[int, Floats | float]:
    """By column, the step of its forward difference. A line takes a long one, which loses least to round-off."""
    spreads = {j: domains.space.measures[j].spread for j in columns}
    if residual.is_linear:
        return dict(spreads)
    return {j: 1e-6 * abs(values[:, j]) + 1e-9 * spread for j, spread in spreads.items()}
