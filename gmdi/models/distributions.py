"""Draws from the distributions that the samplers' steps need."""

import numpy as np
from numpy.random import Generator

from gmdi.models.arrays import Floats, Ints


def choose(logits: Floats, rng: Generator) -> Ints:
    """An index along the last axis, with these log odds. The largest after Gumbel noise is a draw."""
    return np.asarray((logits + rng.gumbel(size=np.shape(logits))).argmax(axis=-1))


def normal(precision: Floats, pull: Floats, rng: Generator) -> Floats:
    """N(inverse(precision) pull, inverse(precision))."""
    return np.linalg.solve(precision, pull + np.linalg.cholesky(precision) @ rng.standard_normal(len(pull)))


def wishart(freedom: float, inverse_scale: Floats, rng: Generator) -> Floats:
    """By Bartlett's decomposition."""
    d = len(inverse_scale)
    bartlett = np.tril(rng.standard_normal((d, d)), -1) + np.diag(np.sqrt(rng.chisquare(freedom - np.arange(d))))
    root = np.linalg.solve(np.linalg.cholesky(inverse_scale).T, bartlett)
    return root @ root.T
