"""How sure each cell is under the rules. Its figures are its mean, its sd and the ends of its two intervals."""

from collections.abc import Sequence

import numpy as np

from gmdi.models.arrays import Floats
from gmdi.models.posterior import CREDIBLE, MEAN, PREDICTIVE, PROBABILITY, SD, Estimates
from gmdi.rules.constraints import Formula
from gmdi.rules.domains import Domains
from gmdi.rules.measures import MOST_DIGITS
from gmdi.rules.projection import linearise

SHARPER = 0.8  # of the model's own sd of a cell, below which that of an equality's other cells takes its place
ROUND_OFF = 1e-10  # of a number that is written in full, which arithmetic in another order may change
FARTHEST = 6  # sds, past which a curve has led the mean astray
SD_OF_ROUNDING = 0.4  # of the most that it can come to: that of a sum of two errors that are uniform

ENDS = slice(CREDIBLE.start, PREDICTIVE.stop)  # the lower and the upper end of one interval, and then of the other
_OPPOSITE_ENDS = [1, 0, 3, 2]
_IS_CREDIBLE_END = np.array([True, True, False, False])


def describe_fixed_cells(domains: Domains, estimates: Estimates) -> None:
    """Give figures, in place, to the gaps that the rules have fixed. They are sure, but for rounding."""
    is_fixed = domains.gaps & ~domains.open
    for j in np.flatnonzero(is_fixed.any(axis=0)).tolist():
        rows = is_fixed[:, j]
        value = domains.lower[rows, j]
        figures = estimates.figures[:, j]
        if levels := domains.space.columns[j].levels:
            shares = estimates.shares.setdefault(j, np.zeros((len(rows), len(levels))))
            shares[rows] = value[:, None] == np.arange(len(levels))
            figures[rows, PROBABILITY] = 1
            continue
        rounding = domains.rounding[rows, j]
        measure = domains.space.measures.get(j)
        if measure and measure.digits == MOST_DIGITS:
            rounding = np.maximum(rounding, ROUND_OFF * (abs(value) + measure.spread))
        figures[rows, MEAN] = value
        figures[rows, SD] = SD_OF_ROUNDING * rounding
        figures[rows, CREDIBLE] = value[:, None]
        figures[rows, PREDICTIVE] = np.column_stack([value - rounding, value + rounding])


def keep_within_domains(domains: Domains, figures: Floats) -> None:
    """Bring open cells' means and intervals within their bounds, in place. A whole number's prediction is whole."""
    is_open = domains.open
    for place in (MEAN, *range(ENDS.start, ENDS.stop)):
        clipped = figures[..., place].clip(domains.lower, domains.upper)
        figures[is_open, place] = clipped[is_open]
    for j in domains.space.measures:
        if domains.space.columns[j].type == "integer":
            rows = is_open[:, j]
            figures[rows, j, PREDICTIVE] = np.rint(figures[rows, j, PREDICTIVE])


@np.errstate(all="ignore")
def agree_with_equalities(
    system: Sequence[Formula], domains: Domains, values: Floats, scales: Floats, figures: Floats
) -> None:
    """Make the model's figures agree with equalities that `values` obey, in place.

    Near those values each open cell is a sum of multiples of the others, so it can vary no more than they do together.
    Where that is sharper than what the model says of the cell, it takes its place. A mean obeys a linear equality, but
    not a curved one.
    """
    is_linear = all(equality.is_linear_equality for equality in system)
    is_exact = not any(equality.is_rounded for equality in system)
    active = np.column_stack([equality.applies(domains) for equality in system])
    near = linearise(system, active, domains, values, np.where(domains.open, scales, 0))

    # The model's figures of the system's columns, before any is changed. A known cell does not vary.
    is_open = domains.is_open(near.columns)
    has_no_figures = is_open & np.isnan(figures[:, near.columns, SD])
    original = np.where(is_open[..., None], np.nan_to_num(figures[:, near.columns]), 0)
    reaches = original[..., ENDS] - original[..., [MEAN]]  # from the mean to each end

    for place, j in enumerate(near.columns):
        rows = np.flatnonzero(near.gains[:, place].any(axis=1) & ~np.isnan(figures[:, j, MEAN]))
        model_mean = figures[rows, j, MEAN]
        model_sd = figures[rows, j, SD]

        multiples = np.vecmat(near.gains[rows, place], near.jacobian[rows])
        multiples /= -multiples[:, [place]]
        multiples[:, place] = 0
        implied_sd = np.vecdot(abs(multiples), original[rows, :, SD])
        rising_reach = np.vecmat(multiples.clip(min=0), reaches[rows])
        falling_reach = np.vecmat(multiples.clip(max=0), reaches[rows])[:, _OPPOSITE_ENDS]
        implied_reach = rising_reach + falling_reach

        is_sharper = implied_sd < SHARPER * model_sd
        is_sharper &= ~(multiples * has_no_figures[rows]).any(axis=1)
        is_sharper &= (implied_sd > 0) | is_exact  # otherwise rounding is all the doubt there is, and this omits it
        is_sharper &= abs(values[rows, j] - model_mean) < FARTHEST * model_sd

        mean = np.where(is_sharper | is_linear, values[rows, j], model_mean)
        model_ends = figures[rows, j, ENDS]
        # A credible interval is of the mean, and moves with it.
        model_ends[:, _IS_CREDIBLE_END] += (mean - model_mean)[:, None]
        figures[rows, j, MEAN] = mean
        figures[rows, j, SD] = np.where(is_sharper, implied_sd, model_sd)
        figures[rows, j, ENDS] = np.where(is_sharper[:, None], mean[:, None] + implied_reach, model_ends)
