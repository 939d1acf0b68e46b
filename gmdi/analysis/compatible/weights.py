"""How much likelier a proposed row is under the analysis model than under the fit alone.

A proposal comes from the fit, given all that its row shows. Its weight is g(y | x, θ) / f(y | x), the analysis model's
likelihood over the fit's. Weighing by the first alone would count the outcome twice.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gmdi.analysis.compatible.proposals import Proposer, Setting, with_columns
from gmdi.analysis.formulas.analysis import Frame
from gmdi.analysis.regressions import regress
from gmdi.analysis.regressions.parameters import Parameters, mean_and_slope
from gmdi.analysis.regressions.specification import OUTCOME
from gmdi.errors import BadInput
from gmdi.models.arrays import Floats, Ints

REPLICATES = 8  # of every outcome
GAP_REPLICATES = 32  # of one that is a gap, for its own mean and variance
LEAST_SHARE = 0.25  # of the usual variance that a row is taken to have, and of its own that it keeps


@dataclass(frozen=True)
class Implied:
    """What the fit implies for the analysis: its estimates from outcomes that the fit itself has drawn.

    These stand for f(y | x) where that is a density of something else, or where the outcome is a gap. The fit's own
    shape, such as a skew or a point mass, is then kept, and only moved by as much as the estimates differ.
    """

    estimates: Parameters
    variance: float  # of a row's outcome, given all else that it shows
    share: float  # that over the variance which the analysis model gives it

    @classmethod
    def of(cls, setting: Setting, proposer: Proposer, rows: Ints, values: Floats) -> Self | None:
        """From the analysed rows and their completed values. None if the drawn outcomes cannot be analysed.

        The replicates are analysed as one table, so that a mixed model hardly shrinks what the fit gives each group.
        """
        frame = _replicates(setting, proposer, rows, values, REPLICATES)
        analysed = frame.rows[frame.is_analysed]
        specification = setting.analysis.specification
        try:
            setting.analysis.check(analysed, has_blanks=False)
            estimates = regress(specification, analysed).parameters(None)
        except BadInput:
            return None
        variance = float(np.nanmean(np.diff(_outcomes(frame, REPLICATES), axis=0) ** 2) / 2)
        _, slopes = mean_and_slope(specification.family, estimates.predictor(analysed))
        return cls(estimates, variance, float(variance / (estimates.variance * slopes.mean())))

    def log_likelihoods(self, rows: Floats, variance: float) -> Floats:
        """A linear model is given the `variance` of the one that it is set against, so that only their means differ."""
        return replace(self.estimates, variance=variance).log_likelihoods(rows)


class OutcomeTilt:
    """Weighs the proposed outcomes of rows whose predictors are held as they are."""

    def __init__(self, implied: Implied, setting: Setting, proposer: Proposer, rows: Ints, values: Floats) -> None:
        self._share = implied.share
        self._rows = setting.frame(rows, values).rows
        self._implied_predictor = implied.estimates.predictor(self._rows)
        outcomes = np.ma.masked_invalid(
            _outcomes(_replicates(setting, proposer, rows, values, GAP_REPLICATES), GAP_REPLICATES)
        )
        self._means = outcomes.mean(axis=0).filled(np.nan)
        variances = outcomes.var(axis=0, ddof=3).filled(implied.variance)  # whose reciprocal is unbiased
        self._variances = np.maximum(variances, LEAST_SHARE * implied.variance)

    def log_weights(self, outcomes: Floats, likeliest: Parameters, drawn: Parameters) -> Floats:
        """Of outcomes (proposals, rows). The more a row tells of one, the less of θ's error is its own."""
        centre = likeliest.predictor(self._rows)
        moves = centre - self._implied_predictor + np.sqrt(self._share) * (drawn.predictor(self._rows) - centre)
        deviations = outcomes - self._means
        if drawn.specification.family != "gaussian":
            return np.asarray(moves * deviations / self._share)
        share_left = max(1 - np.var(moves) / self._variances.mean(), LEAST_SHARE)  # the moves account for the rest
        return np.asarray((deviations**2 - (deviations - moves) ** 2 / share_left) / (2 * self._variances))


def _replicates(setting: Setting, proposer: Proposer, rows: Ints, values: Floats, times: int) -> Frame:
    """Copies of some completed rows, each with an outcome drawn from all else, even where one was observed."""
    held = [*setting.other_values, *setting.model.terms.inputs]
    known = with_columns(setting.known.take(rows), held, values[:, held])
    known = with_columns(known, setting.response_values, np.nan)
    positions = setting.model.row_format.positions
    drawn_cells = [j for j in setting.response_cells if setting.analysis.columns[j].name in setting.model.declared]
    drawn_values = [positions[setting.analysis.columns[j].name] for j in drawn_cells]
    copies = np.tile(setting.cells(rows, values), (times, 1, 1))
    for batch in np.split(copies, times // REPLICATES):
        batch[..., drawn_cells] = proposer.values(known, REPLICATES)[..., drawn_values]
    return setting.analysis.frame(np.concatenate(copies))


def _outcomes(replicates: Frame, times: int) -> Floats:
    """(times, rows) with NaN for a copy that would not be analysed."""
    return np.where(replicates.is_analysed, replicates.rows[:, OUTCOME], np.nan).reshape(times, -1)
