"""Whether a table is better left without bent scales, by how well one normal then predicts cells that it has not seen.

A scale that suits each column alone can still break the straight relations between them, as when columns of either
sign share their row's size. That shows only in the numbers' own units, and only for the table as a whole.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator

from gmdi.models.adaptive.encoding import Encoding
from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Floats
from gmdi.models.known import Known
from gmdi.models.low_rank.dichotomies import Boxes, Dichotomies
from gmdi.models.rough_completion import rough_completion
from gmdi.models.variables import Variable
from gmdi.selection.principal import principal_components
from gmdi.selection.variables.readings import Readings

CLEAR = 2.5  # standard errors, by which plain scales must be better
LEAST_GAIN = 0.05  # of the squared error. A bend is worth more than that to intervals and draws
FAR_BETTER = 0.72  # or else the ratio of squared errors. In a heavy tail a few rows have them all, and no gain is clear
RIDGE = 0.1  # in rows
MOST_LEVERAGE = 0.99
HIDDEN_SHARE = 0.15
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(3)

# From the rows to each coordinate's prediction from the rest of its row (rows, d), which is NaN where there is none.
Predictor = Callable[[Encoding, Observations], Floats]


def better_scales(
    bent: list[Variable], readings: Sequence[Readings], known: Known, predict: Predictor
) -> list[Variable]:
    """A censored column keeps its scale and has no say, since the cells that it shows are no fair sample."""
    judged = [j for j, each in enumerate(readings) if not each.is_censored]
    plain = list(bent)
    for j in judged:
        plain[j] = readings[j].finished(readings[j].options[0])  # no bend, unless the user named one
    if bent == plain:
        return bent
    of_bent, of_plain = (_row_losses(variables, known, predict, judged) for variables in (bent, plain))
    gains = of_bent - of_plain
    is_clear = gains.sum() > max(CLEAR * np.sqrt(gains @ gains), LEAST_GAIN * of_bent.sum())
    return plain if is_clear or of_plain.sum() < FAR_BETTER * of_bent.sum() else bent


def by_regression(others: Floats) -> Predictor:
    """On the other coordinates and some `others`, from all rows but the cell's own."""

    def predict(encoding: Encoding, observed: Observations) -> Floats:
        columns = rough_completion(np.hstack([np.where(observed.gaps, np.nan, observed.centres), others]))
        centred = columns - columns.mean(axis=0)
        precision = np.linalg.inv(centred.T @ centred + RIDGE * np.eye(columns.shape[1]))
        weighted = centred @ precision
        d = encoding.dimensions
        residuals = weighted[:, :d] / precision.diagonal()[:d]
        leverages = 1 / len(columns) + np.vecdot(weighted, centred)[:, None] - residuals * weighted[:, :d]
        return np.asarray(columns[:, :d] - residuals / (1 - leverages.clip(max=MOST_LEVERAGE)))

    return predict


def by_components(rng: Generator) -> Predictor:
    """Of a table in which some cells are hidden, the same ones each time."""
    seed = rng.integers(2**63)

    def predict(encoding: Encoding, observed: Observations) -> Floats:
        same_rng = np.random.default_rng(seed)
        lower, upper = Dichotomies(encoding).boxes(observed)
        is_hidden = same_rng.random(lower.shape) < HIDDEN_SHARE
        boxes = Boxes(np.where(is_hidden, -np.inf, lower), np.where(is_hidden, np.inf, upper))
        return np.where(is_hidden, principal_components(boxes, same_rng).completed, np.nan)

    return predict


def _row_losses(variables: list[Variable], known: Known, predict: Predictor, judged: list[int]) -> Floats:
    """(rows,) the summed squared errors of each row's predicted numbers, in their columns' standard deviations."""
    encoding = Encoding(variables)
    observed = encoding.encode(known)
    predictions = predict(encoding, observed)
    coordinates = observed.centres
    losses = np.zeros(len(predictions))
    for coordinate, j in enumerate(encoding.coordinates):
        cells = known.values[:, j]
        rows = np.flatnonzero(~np.isnan(cells + predictions[:, coordinate]))
        if j not in judged or variables[j].scale is None or len(rows) < 2:
            continue
        predicted = predictions[rows, coordinate]
        nodes = predicted[:, None] + (coordinates[rows, coordinate] - predicted).std() * _NODES
        means = variables[j].unrounded(nodes) @ _WEIGHTS / _WEIGHTS.sum()
        span = variables[j].span[1] - variables[j].span[0] or 1.0  # keeps the squares of huge units finite
        losses[rows] += ((means - cells[rows]) / span) ** 2 / (np.nanvar(cells / span) or 1.0)
    return losses
