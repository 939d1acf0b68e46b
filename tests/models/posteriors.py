"""Asking a posterior directly, in the model's numbers."""

from types import SimpleNamespace

import numpy as np

from gmdi.answers.completion import draw, estimate
from gmdi.answers.rows import synthetic
from gmdi.models.known import Known
from gmdi.models.posterior import CREDIBLE, MEAN, PREDICTIVE, SD
from gmdi.rules.findings import Findings


def _model(posterior):
    book = SimpleNamespace(constraints=[], ruled=[], donor_rows=[], findings=Findings())
    model = SimpleNamespace(posterior=posterior, book=book, report=SimpleNamespace(draws=posterior.draws))
    model.unasked, model.evidence_of = model, lambda known, _: known
    model.row_format = SimpleNamespace(keys=Findings().keys)
    return model


def impute(posterior, rows):
    return estimate(_model(posterior), Known(rows)).values


def drawn(posterior, rows, draws):
    return draw(_model(posterior), Known(rows), draws)


def summarise(posterior, rows, level):
    """Each batch of gaps, with its figures by name."""
    places = {"mean": MEAN, "sd": SD, "credible": CREDIBLE, "predictive": PREDICTIVE}
    return [
        SimpleNamespace(
            **summary._asdict(),
            **{name: summary.figures[:, place] for name, place in places.items()},
            probabilities=np.split(summary.shares, summary.share_starts[1:]).__getitem__,
        )
        for summary in posterior.summarise(Known(rows), np.isnan(rows), level)
    ]


def sample(posterior, given, count, rng):
    return synthetic(_model(posterior), given, count, rng)
