"""Asking a posterior directly, in the model's numbers."""

from types import SimpleNamespace

from gmdi.answers.completion import Mean, complete
from gmdi.answers.rows import synthetic


def _model(posterior):
    return SimpleNamespace(posterior=posterior, report=SimpleNamespace(draws=posterior.draws))


def impute(posterior, rows):
    return complete(_model(posterior), rows, Mean()).values


def summarise(posterior, rows, level):
    return complete(_model(posterior), rows, Mean(level), given=True).summaries


def sample(posterior, given, count, rng):
    return synthetic(_model(posterior), given, count, rng)
