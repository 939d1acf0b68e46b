"""Rank-normalised split R-hat and effective sample size (Vehtari, Gelman, Simpson, Carpenter and Bürkner, 2021).

Traces are shaped (chains, sweeps, quantities). A quantity that never moves, or has under four sweeps, gives NaN.
"""

import numpy as np
from scipy import special

from gmdi.models.arrays import Floats

FEWEST_SWEEPS = 4  # each half of a chain needs two, to have a variance


def rhat(traces: Floats) -> Floats:
    """The larger of the R-hats of each quantity's location and of its spread."""
    if _are_too_short(traces):
        return np.full(traces.shape[2], np.nan)
    halves = _split(traces)
    folded = abs(halves - np.median(halves, axis=(0, 1)))
    of_location = scale_reduction(_normal_scores(halves))
    of_spread = scale_reduction(_normal_scores(folded))
    return np.asarray(np.fmax(of_location, of_spread))


@np.errstate(all="ignore")
def ess(traces: Floats) -> Floats:
    """The bulk effective sample size."""
    if _are_too_short(traces):
        return np.full(traces.shape[2], np.nan)
    scores = _normal_scores(_split(traces))
    within, pooled = _variances(scores)
    correlations = 1 - (within - _autocovariances(scores)) / pooled
    correlations[0] = 1

    draws = scores.shape[0] * scores.shape[1]
    time = np.maximum(_autocorrelation_time(correlations), 1 / np.log10(draws))  # the paper's cap on antithetic chains
    return np.where(pooled > 0, draws / time, np.nan)


@np.errstate(all="ignore")
def scale_reduction(traces: Floats) -> Floats:
    """Gelman and Rubin's R-hat of the chains as they stand."""
    within, pooled = _variances(traces)
    return np.where(within > 0, np.sqrt(pooled / within), np.nan)


def _are_too_short(traces: Floats) -> bool:
    return traces.shape[1] < FEWEST_SWEEPS or not traces.size


def _variances(traces: Floats) -> tuple[Floats, Floats]:
    """The variance within chains, and an estimate of the posterior's that also counts the variance between them."""
    sweeps = traces.shape[1]
    within = traces.var(axis=1, ddof=1).mean(axis=0)
    between = traces.mean(axis=1).var(axis=0, ddof=1)
    return within, within * (sweeps - 1) / sweeps + between


def _autocovariances(traces: Floats) -> Floats:
    """(lags, quantities) averaged over the chains. The transform is padded so that no lag wraps round."""
    sweeps = traces.shape[1]
    spectrum = np.fft.rfft(traces - traces.mean(axis=1, keepdims=True), 2 * sweeps, axis=1)
    return np.asarray(np.fft.irfft(abs(spectrum) ** 2, axis=1)[:, :sweeps].mean(axis=0) / sweeps)


def _autocorrelation_time(correlations: Floats) -> Floats:
    """By Geyer's initial monotone sequence: lags are summed in pairs, while those are positive, and made to fall."""
    lags, quantities = correlations.shape
    last_pair = max((lags - 3) // 2, 0)
    pairs = correlations[: 2 * last_pair + 2].reshape(last_pair + 1, 2, quantities).sum(axis=1)
    positive_pairs = np.logical_and.accumulate(pairs[:last_pair] > 0).sum(axis=0)
    is_summed = np.arange(last_pair + 1)[:, None] < positive_pairs
    time = 2 * (np.minimum.accumulate(pairs) * is_summed).sum(axis=0) - 1

    # The next even lag counts once, which averages stopping before it and after it.
    each = np.arange(quantities)
    next_even = correlations[2 * positive_pairs, each]
    return np.asarray(time + np.where(pairs[positive_pairs, each] >= 0, next_even, np.maximum(next_even, 0)))


def _split(traces: Floats) -> Floats:
    """Each half of a chain as a chain of its own."""
    half = traces.shape[1] // 2
    return np.concatenate([traces[:, :half], traces[:, -half:]])


def _normal_scores(traces: Floats) -> Floats:
    """Blom's, from ranks over all chains. Ties share their mean rank, as in scipy.stats, which is slow to import."""
    chains, sweeps, quantities = traces.shape
    ranks = np.empty((quantities, chains * sweeps))
    for quantity, draws in enumerate(traces.reshape(-1, quantities).T):
        _, places, counts = np.unique(draws, return_inverse=True, return_counts=True)
        mean_ranks = counts.cumsum() - (counts - 1) / 2
        ranks[quantity] = mean_ranks[places]
    return np.asarray(special.ndtri((ranks.T - 3 / 8) / (chains * sweeps + 1 / 4)).reshape(traces.shape))
