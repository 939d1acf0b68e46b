"""Cox's proportional hazards, with strata and Efron's (1977) treatment of ties."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gmdi.analysis.regressions.design import ROUGHLY, Coefficients, DesignMatrix, inverse_of, sandwich, triangle_of
from gmdi.analysis.regressions.parameters import Baseline, Parameters, Regression, normal_noise
from gmdi.analysis.regressions.specification import (
    EVENT,
    INTERCEPT,
    OFFSET,
    OUTCOME,
    STRATUM,
    Specification,
    matrix_of,
)
from gmdi.errors import BadInput
from gmdi.models.arrays import Floats, Ints

NEWTON_STEPS = 24  # each multiplies an infinite hazard ratio by e, and any more would be lost in rounding
MOST_HALVINGS = 30
SETTLED = 1e-7


class _RiskSets:
    """Of rows that are sorted by stratum and then by time. A moment is one time in one stratum."""

    def __init__(self, rows: Floats) -> None:
        opens_stratum = np.r_[True, np.diff(rows[:, STRATUM]) != 0]
        opens_moment = opens_stratum | np.r_[True, np.diff(rows[:, OUTCOME]) != 0]
        self.is_event = rows[:, EVENT] == 1
        self.stratum_starts = np.flatnonzero(opens_stratum)
        self.stratum_of_row = opens_stratum.cumsum() - 1
        self.moment_of_row = opens_moment.cumsum() - 1
        self._moment_starts = np.flatnonzero(opens_moment)
        self._stratum_of_moment = self.stratum_of_row[self._moment_starts]

        self.moment_of_event = self.moment_of_row[self.is_event]
        self.deaths = np.bincount(self.moment_of_event, minlength=len(self._moment_starts))
        earlier_ties = np.arange(len(self.moment_of_event)) - self.moment_of_event.searchsorted(self.moment_of_event)
        self._gone = (earlier_ties / self.deaths[self.moment_of_event])[:, None]  # the share of the ties, at each event

    def shifted(self, predictor: Floats) -> tuple[Floats, Floats]:
        """(rows,) the predictor less its stratum's greatest, which keeps exponentials finite; and that greatest."""
        greatest = np.maximum.reduceat(predictor, self.stratum_starts)[self.stratum_of_row]
        return predictor - greatest, greatest

    def at_risk(self, of_rows: Floats) -> Floats:
        """(moments, k) sums over the rows whose time is as late or later."""
        of_moments = np.add.reduceat(of_rows, self._moment_starts)
        return _running_sums(of_moments[::-1], self._stratum_of_moment[::-1])[::-1]

    def at_events(self, of_rows: Floats) -> Floats:
        """(events, k) the same at each event, less the share of its ties that Efron takes to have gone."""
        of_ties = np.add.reduceat(of_rows * self.is_event[:, None], self._moment_starts)
        return np.asarray(self.at_risk(of_rows)[self.moment_of_event] - self._gone * of_ties[self.moment_of_event])

    def by_moment(self, of_events: Floats) -> Floats:
        """(moments, k) sums over the events."""
        of_rows = np.zeros((len(self.is_event), of_events.shape[1]))
        of_rows[self.is_event] = of_events
        return np.asarray(np.add.reduceat(of_rows, self._moment_starts))

    def so_far(self, of_moments: Floats) -> Floats:
        """(rows, k) sums over the moments up to each row's own."""
        return np.asarray(_running_sums(of_moments, self._stratum_of_moment)[self.moment_of_row])

    def exposures(self, of_events: Floats) -> Floats:
        """(rows, k) sums over the events, as far as each row was at risk of them. It is the adjoint of `at_events`."""
        gone = self.by_moment(self._gone * of_events)[self.moment_of_row]
        return np.asarray(self.so_far(self.by_moment(of_events)) - self.is_event[:, None] * gone)


class _Point(NamedTuple):
    """The partial likelihood at some coefficients."""

    log_likelihood: float
    risks: Floats  # (rows, 1)
    totals: Floats  # (events, 1) of the risks
    means: Floats  # (events, terms) of the terms, weighted by the risks


def cox(specification: Specification, rows: Floats, clusters: Ints | None, start: Floats | None) -> Regression:
    order = np.lexsort((rows[:, OUTCOME], rows[:, STRATUM]))
    rows = rows[order]
    sets = _RiskSets(rows)
    events = len(sets.moment_of_event)
    terms = len(specification.terms)
    if events <= terms:
        raise BadInput(f"there are {events:,} events, too few to estimate {terms:,} terms. Drop predictors.")

    design = DesignMatrix(rows, [INTERCEPT, *specification.terms])
    with_intercept = design.whole()
    design.refuse_collinear(triangle_of([with_intercept]))
    x = with_intercept[:, 1:]
    estimates, root, point = _newton(design, sets, x, start)

    def in_table_units(root: Floats) -> Coefficients:
        both = design.in_table_units(np.r_[0, estimates], np.pad(root, [(1, 0), (0, 0)]))
        return Coefficients(both.estimates[1:], both.root[1:])

    plain = in_table_units(root)

    def parameters(rng: Generator | None) -> Parameters:
        drawn = plain.estimates + plain.root @ normal_noise(terms, rng)
        predictor = matrix_of(specification.terms, rows) @ drawn + rows[:, OFFSET]
        return Parameters(specification, drawn, baseline=_breslow(sets, rows, predictor))

    coefficients = plain
    if clusters is not None:
        coefficients = in_table_units(sandwich(root, [(slice(None), _scores(sets, x, point))], clusters[order]))
    return Regression(coefficients, np.full(terms, events - terms), parameters, start=estimates)


def _newton(design: DesignMatrix, sets: _RiskSets, x: Floats, start: Floats | None) -> tuple[Floats, Floats, _Point]:
    """The likeliest coefficients, a root of their covariance, and the likelihood there."""
    offsets = design.rows[:, OFFSET]
    estimates = np.zeros(x.shape[1]) if start is None else start
    point = _point(sets, x, x @ estimates + offsets)
    step = np.zeros(len(estimates))
    for count in range(NEWTON_STEPS):
        expected_events = point.risks * sets.exposures(1 / point.totals)
        second_moments = (x * expected_events).T @ x
        information = second_moments - point.means.T @ point.means
        if count == 0:
            _refuse_uninformed(design, information, second_moments.diagonal())
        try:
            root = inverse_of(np.linalg.cholesky(information).T)
        except np.linalg.LinAlgError:
            break
        step = root @ ((x[sets.is_event] - point.means).sum(axis=0) @ root)
        if abs(x @ step).max() < (SETTLED if start is None else ROUGHLY):
            return estimates + step, root, point
        for _ in range(MOST_HALVINGS):
            moved = _point(sets, x, x @ (estimates + step) + offsets)
            if moved.log_likelihood >= point.log_likelihood - SETTLED:
                break
            step = step / 2
        estimates = estimates + step
        point = moved
    raise BadInput(
        f"the events are separated by {design.leading(np.r_[0, step])}, so the hazard ratio is zero or infinite. "
        "Drop that predictor, or merge its levels that have no events."
    )


def _point(sets: _RiskSets, x: Floats, predictor: Floats) -> _Point:
    predictor, _ = sets.shifted(predictor)
    risks = np.exp(predictor)[:, None]
    sums = sets.at_events(np.hstack([risks, risks * x]))
    totals = sums[:, :1]
    log_likelihood = predictor[sets.is_event].sum() - np.log(totals).sum()
    return _Point(log_likelihood if np.isfinite(log_likelihood) else -np.inf, risks, totals, sums[:, 1:] / totals)


def _refuse_uninformed(design: DesignMatrix, information: Floats, sizes: Floats) -> None:
    scales = np.sqrt(sizes) + 1e-150
    values, vectors = np.linalg.eigh(np.nan_to_num(information / scales / scales[:, None]))
    if values[0] < 1e-11:
        raise BadInput(
            f"the events say nothing of {design.leading(np.r_[0, vectors[:, 0]])}, which does not vary among the rows "
            "at risk in a stratum. Drop it."
        )


def _scores(sets: _RiskSets, x: Floats, point: _Point) -> Floats:
    """(rows, terms) the score residuals of Lin and Wei (1989)."""
    of_ties = sets.by_moment(point.means) / np.maximum(sets.deaths, 1)[:, None]
    observed = sets.is_event[:, None] * (x - of_ties[sets.moment_of_row])
    expected = point.risks * (x * sets.exposures(1 / point.totals) - sets.exposures(point.means / point.totals))
    return np.asarray(observed - expected)


def _breslow(sets: _RiskSets, rows: Floats, predictor: Floats) -> Baseline:
    predictor, greatest = sets.shifted(predictor)
    increments = sets.deaths[:, None] / np.maximum(sets.at_risk(np.exp(predictor)[:, None]), 1e-300)
    return Baseline(rows[:, STRATUM], rows[:, OUTCOME], np.log(sets.so_far(increments)[:, 0]) - greatest)


def _running_sums(values: Floats, labels: Ints) -> Floats:
    """They start again wherever the label changes. By doubling, so that no stratum's sums pass through another's."""
    if labels[0] == labels[-1]:
        return values.cumsum(axis=0)
    sums = values.copy()
    distance = 1
    while (is_same := labels[distance:] == labels[:-distance]).any():
        sums[distance:] += np.where(is_same[:, None], sums[:-distance], 0)
        distance *= 2
    return sums
