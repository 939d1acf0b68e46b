"""How much of a table lies in detail that only many small components could follow."""

from collections.abc import Sequence

import numpy as np

from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Floats
from gmdi.models.variables import Variable
from gmdi.selection.pilot import Pilot
from gmdi.selection.variables.readings import FEW_VALUES

ASKED_ROWS = 250  # whose nearest other rows are looked for
SEARCHED_ROWS = 1500  # among these
MOST_TARGETS = 16
FINE = 0.025  # below this share, large mixtures did no better than small ones on public tables
UNSEEN = 0.3  # the squared distance that a cell counts for if either row lacks it


def has_detail(variables: Sequence[Variable], observed: Observations, pilot: Pilot) -> bool:
    """A fraction that keeps to many repeated values, as a county's wage does, marks clusters of its own."""
    if any(each.type == "continuous" and each.scale is None and len(each.atoms) > FEW_VALUES for each in variables):
        return True
    return fine_share(observed, pilot) >= FINE


def fine_share(observed: Observations, pilot: Pilot) -> float:
    """The share of what one normal leaves of a cell that the nearest other row predicts, on average over columns."""
    searched = slice(None, None, -(-len(observed.lower) // SEARCHED_ROWS))
    observed = observed.take(searched)
    seen = ~observed.gaps
    residuals = pilot.errors[searched] @ np.linalg.inv(pilot.scaffold.covariance)
    squashed = np.tanh(residuals / (residuals.std(axis=0) + 1e-30))
    rows, d = seen.shape
    asked = np.arange(0, rows, -(-rows // ASKED_ROWS))

    # (a - b)^2 where both are seen, and otherwise UNSEEN, as a sum of four products.
    cells = np.where(seen, observed.centres, 0).T
    of_asked = np.stack([cells**2, -2 * cells, seen.T, np.ones(cells.shape)], axis=2, dtype=np.float32)[:, asked]
    of_searched = np.stack(
        [seen.T, cells, cells**2 - UNSEEN * seen.T, np.full(cells.shape, UNSEEN)], 1, dtype=np.float32
    )

    def squared_distances(j: int) -> Floats:
        return np.asarray(of_asked[j] @ of_searched[j])

    distances = sum(map(squared_distances, range(d)), np.zeros((len(asked), rows), np.float32))
    for levels in observed.levels.T:
        distances += np.where((levels[asked, None] < 0) | (levels < 0), UNSEEN, levels[asked, None] != levels)
    distances[np.arange(len(asked)), asked] = np.inf

    shares = []
    for j in np.argsort(seen.sum(axis=0), kind="stable")[:MOST_TARGETS]:
        lacks_it = np.where(seen[:, j], 0, np.inf).astype(np.float32)
        nearest = (distances - squared_distances(j) + lacks_it).argmin(axis=1)
        has_it = seen[asked, j]
        of_row = squashed[asked[has_it], j]
        of_nearest = squashed[nearest[has_it], j]
        shares.append(max(of_row @ of_nearest, 0) ** 2 / (of_row @ of_row * (of_nearest @ of_nearest) + 1e-30))
    return float(np.mean(shares)) if shares else 0.0
