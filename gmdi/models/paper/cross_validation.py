"""Choosing the number of knots by five-fold cross-validation (the paper's section 2.4)."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from gmdi.models.arrays import Floats, Ints
from gmdi.models.kernels.knots import Draws, sum_expectations
from gmdi.models.paper import sampler
from gmdi.models.paper.knots import is_complete, knot_rows, place_knots
from gmdi.models.paper.mixture import LEAST_LOG_WEIGHT
from gmdi.models.paper.priors import PriorChoices, chosen_prior, sample_variances

FOLDS = 5
MOST_ROWS = 2000
MOST_KNOTS = 500
SHARES = (0.05, 0.1, 0.2, 0.3, 0.4, 0.55, 0.7, 1.0)  # of the rows that may become knots
BURN_IN, DRAWS, THIN = 100, 50, 5


def candidate_counts(available: int) -> list[int]:
    most = min(available, MOST_KNOTS)
    return sorted({min(max(round(share * most), 2), most) for share in SHARES})


def seconds(rows: int, columns: int, knots: int) -> float:
    """Roughly what one candidate costs, on one core."""
    training = min(rows, max(MOST_ROWS, knots))
    predicting = 0.45e-9 * DRAWS * training * knots * columns
    return FOLDS * (BURN_IN + DRAWS * THIN) * sampler.sweep_seconds(training, columns, knots) + predicting


def deal_rows(data: Floats, knots: int, rng: Generator) -> Ints:
    """The rows to cross-validate on, in an order such that every fifth one makes a fold.

    Complete rows come first, so that folds share them evenly. A subsample keeps enough of them for `knots`.
    """
    shuffled = rng.permutation(len(data))
    complete = is_complete(data)[shuffled]
    needed = complete & (np.cumsum(complete) <= knots * FOLDS / (FOLDS - 1) + 1)
    chosen = np.argsort(~needed, kind="stable")[: max(MOST_ROWS, knots * FOLDS // (FOLDS - 1) + 1)]
    return shuffled[chosen[np.argsort(~complete[chosen], kind="stable")]]


def left_out_means(data: Floats, knots: Floats, draws: Draws) -> Floats:
    """Equation 4: the posterior mean (n, p) of each cell, given the other observed cells of its row."""
    tiles = sampler.tiles_of(data)
    sums = np.zeros(tiles.values.shape)
    sum_expectations(tiles, np.ascontiguousarray(knots, np.float32), draws, LEAST_LOG_WEIGHT, sums)
    return sums.transpose(0, 2, 1).reshape(-1, data.shape[1])[: len(data)] / len(draws.variances)


def scaled_errors(dealt: Floats, count: int, choices: PriorChoices, rng: Generator, *, pilot: bool) -> Iterator[float]:
    """Equation 5: the sSSE of each fold with `count` knots. Knots and priors come from the training rows alone."""
    folds, variances = np.arange(len(dealt)) % FOLDS, sample_variances(dealt)
    for fold in range(min(FOLDS, len(dealt))):
        training, test = dealt[folds != fold], dealt[folds == fold]
        knots = place_knots(knot_rows(training, pilot=pilot), count)
        prior = chosen_prior(training, len(knots), choices)
        target, chain = sampler.target_of(training, knots, prior), sampler.init(len(knots), prior)
        sampler.advance(chain, target, rng, 1, BURN_IN)
        draws = sampler.advance(chain, target, rng, DRAWS, THIN)
        yield float(np.nansum((left_out_means(test, knots, draws) - test) ** 2 / variances))
