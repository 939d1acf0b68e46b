"""Judging a Markov chain's averages."""

import numpy as np


def mean_and_error(chain, batches=25):
    """Each column's mean, and its standard error from batch means."""
    means = np.array([batch.mean(axis=0) for batch in np.array_split(np.asarray(chain, float), batches)])
    return means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(batches)


def assert_mean_is(chain, expected):
    mean, error = mean_and_error(chain)
    assert (abs(mean - expected) <= 4.5 * error + 1e-6).all(), (mean, expected, error)


def assert_same_mean(chain, other):
    (mean, error), (other_mean, other_error) = mean_and_error(chain), mean_and_error(other)
    assert (abs(mean - other_mean) <= 4.5 * np.hypot(error, other_error)).all(), (mean, other_mean, error, other_error)
