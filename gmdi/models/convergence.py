"""Rank-normalised split R-hat and effective sample size (Vehtari, Gelman, Simpson, Carpenter and Bürkner, 2021).

Traces are shaped (chains, sweeps, quantities). A quantity that never moves, or has under four sweeps, gives NaN.
"""

import numpy as np
from scipy import special

from gmdi.models.arrays import Floats

FEWEST_SWEEPS = 4


def rhat(traces: Floats) -> Floats:
    """The larger of the R-hats of each quantity's location and of its spread."""
    if traces.shape[1] < FEWEST_SWEEPS or not traces.size:
        return np.full(traces.shape[2], np.nan)
    halves = _split(traces)
    folded = abs(halves - np.median(halves, axis=(0, 1)))
    return np.asarray(np.fmax(scale_reduction(_normal_scores(halves)), scale_reduction(_normal_scores(folded))))


@np.errstate(all="ignore")
def ess(traces: Floats) -> Floats:
    """The bulk effective sample size, by Geyer's initial monotone sequence."""
    if traces.shape[1] < FEWEST_SWEEPS or not traces.size:
        return np.full(traces.shape[2], np.nan)
    scores = _normal_scores(_split(traces))
    chains, sweeps, quantities = scores.shape
    spectrum = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * sweeps, axis=1)
    covariances = np.fft.irfft(abs(spectrum) ** 2, axis=1)[:, :sweeps].mean(axis=0) / sweeps
    within, pooled = _variances(scores)
    correlations = 1 - (within - covariances) / pooled
    correlations[0] = 1
    last = max((sweeps - 3) // 2, 0)
    pairs = correlations[: 2 * last + 2].reshape(last + 1, 2, quantities).sum(axis=1)
    stop, each = np.logical_and.accumulate(pairs[:last] > 0).sum(axis=0), np.arange(quantities)
    time = 2 * (np.minimum.accumulate(pairs) * (np.arange(last + 1)[:, None] < stop)).sum(axis=0) - 1
    even = correlations[2 * stop, each]
    time += np.where(pairs[stop, each] >= 0, even, np.maximum(even, 0))
    return np.where(pooled > 0, chains * sweeps / np.maximum(time, 1 / np.log10(chains * sweeps)), np.nan)


@np.errstate(all="ignore")
def scale_reduction(traces: Floats) -> Floats:
    """Gelman and Rubin's R-hat of the chains as they stand."""
    within, pooled = _variances(traces)
    return np.where(within > 0, np.sqrt(pooled / within), np.nan)


def _variances(traces: Floats) -> tuple[Floats, Floats]:
    """The variance within chains, and an estimate of the posterior's that also counts the variance between them."""
    within, sweeps = traces.var(axis=1, ddof=1).mean(axis=0), traces.shape[1]
    return within, within * (sweeps - 1) / sweeps + traces.mean(axis=1).var(axis=0, ddof=1)


def _split(traces: Floats) -> Floats:
    half = traces.shape[1] // 2
    return np.concatenate([traces[:, :half], traces[:, -half:]])


def _normal_scores(traces: Floats) -> Floats:
    """From ranks over all chains. Ties share their mean rank, as in scipy.stats, which is slow to import."""
    ranks = np.empty((traces.shape[2], traces.shape[0] * traces.shape[1]))
    for own, values in zip(ranks, traces.reshape(-1, traces.shape[2]).T, strict=True):
        _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
        own[:] = (counts.cumsum() - (counts - 1) / 2)[places]
    return np.asarray(special.ndtri((ranks.T - 3 / 8) / (ranks.shape[1] + 1 / 4)).reshape(traces.shape))
