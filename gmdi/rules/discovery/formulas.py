"""Columns as the terms of a linear relation, and such a relation as the simplest formula that fits it.

A product is a linear relation among logarithms, so one regression serves for both.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.rules.binding import unit_of
from gmdi.rules.discovery.evidence import most_exceptions
from gmdi.rules.discovery.writing import Term, shortest_between, write_product, write_sum
from gmdi.rules.measures import Measure
from gmdi.rules.wording import name_of, text_of
from gmdi.tables import Column

FAR = 12  # times the range of the middle 96%, past which a cell would decide a regression alone
FEWEST_CELLS = 8  # of a term
REWEIGHTINGS = 3
GREATEST_POWER = 4
HALVES_UP = 0.3  # of the room that rounding leaves: the bias that comes of rounding halves one way
STANDARD_ERRORS = (20, 4, 1, 0.1)  # within which a coefficient is rounded, from the boldest try to the closest
_AFFIRMATIVE = {"true", "yes", "y", "t", "1"}


class Relation(NamedTuple):
    """The terms of `support`, times `coefficients`, plus `constant`, are nearly zero."""

    support: list[int]
    coefficients: Floats
    constant: float
    errors: Floats  # the coefficients' standard errors
    excess: float  # the size of the residuals, over that of rounding
    rows: Ints  # those that have all the terms
    kept: Bools  # those of them that are not set aside as slips
    design: Floats  # the regression's design matrix X, in standard units
    inverse: Floats  # of X'X
    residuals: Floats  # in standard units


class Terms(NamedTuple):
    """What a relation may be made of. Arrays are shaped (rows, terms) or (terms,)."""

    raw: Floats
    standard: Floats  # centred and divided by `sds`, with NaN for far values too
    rounding: Floats  # how far each raw value may be from what it was before it was written
    sds: Floats
    columns: Ints  # the position of each term's column
    names: NDArray[Any]  # as a rule would write that column
    are_logs: Bools

    def regress(self, support: list[int]) -> Relation:
        """The first term on the others, by iteratively reweighted least squares.

        A row's weight is one over the variance that rounding gives its residual. The worst few rows are set aside.
        """
        rows = np.flatnonzero(~np.isnan(self.standard[:, support]).any(axis=1))
        standard = self.standard[:, support][rows]
        sds = self.sds[support]
        response = standard[:, 0]
        design = np.column_stack([standard[:, 1:], np.ones(len(rows))])
        rounding_variances = (self.rounding[:, support][rows] / sds) ** 2 / 3  # of a uniform error
        identity = np.eye(len(support))
        last_sound_rank = len(rows) - 1 - most_exceptions(len(rows))

        weights = np.ones(len(rows))
        for _ in range(REWEIGHTINGS):
            weighted = design * weights[:, None]
            covariance = np.linalg.inv(weighted.T @ design + 1e-13 * weights.sum() * identity)
            estimates = covariance @ (response @ weighted)
            slopes = estimates[:-1]  # the last is the intercept
            residuals = response - design @ estimates
            noise = rounding_variances[:, 0] + rounding_variances[:, 1:] @ slopes**2 + 1e-18
            squares = residuals**2 / noise
            worst_sound_square = np.partition(squares, last_sound_rank)[last_sound_rank]
            kept = squares <= worst_sound_square * 2 + 1e-6
            weights = kept / noise

        dispersion = squares[kept].sum() / max(kept.sum() - len(support), 1)
        slope_variances = abs(covariance.diagonal()[:-1]) * dispersion + 1e-15
        return Relation(
            support=support,
            coefficients=np.r_[-1, slopes] * sds[0] / sds,
            constant=0.0,
            errors=np.sqrt(np.r_[0, slope_variances]) * sds[0] / sds,
            excess=math.sqrt(dispersion),
            rows=rows,
            kept=kept,
            design=design,
            inverse=np.linalg.inv(design.T @ design + 1e-9 * identity),
            residuals=residuals,
        )


def terms_of(values: Floats, columns: Sequence[Column], measures: Sequence[Measure]) -> tuple[Terms, Terms]:
    """The plain terms and the logarithms.

    The first are numbers, dates in days, and two-level categories as 0 and 1. The second are of positive numbers.
    """
    raw = np.full(values.shape, np.nan)
    rounding = np.full(values.shape, 0.5)
    names = [name_of(column.name) for column in columns]
    for j, (column, measure) in enumerate(zip(columns, measures, strict=True)):
        if not column.levels:
            raw[:, j] = values[:, j] / unit_of(column)
            rounding[:, j] = measure.rounding(values[:, j]) / unit_of(column)
        elif len(column.levels) == 2:
            names[j], raw[:, j] = _indicator(names[j], column.levels, values[:, j])

    is_number = np.array([column.type in ("continuous", "integer") for column in columns])
    is_never_negative = ~(raw < 0).any(axis=0)
    is_often_positive = (raw > 0).sum(axis=0) > (raw == 0).sum(axis=0) / 4
    logs = np.where(is_number & is_never_negative & is_often_positive & (raw > 0), np.log(raw), np.nan)
    log_rounding = np.minimum(rounding / raw, 1)
    return _varying(raw, rounding, names, are_logs=False), _varying(logs, log_rounding, names, are_logs=True)


def simplest(terms: Terms, relation: Relation) -> tuple[str, Relation] | None:
    """The formula with the fewest digits that misses no more rows than a few slips would, and its relation."""
    formulas = {}
    for pivot in _pivots(terms, relation):
        if solved := _solved_for(pivot, terms, relation):
            text, _ = solved
            digits = sum(character.isdigit() for character in text)
            column = terms.columns[relation.support[pivot]]
            formulas[digits, -column, text] = solved  # of equals, that for the later column, which is often derived
    return formulas[min(formulas)] if formulas else None


def _indicator(name: str, levels: list[str], codes: Floats) -> tuple[str, Floats]:
    """A two-level category as a rule would count it, and its 0s and 1s. A level that means yes is the 1."""
    counted = 0 if levels[0].lower() in _AFFIRMATIVE else 1
    is_a_truth = {level.lower() for level in levels} == {"true", "false"}
    text = name if is_a_truth else f"({name} == {text_of(levels[counted])})"
    return text, codes if counted == 1 else 1 - codes


def _varying(raw: Floats, rounding: Floats, names: list[str], are_logs: bool) -> Terms:
    """The terms of those columns that have enough cells and are not constant."""
    counts = (~np.isnan(raw)).sum(axis=0)
    ranks = np.outer([0.02, 0.5, 0.98], counts).astype(int)
    low, median, high = np.take_along_axis(np.sort(raw, axis=0), ranks, axis=0)
    is_near = (abs(raw - median) <= FAR * (high - low)) | (high == low)
    centred = np.where(is_near, raw - median, np.nan)
    centred -= np.nansum(centred, axis=0) / counts
    sds = np.sqrt(np.nansum(centred**2, axis=0) / counts)
    usable = np.flatnonzero((counts >= FEWEST_CELLS) & (sds > 1e-12 * abs(median)) & np.isfinite(sds))
    return Terms(
        raw=raw[:, usable],
        standard=centred[:, usable] / sds[usable],
        rounding=rounding[:, usable],
        sds=sds[usable],
        columns=usable,
        names=np.array(names, object)[usable],
        are_logs=np.full(len(usable), are_logs),
    )


def _pivots(terms: Terms, relation: Relation) -> list[int]:
    """The places in the support of the terms that the relation might be solved for."""
    are_logs = terms.are_logs[relation.support]
    response = 0
    if are_logs.any() and not are_logs.all():
        return [response]
    sizes = abs(relation.coefficients)
    smallest_coefficient = int(sizes.argmin())
    most_varied = int((sizes * terms.sds[relation.support]).argmax())
    last_column = int(terms.columns[relation.support].argmax())
    return sorted({response, smallest_coefficient, most_varied, last_column})


def _solved_for(pivot: int, terms: Terms, relation: Relation) -> tuple[str, Relation] | None:
    """The relation with -1 for the pivot and the roundest other coefficients that fit, as text and as numbers."""
    support = relation.support
    rows = relation.rows[relation.kept]
    raw = terms.raw[rows][:, support]
    rounding = terms.rounding[rows][:, support]
    is_product = bool(terms.are_logs[support].all())

    scale = -relation.coefficients[pivot]
    estimates = relation.coefficients / scale
    errors = (relation.errors + abs(relation.coefficients) * relation.errors[pivot] / abs(scale)) / abs(scale)
    for coefficients in _round_powers(estimates) if is_product else _round_coefficients(estimates, errors):
        constants = _fitting_constants(-(raw @ coefficients), room=rounding @ abs(coefficients))
        if constants is None:
            continue
        written = [
            Term(terms.names[term], coefficient, terms.are_logs[term])
            for term, coefficient in zip(support, coefficients, strict=True)
        ]
        in_table_order = terms.columns[support].argsort()
        if is_product:
            factors = [written[place] for place in in_table_order if place != pivot]
            text, constant = write_product(written[pivot].name, factors, constants)
        else:
            text, constant = write_sum([written[place] for place in in_table_order], constants)
        return text, relation._replace(coefficients=coefficients, constant=constant)
    return None


def _round_powers(estimates: Floats) -> Iterator[Floats]:
    """The nearest whole numbers or halves, if they are near and none is zero or large."""
    halves = np.rint(2 * estimates) / 2
    if halves.all() and (abs(halves) <= GREATEST_POWER).all() and (abs(halves - estimates) < 0.1).all():
        yield halves


def _round_coefficients(estimates: Floats, errors: Floats) -> Iterator[Floats]:
    """Ever closer roundings, none of which moves a coefficient by more than a third."""
    for multiple in STANDARD_ERRORS:
        reach = np.minimum(multiple * errors + 1e-9 * abs(estimates), abs(estimates) / 3)
        lows = (estimates - reach).tolist()
        highs = (estimates + reach).tolist()
        yield np.array([shortest_between(low, high) for low, high in zip(lows, highs, strict=True)])


def _fitting_constants(by_row: Floats, room: Floats) -> tuple[float, float] | None:
    """The range of constants that suit all the rows, if any does.

    `by_row` is the constant that each row would have, and `room` how far rounding may have moved that.
    """
    median = float(np.median(by_row))
    round_off = 1e-7 * float(room.min()) + 1e-13 * float(abs(by_row).max())
    agree_exactly = (abs(by_row - median) > round_off).sum() <= most_exceptions(len(room))
    if agree_exactly:
        return median - round_off, median + round_off

    # It must be within every row's room, and near their mean, since rounding errors cancel.
    low = float((by_row - room).max()) - round_off
    high = float((by_row + room).min()) + round_off
    weights = room**-2 / (room**-2).sum()
    mean = float(by_row @ weights)
    if low <= 0 <= high and abs(mean) < HALVES_UP * float(room @ weights):
        return 0.0, 0.0
    margin_of_error = 2.5 * math.sqrt(weights**2 @ room**2)
    low = max(low, mean - margin_of_error)
    high = min(high, mean + margin_of_error)
    return (low, high) if low <= high else None
