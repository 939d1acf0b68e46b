"""Moving a row's open cells as little as makes its equalities hold, by Gauss and Newton's method."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gmdi.models.arrays import Bools, Floats
from gmdi.rules.constraints import Formula
from gmdi.rules.domains import Domains
from gmdi.rules.expressions import slopes

MOST_STEPS = 40
RIDGE = 1e-9  # for equalities that repeat one another


class Linearised(NamedTuple):
    """Equalities near some rows. A step of `-gains @ residuals` makes them hold."""

    columns: list[int]
    residuals: Floats  # (rows, equalities)
    slopes: Floats  # (rows, equalities, columns)
    gains: Floats  # (rows, columns, equalities)


@np.errstate(all="ignore")
def linearise(system: Sequence[Formula], active: Bools, domains: Domains, values: Floats, scales: Floats) -> Linearised:
    """A cell takes a share of the step that goes with its scale (rows, columns). `active` is (rows, equalities)."""
    columns = sorted({j for own in system for j in own.body.columns})
    residuals, jacobian = np.zeros(active.shape), np.zeros((*active.shape, len(columns)))
    for e, own in enumerate(system):
        assert own.residual
        moved = sorted(own.body.columns)
        spreads = {j: domains.space.measures[j].spread for j in moved}
        steps = {j: s if own.residual.is_linear else 1e-6 * abs(values[:, j]) + 1e-9 * s for j, s in spreads.items()}
        residuals[:, e] = own.residual.value(values)
        jacobian[:, e, np.searchsorted(columns, moved)] = slopes(own.residual, values, steps)
    weighted = jacobian * scales[:, None, columns]
    sizes = np.sqrt((weighted**2).sum(axis=2))
    active = active & np.isfinite(residuals) & np.isfinite(sizes) & (sizes > 0)
    inverse_sizes = np.where(active, 1 / sizes, 0)[..., None]
    weighted = np.nan_to_num(weighted * inverse_sizes)
    solved = (
        weighted
        if len(system) == 1
        else np.linalg.solve(weighted @ weighted.mT + RIDGE * np.eye(len(system)), weighted)
    )
    gains = (solved * inverse_sizes).mT * scales[:, columns, None]
    return Linearised(columns, np.where(active, residuals, 0), jacobian, gains)


@np.errstate(all="ignore")
def project(system: Sequence[Formula], active: Bools, domains: Domains, values: Floats, scales: Floats) -> Bools:
    """Change `values` in place, within their domains. Gives the rows in which a bound stood in the way."""
    is_linear, is_stopped = all(own.residual and own.residual.is_linear for own in system), np.zeros(len(values), bool)
    rows, scales = np.flatnonzero(active.any(axis=1)), np.where(domains.open, scales, 0)
    for _ in range(MOST_STEPS):
        if not len(rows):
            break
        columns, residuals, _, gains = linearise(system, active[rows], domains, values[rows], scales[rows])
        cells, measures = np.ix_(rows, np.array(columns)), [domains.space.measures[j] for j in columns]
        old, finest = values[cells], np.array([1e-9 * min(own.step, own.spread) for own in measures])
        aim = old - np.nan_to_num(np.matvec(gains, residuals), posinf=0, neginf=0)
        new = aim.clip(domains.lower[cells], domains.upper[cells])
        is_outside = abs(new - aim) > 100 * finest
        if is_linear:
            is_stopped[rows] |= is_outside.any(axis=1)
        else:  # a curve may only have been overshot, and may be undefined at the bound
            new = np.where(is_outside, old + 0.8 * (new - old), new)
        values[cells], scales[cells] = new, scales[cells] * np.where(is_outside, 1e-3 if is_linear else 0.3, 1)
        rows = rows[
            ((abs(new - old) > finest + 1e-14 * abs(old)) | (is_outside & (scales[cells] > finest))).any(axis=1)
        ]
    return is_stopped
