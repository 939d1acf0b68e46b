"""How the adaptive method reads a table: each column's reading is chosen in the light of the others."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import linalg

from gmdi.models.adaptive.chain import Start
from gmdi.models.adaptive.encoding import Encoding
from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Floats
from gmdi.models.known import Known
from gmdi.models.outliers import find_witnesses, vouched, without_outliers
from gmdi.models.variables import Variable
from gmdi.models.warp import normal_scores, smoothing_width
from gmdi.selection.pilot import find_start
from gmdi.selection.screening import Screen
from gmdi.selection.variables.readings import JUDGED_ROWS, Readings, fences
from gmdi.selection.variables.ties import with_classes, with_exclusions
from gmdi.tables import Column, ColumnOptions

STRAIGHT_ODDS = 1.5  # the log prior odds of a scale with no bend
LEAST_TO_WARP = 40  # distinct values
WARP_PENALTY = 4.0  # twice its parameters, of which there are about 2 / its smoothing width
VAGUE = 1.0  # a standard deviation on a log scale, past which a gap's mean is all in its tail
CLOSELY_RELATED = 0.5  # the share explained by other columns above which a warp would bend their relations


def choose_variables(
    values: Floats,
    columns: Sequence[Column],
    declared: Mapping[str, ColumnOptions],
    rng: Generator,
    nearby: Floats | None = None,
    may_warp: bool = True,
) -> list[Variable]:
    """Each number first takes the scale that is most normal alone, and then the one most normal given the others.

    `nearby` is what other rows of its series suggest for each cell. They vouch for a far value, and help to predict it.
    """
    nearby = np.full(values.shape, np.nan) if nearby is None else nearby
    judged = rng.permutation(len(values))[:JUDGED_ROWS]
    is_number = np.array([not column.levels for column in columns])
    drafts = [Variable(column.name, column.type) for column in columns]
    for j, witnesses in enumerate(find_witnesses(np.where(is_number, values[judged], np.nan))):
        if is_number[j]:
            trusted = fences(columns[j], declared[columns[j].name], _ordered(values[:, j]))
            drafts[j] = replace(drafts[j], trusted=vouched(trusted, values[:, j], nearby[:, j]), witnesses=witnesses)
    values = without_outliers(values, drafts)
    readings = [
        Readings(v, c, declared[c.name], _ordered(x)) for v, c, x in zip(drafts, columns, values.T, strict=True)
    ]
    cells, ones = values[judged], np.ones((len(judged), 1))
    variables = [_likeliest(own, column, ones, False) for own, column in zip(readings, cells.T, strict=True)]
    if open_choices := [j for j, own in enumerate(readings) if own.is_free]:
        encoding = Encoding(variables)
        observed = encoding.encode(Known(cells))
        pilot = find_start(observed, encoding, rng, rounds=3)
        commonest = np.argsort(-np.bincount(pilot.levels.ravel()), kind="stable")[: min(len(judged) // 8, 64)]
        indicators = (pilot.levels[..., None] == commonest).any(axis=1)
        screen = Screen(observed, pilot)
        found = screen.product()
        for j in open_choices:
            predictors = np.hstack([np.delete(pilot.values, encoding.latents[j], axis=1), indicators, ones])
            column = cells[:, j]
            if found and found.outcome == encoding.latents[j]:  # or a bent scale would be taken to mimic the product
                column = np.where(screen.seen[:, found[1:]].all(axis=1), column, np.nan)
                predictors = np.column_stack([predictors, screen.shown[:, found[1:]].prod(axis=1)])
            variables[j] = _likeliest(readings[j], column, predictors, may_warp, nearby[judged, j])
    return with_exclusions(values, with_classes(values, variables))


def reaching(variables: Sequence[Variable], observed: Observations, start: Start) -> list[Variable]:
    """The variables, with each bend carried on as far as a row's observed cells surely put its gap."""
    result, x = list(variables), start.unshifted
    centre, precision, gaps = x.mean(axis=0), np.linalg.inv(start.covariance), observed.gaps

    def surely(at: int, sign: int, spread: float) -> float:
        """What the furthest row's coordinate lies beyond, by three standard deviations; or 0 if that is vague."""
        row = (sign * start.values[:, at]).argmax()
        if not (own := gaps[row])[at]:
            return 0.0
        covariance, place = np.linalg.inv(precision[own][:, own]), own[:at].sum()
        noise = covariance[place] @ precision[own] @ (x[row] - centre)
        mean, sd = float(start.values[row, at] - noise), float(np.sqrt(covariance[place, place]))
        return sign * max(sign * mean - 3 * sd, 0.0) if sd * spread < VAGUE else 0.0

    for at, j in enumerate(Encoding(variables).coordinates):
        scale = variables[j].scale
        if scale is not None and scale.shape != "identity" and scale.upper == np.inf:
            endless = replace(variables[j], scale=replace(scale, knee=np.inf))
            reach = (
                abs(
                    endless.unrounded(np.array([surely(at, sign, scale.spread) for sign in (-1, 1)])) - scale.origin
                ).max()
                / scale.unit
            )
            if 3 * scale.knee < reach < 1e9 * scale.knee:
                result[j] = replace(variables[j], scale=replace(scale, knee=float(reach)))
    return result


def _ordered(column: Floats) -> Floats:
    return np.sort(column[~np.isnan(column)])


@np.errstate(invalid="ignore", divide="ignore")  # a scale that cannot tell a value from its bound loses
def _likeliest(
    readings: Readings, column: Floats, predictors: Floats, may_warp: bool, nearby: Floats | None = None
) -> Variable:
    """The reading under which the ordinary values are likeliest, as a normal regression on the predictors."""
    options = readings.options
    ordinary = (column >= options[0].span[0]) & (column <= options[0].span[1]) & ~np.isin(column, options[0].atoms)
    values, design = column[ordinary], predictors[ordinary]
    if len(values) < 3 or not readings.is_free:
        return readings.finished(options[0])
    root = np.linalg.cholesky(design.T @ design + 0.1 * np.eye(design.shape[1]))

    def regress(option: Variable) -> tuple[float, float]:
        """The log likelihood, and the share of the variance that is explained."""
        z, log_slopes = option.forward_with_slope(values)
        explained = linalg.solve_triangular(root, design.T @ z, lower=True, check_finite=False)
        squares = max(z @ z - explained @ explained, 1e-300)
        if nearby is not None and not np.isnan(nearby[ordinary]).all():
            hint = np.nan_to_num(option.coordinate(nearby[ordinary]))
            known = linalg.solve_triangular(root, design.T @ hint, lower=True, check_finite=False)
            squares = max(squares - (z @ hint - explained @ known) ** 2 / (hint @ hint - known @ known + 1e-9), 1e-300)
        likelihood = np.nan_to_num(log_slopes.sum() - len(values) / 2 * np.log(squares), nan=-np.inf)
        likelihood += STRAIGHT_ODDS * (option.scale is not None and option.scale.shape == "identity")
        return float(likelihood), float(1 - squares / (len(z) * z.var()))

    (likelihood, before), best = max(((regress(option), option) for option in options), key=lambda pair: pair[0][0])
    if may_warp and len(np.unique(values)) >= LEAST_TO_WARP:
        warped = replace(best, warp=normal_scores(best.coordinate(readings.rest)))
        warped_likelihood, explained = regress(warped)
        is_likelier = warped_likelihood > likelihood + WARP_PENALTY / smoothing_width(len(values))
        if is_likelier and before - 0.01 < explained < CLOSELY_RELATED:
            best = warped
    return readings.finished(best)
