"""How much of a table lies in detail that only many small components could follow."""

from collections.abc import Sequence

import numpy as np

from gmdi.models.adaptive.chain import Start
from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Floats
from gmdi.models.variables import Variable
from gmdi.selection.variables.readings import FEW_VALUES

ASKED_ROWS, SEARCHED_ROWS, MOST_TARGETS = 250, 1500, 16
FINE = 0.025  # below this share, large mixtures did no better than small ones on public tables
UNSEEN = 0.3  # the squared distance that a cell counts for if either row lacks it


def has_no_detail(variables: Sequence[Variable], observed: Observations, start: Start) -> bool:
    """A fraction that keeps to many repeated values, as a county's wage does, marks clusters of its own."""
    if any(own.type == "continuous" and own.scale is None and len(own.atoms) > FEW_VALUES for own in variables):
        return False
    return len(start.values) >= ASKED_ROWS and _fine_share(observed, start) < FINE


def _fine_share(observed: Observations, start: Start) -> float:
    """The share of what one normal leaves of a cell that the nearest other row predicts, on average over columns."""
    rows = np.arange(0, len(start.values), -(-len(start.values) // SEARCHED_ROWS))
    seen, levels, x = ~observed.gaps[rows], observed.levels[rows], start.unshifted[rows]
    residuals = (x - x.mean(axis=0)) @ np.linalg.inv(start.covariance)
    z, asked = (
        np.where(seen, observed.take(rows).centres, np.nan).astype("f"),
        slice(None, None, -(-len(rows) // ASKED_ROWS)),
    )

    def apart(j: int) -> Floats:
        squares = (z[asked, j, None] - z[:, j]) ** 2
        squares[np.isnan(squares)] = UNSEEN
        return np.asarray(squares)

    distances = sum(map(apart, range(z.shape[1])), np.zeros((len(z[asked]), len(z)), "f"))
    for own in levels.T:
        distances += np.where((own[asked, None] < 0) | (own < 0), UNSEEN, own[asked, None] != own)
    distances[np.arange(len(distances)), np.arange(len(z))[asked]] = np.inf
    shares = []
    for j in np.argsort(seen.sum(axis=0), kind="stable")[:MOST_TARGETS]:
        nearest = (distances - apart(j) + np.where(seen[:, j], 0, np.inf).astype("f")).argmin(axis=1)
        own, other = np.tanh(
            np.array([residuals[asked, j], residuals[nearest, j]])[:, seen[asked, j]] / (residuals[:, j].std() + 1e-30)
        )
        shares.append(max(own @ other, 0) ** 2 / (own @ own * (other @ other) + 1e-30))
    return float(np.mean(shares)) if shares else 0.0
