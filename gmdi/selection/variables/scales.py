"""Each column's variable. A number's scale is chosen in the light of the other columns."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gmdi.models.adaptive.encoding import Encoding
from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Floats
from gmdi.models.distributions import truncated_normal
from gmdi.models.known import Known
from gmdi.models.low_rank.dichotomies import Dichotomies
from gmdi.models.outliers import without_outliers
from gmdi.models.variables import Variable
from gmdi.models.warp import normal_scores, smoothing_width
from gmdi.selection import neighbours
from gmdi.selection.design import Design
from gmdi.selection.offsets import key_variables
from gmdi.selection.pilot import Pilot, run_pilot
from gmdi.selection.principal import principal_components
from gmdi.selection.schedule import is_wide
from gmdi.selection.terms.features import heights_of
from gmdi.selection.terms.products import likely_products
from gmdi.selection.variables import held_out
from gmdi.selection.variables.far_values import with_fences
from gmdi.selection.variables.readings import JUDGED_ROWS, Readings
from gmdi.selection.variables.stand_ins import with_stand_ins
from gmdi.selection.variables.ties import with_classes, with_exclusions
from gmdi.tables import ColumnOptions

FIRST_ROUNDS = 3  # of the pilot, on each column's scale by itself
MOST_INDICATORS = 64  # of the commonest levels, among a column's predictors
STRAIGHT_ODDS = 1.5  # the log prior odds of a scale with no bend
LEAST_TO_WARP = 40  # distinct values
WARP_PENALTY = 4.0  # twice its parameters, of which there are about 2 / its smoothing width
VAGUE = 1.0  # a standard deviation on a log scale, past which a gap's mean is all in its tail
CLOSELY_RELATED = 0.5  # the share explained by other columns above which a warp would bend their relations


class _Regression(NamedTuple):
    log_likelihood: float
    explained: float  # the share of the variance


def choose_variables(design: Design, known: Known, keys: Floats | None, rng: Generator) -> list[Variable]:
    """Each number first takes the scale that is most normal alone, and then the one most normal given the others.

    With `keys`, the other rows of a cell's series help to predict it.
    """
    columns = design.row_format.columns[: design.row_format.variables]
    declared = [design.declared.get(column.name, ColumnOptions()) for column in columns]
    nearby = np.full(known.values.shape, np.nan) if keys is None else neighbours.nearby(known.values, keys)
    values = with_stand_ins(known, columns, rng)
    judged = rng.permutation(len(values))[:JUDGED_ROWS]

    drafts = with_fences(columns, declared, values, nearby, judged)
    values = without_outliers(values, drafts)
    readings = [
        Readings(draft, column, options, np.sort(cells[~np.isnan(cells)]))
        for draft, column, options, cells in zip(drafts, columns, declared, values.T, strict=True)
    ]
    intercept = np.ones((len(judged), 1))
    variables = [_likeliest(each, cells, intercept) for each, cells in zip(readings, values[judged].T, strict=True)]
    if any(each.is_free for each in readings):
        judged_rows = replace(known, values=np.where(np.isnan(known.values), np.nan, values)).take(judged)
        if is_wide(design):
            variables = _given_the_components(variables, readings, judged_rows, rng)
        else:
            variables = _given_the_others(design, variables, readings, judged_rows, nearby[judged], rng)
    return with_exclusions(values, with_classes(values, variables))


def _given_the_others(
    design: Design,
    variables: list[Variable],
    readings: Sequence[Readings],
    known: Known,
    nearby: Floats,
    rng: Generator,
) -> list[Variable]:
    encoding = Encoding(variables)
    observed = encoding.encode(known)
    values = known.values
    pilot = run_pilot(observed, encoding, rng, FIRST_ROUNDS, settles=bool(known.bounds))
    coordinates, levels, *_ = pilot.start
    commonest = np.argsort(-np.bincount(levels.ravel()), kind="stable")[: min(len(values) // 8, MOST_INDICATORS)]
    indicators = (levels[..., None] == commonest).any(axis=1)
    effects = likely_products(values, observed, encoding, pilot, key_variables(design))
    may_warp = not design.findings.keys.clock  # a warp would bend what a series' trend and cycles add up to

    result = list(variables)
    for j in (j for j, each in enumerate(readings) if each.is_free):
        coordinate = encoding.latents[j]
        # Without its products, a bent scale would be taken to mimic them.
        products = heights_of(
            [p for effect in effects if effect.outcome == coordinate for p in effect.products], values
        )
        is_censored = np.isnan(values[:, j]) & ~observed.gaps[:, coordinate]
        cells = np.where(is_censored, variables[j].value(coordinates[:, coordinate]), values[:, j])
        cells[np.isnan(products).any(axis=1)] = np.nan
        others = np.delete(coordinates, coordinate, axis=1)
        predictors = np.column_stack([others, indicators, np.ones(len(values)), products])
        result[j] = _likeliest(readings[j], cells, predictors, may_warp and not is_censored.any(), nearby[:, j])
    if design.findings.keys.names:  # what a row shares with its series is no part of the comparison
        return result
    has_levels = np.asarray((observed.levels >= 0).all(axis=1))
    rows = has_levels if has_levels.mean() > 0.5 else slice(None)  # a level that was guessed blurs every scale
    return held_out.better_scales(result, readings, known.take(rows), held_out.by_regression(indicators[rows]))


def _given_the_components(
    variables: list[Variable], readings: Sequence[Readings], known: Known, rng: Generator
) -> list[Variable]:
    """In a wide table the principal components stand for the other columns."""
    encoding = Encoding(variables)
    observed = encoding.encode(known)
    completed, scores, loadings, noise_variances, _ = principal_components(Dichotomies(encoding).boxes(observed), rng)
    expected = completed.mean(axis=0) + scores @ loadings.T
    predictors = np.column_stack([scores, np.ones(len(scores))])
    odds = STRAIGHT_ODDS * (1 + np.log(len(readings)))  # or chance alone would bend many of them

    bent = list(variables)
    for j in (j for j, each in enumerate(readings) if each.is_free):
        coordinate = encoding.latents[j]
        cells = known.values[:, j].copy()
        censored = np.flatnonzero(np.isnan(cells) & ~observed.gaps[:, coordinate]), coordinate
        ends = observed.lower[censored], observed.upper[censored]
        drawn = truncated_normal(expected[censored], np.sqrt(noise_variances[coordinate]), *ends, rng)
        cells[censored[0]] = variables[j].value(drawn)
        bent[j] = _likeliest(readings[j], cells, predictors, straight_odds=odds)
    return held_out.better_scales(bent, readings, known, held_out.by_components(rng))


def with_longer_bends(variables: Sequence[Variable], observed: Observations, pilot: Pilot) -> list[Variable]:
    """The variables, with each bend carried on as far as a row's observed cells surely put its gap."""
    result = list(variables)
    for coordinate, j in enumerate(Encoding(variables).coordinates):
        scale = variables[j].scale
        if scale is None or scale.shape == "identity" or scale.upper < np.inf:
            continue
        endless = replace(variables[j], scale=replace(scale, knee=np.inf))
        ends = np.array([_surely_beyond(coordinate, sign, scale.spread, observed, pilot) for sign in (-1, 1)])
        reach = abs(endless.unrounded(ends) - scale.origin).max() / scale.unit
        if scale.knee < reach < 1e9 * scale.knee:
            result[j] = replace(variables[j], scale=replace(scale, knee=float(reach)))
    return result


def _surely_beyond(coordinate: int, sign: int, spread: float, observed: Observations, pilot: Pilot) -> float:
    """What the furthest row lies beyond by two standard deviations, if it is a gap and that is not vague; or 0."""
    completed = pilot.start.residuals[:, coordinate]
    row = int((sign * completed).argmax())
    gaps = observed.take(slice(row, row + 1)).gaps[0]
    if not gaps[coordinate]:
        return 0.0
    precision = np.linalg.inv(pilot.scaffold.covariance)
    covariance = np.linalg.inv(precision[gaps][:, gaps])
    place = gaps[:coordinate].sum()
    mean = float(completed[row] - covariance[place] @ precision[gaps] @ pilot.errors[row])
    sd = float(np.sqrt(covariance[place, place]))
    return sign * max(sign * mean - 2 * sd, 0.0) if sd * spread < VAGUE else 0.0


@np.errstate(invalid="ignore", divide="ignore")  # a scale that cannot tell a value from its bound loses
def _likeliest(
    readings: Readings,
    cells: Floats,
    predictors: Floats,
    may_warp: bool = False,
    nearby: Floats | None = None,
    straight_odds: float = STRAIGHT_ODDS,
) -> Variable:
    """The reading under which the ordinary values are likeliest, as a normal regression on the predictors."""
    first = readings.options[0]
    is_ordinary = (cells >= first.span[0]) & (cells <= first.span[1]) & ~np.isin(cells, first.atoms)
    values = cells[is_ordinary]
    if len(values) < 3 or not readings.is_free:
        return readings.finished(first)
    predictors = predictors[is_ordinary]
    whitening = np.linalg.inv(np.linalg.cholesky(predictors.T @ predictors + 0.1 * np.eye(predictors.shape[1])))

    def projected(vector: Floats) -> Floats:
        return np.asarray(whitening @ (predictors.T @ vector))

    def regress(option: Variable) -> _Regression:
        z, log_slopes = option.forward_with_slope(values)
        explained = projected(z)
        squares = float(z @ z - explained @ explained)
        if nearby is not None and not np.isnan(nearby[is_ordinary]).all():  # one more predictor, on the same scale
            hint = np.nan_to_num(option.coordinate(nearby[is_ordinary]))
            overlap = projected(hint)
            squares -= float((z @ hint - explained @ overlap) ** 2 / (hint @ hint - overlap @ overlap + 1e-9))
        squares = max(squares, 1e-300)
        log_likelihood = float(np.fmax(log_slopes.sum() - len(values) / 2 * np.log(squares), -np.inf))
        if option.scale is not None and option.scale.shape == "identity":
            log_likelihood += straight_odds
        return _Regression(log_likelihood, float(1 - squares / (len(z) * z.var())))

    regression, best = max(((regress(option), option) for option in readings.options), key=lambda pair: pair[0][0])
    if may_warp and len(np.unique(values)) >= LEAST_TO_WARP:
        warped = replace(best, warp=normal_scores(best.coordinate(readings.rest)))
        of_warped = regress(warped)
        gain = of_warped.log_likelihood - regression.log_likelihood
        is_likelier = gain > WARP_PENALTY / smoothing_width(len(values))
        if is_likelier and regression.explained - 0.01 < of_warped.explained < CLOSELY_RELATED:
            best = warped
    return readings.finished(best)
