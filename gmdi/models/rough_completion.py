"""A quick completion of a table under one normal distribution, for searches and starts that cannot wait for a fit."""

import numpy as np

from gmdi.models.arrays import Bools, Floats

# Added to the covariance's diagonal, one for each round. The first fills are poor, so the first rounds trust the
# covariance little. The last is small enough to let a sum or a copy show.
RIDGES = (0.1, 0.02, 3e-3, 1e-3)
CONJUGATE_STEPS = 4  # in each round. They solve a row exactly if it has no more gaps than this


def rough_completion(standardised: Floats, least_ridge: float = 0.0) -> Floats:
    """(rows, columns) the values, with each NaN replaced by its regression on the observed cells of its row.

    The columns should have means near 0 and variances near 1. The fills are conditional means, with no noise, so the
    completed table's correlations are somewhat too strong. The rounds stop at `least_ridge`, so that a caller who then
    regresses with a ridge gets fills that trust the covariance no more than it does.
    """
    gaps = np.isnan(standardised)
    completed = np.where(gaps, 0.0, standardised)
    if not gaps.any():
        return completed
    rows, columns = completed.shape
    for ridge in RIDGES:
        if ridge < least_ridge:
            break
        centred = completed - completed.mean(axis=0)
        precision = np.linalg.inv(centred.T @ centred / rows + ridge * np.eye(columns))
        completed += _moves_to_conditional_means(centred, gaps, precision)
    return completed


def _moves_to_conditional_means(centred: Floats, gaps: Bools, precision: Floats) -> Floats:
    """What to add to each gap to minimise its row's `x' precision x`: conjugate gradients, for all rows at once."""
    moves = np.zeros(centred.shape)
    direction = np.zeros(centred.shape)
    residual = -(centred @ precision) * gaps
    previous_norm = np.ones((len(centred), 1))
    for _ in range(CONJUGATE_STEPS):
        norm = (residual**2).sum(axis=1, keepdims=True) + 1e-30
        direction = residual + norm / previous_norm * direction
        curvature = (direction @ precision) * gaps
        length = norm / ((direction * curvature).sum(axis=1, keepdims=True) + 1e-20)
        moves += length * direction
        residual -= length * curvature
        previous_norm = norm
    return moves
