"""The chain behind one imputation: the gaps by iterated importance resampling, and θ from the completed table.

In a round each row gets fresh proposals beside its present values. It then chooses among them a few times, and θ is
drawn again before each choice. A row that none of them suits goes on to choose from a lattice along one of its gaps.
"""

from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gmdi.analysis.compatible.proposals import Proposals, Proposer, Setting, with_columns
from gmdi.analysis.compatible.tails import Tails
from gmdi.analysis.compatible.weights import Implied, OutcomeTilt
from gmdi.analysis.regressions import regress
from gmdi.analysis.regressions.parameters import Parameters, Regression, mean_and_slope
from gmdi.analysis.regressions.specification import FIRST_PREDICTOR, OUTCOME, STRATUM
from gmdi.errors import BadInput
from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.distributions import choose
from gmdi.models.randomness import Purpose, stream

PROPOSALS = 6  # for a row in a round
CHOICES = 3  # in a round
FEWEST_ROUNDS = 4
MOST_ROUNDS = 12
FEW_OTHERS = 0.2  # effective proposals in a round, beside the present one, below which a row gets a lattice
FAR_RESIDUAL = 3.0  # standard deviations, beyond which it does too
LATTICE_STEPS = (0.25, 0.03)  # in the column's spread: one reaches across a valley, and one fits a sharp peak
STARVED = 1.5  # effective proposals in all, below which a row has hardly been drawn again
STARVED_SHARE = 0.05  # of the rows, above which the rounds go on
MOVING = 2.0  # standard errors, by which an estimate moved in the second half, above which they do too


class Run(NamedTuple):
    drawn: Floats  # the values of the rows with gaps
    starved_share: float
    drift: Floats  # (terms,) how far the estimates moved in the second half of the chain, in standard errors


class _Pool(NamedTuple):
    """Proposals for some rows. The first of each row is what it had."""

    table_rows: Ints
    values: Floats  # (proposals, rows, columns)
    rows: Floats  # (proposals, rows, k) as the regression takes them
    log_weights: Floats  # (proposals, rows) the part that does not depend on θ


@np.errstate(all="ignore")  # a weight that is not a number counts as none
def run_chain(setting: Setting, number: int) -> Run:
    chain = _Chain(setting, number, stream(setting.model.report.seed, Purpose.COMPATIBLE, number))
    estimates = [chain.round() for _ in range(FEWEST_ROUNDS - 1)]
    while len(estimates) < MOST_ROUNDS:
        estimates.append(chain.round())
        standard_errors = np.linalg.norm(chain.regression.coefficients.root, axis=1)
        drift = (estimates[-1] - estimates[len(estimates) // 2 - 1]) / standard_errors
        if chain.starved_share <= STARVED_SHARE and abs(drift).max() <= MOVING:
            break
    return Run(chain.values[setting.gappy], chain.starved_share, drift)


class _Chain:
    """Which rows are analysed, and in which strata and groups, is as the fit first drew it.

    A row that shows its outcome has all its gaps proposed. One that lacks it keeps its first predictors, since
    it has nothing to weigh them by.
    """

    def __init__(self, setting: Setting, number: int, rng: Generator) -> None:
        self._setting = setting
        self._specification = setting.analysis.specification
        self._rng = rng
        self._proposer = Proposer(setting, number, rng)
        self.values = self._proposer.first_values()

        frame = setting.frame(np.arange(len(self.values)), self.values)
        self._analysed = np.flatnonzero(frame.is_analysed)
        self._rows = frame.rows[self._analysed]
        setting.analysis.check(self._rows, has_blanks=len(self._rows) < frame.is_selected.sum())
        self.regression = self._first_regression()

        gappy = np.intersect1d(setting.gappy, self._analysed)
        lacks_outcome = np.isnan(setting.observed[gappy][:, setting.response_cells]).any(axis=1)
        self._showing = gappy[~lacks_outcome]
        self._lacking = gappy[lacks_outcome & (self._specification.family != "cox")]
        self._implied = None
        if len(self._lacking) or (len(self._showing) and not setting.has_plain_outcome):
            self._implied = Implied.of(setting, self._proposer, self._analysed, self.values[self._analysed])
        self._tilt = None
        if self._implied and not self._implied.share > 0:  # their rows leave no doubt of them
            self._lacking = self._lacking[:0]
        elif self._implied and len(self._lacking):
            self._tilt = OutcomeTilt(self._implied, setting, self._proposer, self._lacking, self.values[self._lacking])
        self._other_choices = np.zeros(len(self.values))  # the effective proposals that each row has had

        walkable = setting.walkable(self._showing, self.values[self._showing])
        self._tails = {j: self._tails_of(j) for j in np.flatnonzero(walkable.any(axis=0)).tolist()}

    @property
    def starved_share(self) -> float:
        choices = self._other_choices[np.r_[self._showing, self._lacking]]
        return float(np.mean(choices < STARVED)) if len(choices) else 0.0

    def round(self) -> Floats:
        """Gives the mean of its estimates."""
        for j, tails in self._tails.items():
            tails.update(self.values[self._is_smooth(j, self.values), j], self._rng)
        shown = self._pool_of_showing(self._showing, self._fresh(self._showing, []))
        unshown = self._pool(self._lacking, self._fresh(self._lacking, self._setting.other_values))

        estimates = []
        for _ in range(CHOICES):
            drawn = self.regression.parameters(self._rng)
            others = self._choose(shown, _log_likelihoods(drawn, shown))
            self._other_choices[self._showing] += others / CHOICES
            if self._tilt:
                log_weights = self._tilt.log_weights(
                    unshown.rows[..., OUTCOME], self.regression.parameters(None), drawn
                )
                self._other_choices[self._lacking] += self._choose(unshown, log_weights) / CHOICES
            self._estimate()
            estimates.append(self.regression.coefficients.estimates)
        self._walk(self._showing[(others < FEW_OTHERS) | self._is_far(self._showing)])
        return np.asarray(np.mean(estimates, axis=0))

    def _walk(self, rows: Ints) -> None:
        rows = rows[self._setting.walkable(rows, self.values[rows]).any(axis=1)]
        if not len(rows):
            return
        drawn = self.regression.parameters(self._rng)
        for step in LATTICE_STEPS:
            pool = self._pool_of_showing(rows, self._proposer.lattices(rows, self.values[rows], step))
            self._other_choices[rows] += self._choose(pool, _log_likelihoods(drawn, pool))
        self._estimate()

    def _choose(self, pool: _Pool, of_analysis: Floats) -> Floats:
        """Each row takes one of its proposals. Gives how many others it had, in effect."""
        log_weights = pool.log_weights + of_analysis
        log_weights[~np.isfinite(log_weights)] = -np.inf
        log_weights[0, np.isinf(log_weights).all(axis=0)] = 0
        chosen = choose(log_weights.T, self._rng), np.arange(len(pool.table_rows))
        self.values[pool.table_rows] = pool.values[chosen]
        self._rows[self._analysed.searchsorted(pool.table_rows)] = pool.rows[chosen]
        weights = np.exp(log_weights - log_weights.max(axis=0))
        return np.asarray(weights.sum(axis=0) ** 2 / (weights**2).sum(axis=0) - 1)

    def _first_regression(self) -> Regression:
        """Without rows whose predictors were drawn beyond all the others, as one of those could hold θ to itself."""
        is_complete = ~np.isin(self._analysed, self._setting.gappy)
        if is_complete.any():
            predictors = self._rows[:, FIRST_PREDICTOR:]
            complete = predictors[is_complete]
            rows = self._rows[((predictors >= complete.min(axis=0)) & (predictors <= complete.max(axis=0))).all(axis=1)]
            with suppress(BadInput):
                self._setting.analysis.check(rows, has_blanks=False)
                return regress(self._specification, rows)
        return regress(self._specification, self._rows)

    def _estimate(self) -> None:
        with suppress(BadInput):  # such as a separation, which the next choice may undo
            self.regression = regress(self._specification, self._rows, start=self.regression.start)

    def _fresh(self, rows: Ints, held: list[int]) -> Proposals:
        known = with_columns(self._setting.known.take(rows), held, self.values[rows][:, held])
        return self._proposer.proposals(known, self.values[rows], PROPOSALS)

    def _pool(self, table_rows: Ints, proposals: Proposals) -> _Pool:
        values, log_weights = proposals
        frame = self._setting.frame(np.tile(table_rows, len(values)), _stacked(values))
        rows = frame.rows.reshape(*log_weights.shape, frame.rows.shape[1])
        labels = [STRATUM, *range(FIRST_PREDICTOR + len(self._setting.analysis.predictors), rows.shape[2])]
        keeps_labels = (rows[..., labels] == rows[:1, :, labels]).all(axis=2)
        is_allowed = frame.is_analysed.reshape(log_weights.shape) & keeps_labels
        return _Pool(table_rows, values, rows, np.where(is_allowed, log_weights, -np.inf))

    def _pool_of_showing(self, table_rows: Ints, proposals: Proposals) -> _Pool:
        """Its weights are over f(y | x), and have the tails."""
        pool = self._pool(table_rows, proposals)
        if not len(table_rows):
            return pool
        if self._setting.has_plain_outcome:
            repeated = np.tile(table_rows, len(pool.values))
            of_the_fit = self._proposer.outcome_log_densities(repeated, _stacked(pool.values))
        elif self._implied:
            of_the_fit = self._implied.log_likelihoods(_stacked(pool.rows), self.regression.parameters(None).variance)
        else:
            of_the_fit = np.full(pool.log_weights.size, np.nan)
        log_weights = pool.log_weights - of_the_fit.reshape(pool.log_weights.shape)
        for j, tails in self._tails.items():
            is_smooth = self._is_smooth(j, pool.values)
            log_weights[is_smooth] += tails.log_ratios(pool.values[is_smooth, j])
        return pool._replace(log_weights=log_weights)

    def _is_far(self, table_rows: Ints) -> Bools:
        """Whether each one's outcome is far from what its predictors give, as on the wrong side of a curve."""
        if self._specification.family not in ("gaussian", "poisson"):
            return np.zeros(len(table_rows), bool)
        rows = self._rows[self._analysed.searchsorted(table_rows)]
        likeliest = self.regression.parameters(None)
        means, slopes = mean_and_slope(self._specification.family, likeliest.predictor(rows))
        return np.asarray(abs(rows[:, OUTCOME] - means) > FAR_RESIDUAL * np.sqrt(likeliest.variance * slopes))

    def _tails_of(self, j: int) -> Tails:
        is_whole = self._setting.model.modelled[j].type == "integer"
        return Tails(self.values[self._is_smooth(j, self.values), j], is_whole, partial(self._proposer.margin, j))

    def _is_smooth(self, j: int, values: Floats) -> Bools:
        """Whether a column is neither blank nor at a point mass."""
        return ~np.isnan(values[..., j]) & ~np.isin(
            values[..., j], self._setting.model.posterior.variables[j].atom_values
        )


def _log_likelihoods(parameters: Parameters, pool: _Pool) -> Floats:
    return parameters.log_likelihoods(_stacked(pool.rows)).reshape(pool.log_weights.shape)


def _stacked(of_proposals: Floats) -> Floats:
    """(proposals, rows, columns) as rows."""
    return of_proposals.reshape(-1, of_proposals.shape[2])
