"""Imputations that are compatible with an analysis (Bartlett, Seaman, White and Carpenter 2015).

A gap is drawn from p(outcome | predictors, θ) p(predictors) p(other columns | outcome, predictors), and θ from the
completed table, in turn. The first factor is the analysis model's, and the fit gives the other two.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from gmdi.analysis.compatible.chain import STARVED_SHARE, Run, run_chain
from gmdi.analysis.compatible.proposals import Setting
from gmdi.analysis.formulas.analysis import Analysis
from gmdi.analysis.queries import DrawingQuery
from gmdi.answers import Model
from gmdi.answers.completion import shifted
from gmdi.answers.imputation import Redrawn, shifts_by_position
from gmdi.errors import BadInput, Notice
from gmdi.tables import Chunked

DRIFT = 1.0  # standard errors, by which an estimate may still move in the second half of the chains
FALSE_ALARM = 1e-4  # the chance that a term which has settled seems to move


class Compatible(NamedTuple):
    redrawn: Redrawn | None  # None if the analysis has no gaps, so that the plain imputations suit it
    warnings: list[Notice]


def compatible(model: Model, table: Chunked, analysis: Analysis, query: DrawingQuery) -> Compatible:
    shifts = shifts_by_position(model, query.shifts)
    setting = Setting.of(model, table, analysis, query.m)
    if setting is None:
        return Compatible(None, [])
    runs = []
    for number in range(query.m):
        try:
            runs.append(run_chain(setting, number))
        except BadInput as error:
            raise in_imputation(number + 1, error) from None
    known = setting.known.take(setting.gappy)
    values = np.array([shifted(model, known, run.drawn, shifts) for run in runs])
    return Compatible(Redrawn(setting.gappy, values), _degeneracy(runs) + _drift(runs, analysis.specification.names))


def in_imputation(number: int, error: BadInput) -> BadInput:
    """An error that is a sentence of its own is not about one imputation."""
    return BadInput(f"In imputation {number}, {error}") if not str(error)[0].isupper() else error


def _degeneracy(runs: list[Run]) -> list[Notice]:
    share = float(np.mean([run.starved_share for run in runs]))
    if share <= 2 * STARVED_SHARE:
        return []
    message = (
        f"In {share:.0%} of the rows with gaps, hardly any of the values that the fit proposed suit the formula, so "
        "the estimates may be biased. The formula may not suit the data, or a wild outcome may pull on it. Compare "
        "with the complete cases."
    )
    return [Notice(code="degenerate_weights", message=message)]


def _drift(runs: list[Run], names: list[str]) -> list[Notice]:
    if len(runs) < 2:
        return []
    drifts = np.array([run.drift for run in runs])
    sizes = abs(drifts.mean(axis=0))
    noise = -special.stdtrit(len(runs) - 1, FALSE_ALARM) * drifts.std(axis=0, ddof=1) / np.sqrt(len(runs))
    is_moving = sizes > np.maximum(DRIFT, noise)
    if not is_moving.any():
        return []
    message = (
        f"The estimate of {names[int((sizes * is_moving).argmax())]!r} was still moving when the imputations were "
        "taken, so it may be biased. The gaps hide much of what the data say about it."
    )
    return [Notice(code="not_settled", message=message)]
