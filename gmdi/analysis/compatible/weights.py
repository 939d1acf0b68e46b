"""How much likelier a proposed row is under the analysis model than under the fit alone.

A proposal comes from the fit, given all that its row shows. Its weight is g(y | x, θ) / f(y | x), the analysis model's
likelihood over the fit's. Weighing by the first alone would count the outcome twice.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np

from gmdi.analysis.compatible.proposals import Proposer, Setting, with_columns
from gmdi.analysis.regressions import regress
from gmdi.analysis.regressions.parameters import Parameters, mean_and_slope
from gmdi.analysis.regressions.specification import OUTCOME
from gmdi.errors import BadInput
from gmdi.models.arrays import Floats, Ints

REPLICATES = 8
LEAST_VARIANCE_LEFT = 0.25  # the share of an outcome's variance that a move of its mean cannot account for


@dataclass(frozen=True)
class Implied:
    """What the fit implies for the analysis: its estimates from outcomes that the fit itself has drawn.

    These stand for f(y | x) where that is a density of something else, or where the outcome is a gap. The fit's own
    shape, such as a skew or a point mass, is then kept, and only moved by as much as the estimates differ.
    """

    estimates: Sequence[Parameters]
    variance: float  # of a row's outcome, given all else that it shows
    share: float  # that over the variance which the analysis model gives it

    @classmethod
    def of(cls, setting: Setting, proposer: Proposer, rows: Ints, values: Floats, start: Floats | None) -> Self | None:
        """From the analysed rows and their completed values. None if no drawn table can be analysed."""
        held = [*setting.other_values, *setting.model.terms.inputs]
        known = with_columns(setting.known.take(rows), held, values[:, held])
        known = with_columns(known, setting.response_values, np.nan)
        specification = setting.analysis.specification
        estimates = []
        outcomes = []
        for _ in range(REPLICATES):
            frame = setting.analysis.frame(_redrawn_cells(setting, rows, proposer.values(known)[0]))
            outcomes.append(np.where(frame.is_analysed, frame.rows[:, OUTCOME], np.nan))
            if frame.is_analysed.sum() > len(specification.terms):
                with suppress(BadInput):
                    estimates.append(
                        regress(specification, frame.rows[frame.is_analysed], start=start).parameters(None)
                    )
        if not estimates:
            return None
        variance = float(np.nanmean(np.diff(outcomes, axis=0) ** 2) / 2)
        analysed = setting.frame(rows, values).rows
        of_model = [
            each.variance * mean_and_slope(specification.family, each.predictor(analysed))[1] for each in estimates
        ]
        return cls(estimates, variance, float(variance / np.mean(of_model)))

    def predictor(self, rows: Floats) -> Floats:
        return np.asarray(np.mean([each.predictor(rows) for each in self.estimates], axis=0))

    def log_likelihoods(self, rows: Floats, variance: float) -> Floats:
        """A linear model is given the `variance` of the one that it is set against, so that only their means differ."""
        each_one = [each.log_likelihoods(rows) * each.variance / variance for each in self.estimates]
        return np.asarray(np.mean(each_one, axis=0))


class OutcomeTilt:
    """Log weights of the proposed outcomes (proposals, rows) of rows whose predictors are held as they are."""

    def __init__(self, implied: Implied, rows: Floats, outcomes: Floats) -> None:
        self._implied = implied
        self._rows = rows
        self._implied_predictor = implied.predictor(rows)
        self._deviations = outcomes - np.nanmean(outcomes, axis=0)

    def log_weights(self, likeliest: Parameters, drawn: Parameters) -> Floats:
        """The more its row tells of an outcome, the less of θ's error is its own, and the harder it is to move."""
        implied = self._implied
        centre = likeliest.predictor(self._rows)
        moves = centre - self._implied_predictor + np.sqrt(implied.share) * (drawn.predictor(self._rows) - centre)
        if drawn.specification.family != "gaussian":
            return np.asarray(moves * self._deviations / implied.share)
        variance_left = max(implied.variance - np.var(moves), LEAST_VARIANCE_LEFT * implied.variance)
        return np.asarray(
            (self._deviations**2 / implied.variance - (self._deviations - moves) ** 2 / variance_left) / 2
        )


def _redrawn_cells(setting: Setting, rows: Ints, values: Floats) -> Floats:
    """With the outcome's columns as they were drawn, even where they were observed."""
    cells = setting.cells(rows, values)
    positions = setting.model.row_format.positions
    for j in setting.response_cells:
        if (name := setting.analysis.columns[j].name) in setting.model.declared:
            cells[:, j] = values[:, positions[name]]
    return cells
