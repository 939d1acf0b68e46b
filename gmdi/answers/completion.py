"""The one step that completes rows, as a mean or as a draw. Every filled, drawn and synthetic value comes from here.

An outlier among a row's cells is kept but not used, unless the rows are `given`, as those of a question are.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gmdi.answers.model import Model
from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.known import Known
from gmdi.models.mixture import Draw
from gmdi.models.posterior import CREDIBLE, MEAN, PREDICTIVE, Estimates
from gmdi.models.randomness import Purpose, stream
from gmdi.rules.deduction import deduce
from gmdi.rules.domains import Domains
from gmdi.rules.donors import donations
from gmdi.rules.draws import obeying_draws, settled
from gmdi.rules.means import obeying_means

Shifts = Mapping[int, float]  # by column: what is added to each drawn value, for a sensitivity analysis


class _Piece(NamedTuple):
    """Some of the rows that one posterior draw completes."""

    draw: Draw
    rows: Ints


def estimate(
    model: Model, known: Known, level: float | None = None, wanted: Bools | None = None, *, given: bool = False
) -> Estimates:
    """Each missing number as its posterior mean, and each missing category as its likeliest level. A blank stays NaN.

    `level` is that of the intervals, and `wanted` picks some of the gaps.
    """
    if wanted is None:
        wanted = np.isnan(known.values)
    donated = donations(model.book, known.values)
    if not donated:
        return _estimate(model, known, level, wanted, given)

    # A constant that its key never gave is estimated in the key's donor row, and is then known in the others.
    donor_rows = model.book.donor_rows
    of_donors = _estimate(model, Known(donor_rows), level, np.isnan(donor_rows), given)
    values = known.values.copy()
    for j, (recipients, donors) in donated.items():
        values[recipients, j] = of_donors.values[donors, j]
    estimates = _estimate(model, replace(known, values=values), level, wanted & np.isnan(values), given)
    for j, (recipients, donors) in donated.items():
        estimates.figures[recipients, j] = of_donors.figures[donors, j]
        if j in estimates.shares:
            estimates.shares[j][recipients] = of_donors.shares[j][donors]
    return estimates


def draw(
    model: Model, known: Known, draws: Sequence[Draw], shifts: Shifts | None = None, *, given: bool = False
) -> Floats:
    """Each draw's rows, one after another, with their gaps drawn and then shifted. A blank stays NaN."""
    shifts = shifts or {}
    all_rows = np.arange(len(known.values))
    pieces = [_Piece(posterior_draw, all_rows[posterior_draw.rows]) for posterior_draw in draws]
    if not model.book.constraints:
        stacked = known.take(np.concatenate([piece.rows for piece in pieces]))
        drawn = model.posterior.draw(model.evidence_of(known, given), draws)
        return _shifted(model, stacked, _with_gaps_filled(stacked.values, drawn), shifts)

    completed = []
    for batch in _batches(pieces, model.book.batch_rows):
        stacked = known.take(np.concatenate([piece.rows for piece in batch]))
        batch_draws = [piece.draw for piece in batch]
        draw_of_row = np.repeat(np.arange(len(batch)), [len(piece.rows) for piece in batch])
        if donated := donations(model.book, stacked.values):
            of_donors = _draw_donors(model, batch_draws, shifts)
            for j, (recipients, donors) in donated.items():
                stacked.values[recipients, j] = of_donors[draw_of_row[recipients], donors, j]
        completed.append(_draw_under_rules(model, stacked, draw_of_row, batch_draws, shifts, given))
    return np.concatenate(completed)


def shifted(model: Model, known: Known, drawn: Floats, shifts: Shifts) -> Floats:
    """Rows that `draw` gave with no shifts, once their gaps are shifted and the rules hold again."""
    if not shifts:
        return drawn
    values = _shifted(model, known, drawn.copy(), shifts)
    book = model.book
    if not book.constraints:
        return values
    for j, measure in book.space.measures.items():  # a shift may make a question apply that did not
        values[np.isnan(values[:, j]), j] = measure.typical
    batches = [
        settled(book, _deduce_despite_outliers(model, known.take(rows), False), values[rows], kept=list(shifts))
        for rows in book.batches(len(values))
    ]
    return np.concatenate(batches)


def _estimate(model: Model, known: Known, level: float | None, wanted: Bools, given: bool) -> Estimates:
    """`estimate`, with no regard to donors."""
    book = model.book
    with_shares = set(book.ruled)  # the rules need each level's probability, and so does the answer to a question
    if given:
        with_shares.update(np.flatnonzero(wanted.any(axis=0)).tolist())
    estimator = partial(_estimate_from_posterior, model, level=level, given=given, with_shares=with_shares)
    if not book.constraints:
        return estimator(known, wanted)

    atoms = {j: model.posterior.variables[j].atom_values for j in book.ruled if j < book.variables}
    batches = [
        obeying_means(book, _deduce_despite_outliers(model, known.take(rows), given), wanted[rows], estimator, atoms)
        for rows in book.batches(len(wanted))
    ]
    return Estimates(
        values=np.concatenate([batch.values for batch in batches]),
        figures=np.concatenate([batch.figures for batch in batches]),
        shares={j: np.concatenate([batch.shares[j] for batch in batches]) for j in batches[0].shares},
    )


def _estimate_from_posterior(
    model: Model, known: Known, wanted: Bools, *, level: float | None, given: bool, with_shares: set[int]
) -> Estimates:
    """The posterior's estimates, kept within the cells' bounds, in rows that have their identifiers too."""
    variables = len(model.posterior.variables)
    estimates = model.posterior.estimate(model.evidence_of(known, given), wanted[:, :variables], level, with_shares)
    figures = estimates.figures
    if identifiers := known.values.shape[1] - variables:
        figures = np.pad(figures, [(0, 0), (0, identifiers), (0, 0)])
    for j, bounds in known.bounds.items():
        lower, upper = bounds.T
        figures[:, j, MEAN] = figures[:, j, MEAN].clip(lower, upper)
        for interval in (CREDIBLE, PREDICTIVE):
            figures[:, j, interval] = figures[:, j, interval].clip(lower[:, None], upper[:, None])
    values = _within_bounds(known, _with_gaps_filled(known.values, estimates.values))
    return Estimates(values, figures, estimates.shares)


def _draw_under_rules(
    model: Model, known: Known, draw_of_row: Ints, draws: Sequence[Draw], shifts: Shifts, given: bool
) -> Floats:
    """The rows, each completed by the one of `draws` that `draw_of_row` names."""
    book = model.book
    domains = _deduce_despite_outliers(model, known, given)
    values = domains.lower.copy()
    rows = np.flatnonzero(domains.open.any(axis=1))
    if len(rows):
        open_rows = domains.take(rows)
        evidence = model.evidence_of(book.evidence(open_rows), given)

        def sampler(candidate_rows: Ints, candidate_draws: Sequence[Draw]) -> Floats:
            return model.posterior.draw(evidence.take(candidate_rows), candidate_draws)

        values[rows] = obeying_draws(book, open_rows, draw_of_row[rows], draws, sampler)
    return settled(book, domains, _shifted(model, known, values, shifts), kept=list(shifts))


def _draw_donors(model: Model, draws: Sequence[Draw], shifts: Shifts) -> Floats:
    """(draws, donors, columns). They have random numbers of their own, so they are the same for any recipients."""
    donor_rows = model.book.donor_rows
    numbers = [posterior_draw.number for posterior_draw in draws]
    donor_draws = [Draw(number, stream(model.report.seed, Purpose.ANCHORS, number)) for number in numbers]
    stacked = Known(np.tile(donor_rows, (len(draws), 1)))
    draw_of_row = np.repeat(np.arange(len(draws)), len(donor_rows))
    drawn = _draw_under_rules(model, stacked, draw_of_row, donor_draws, shifts, given=False)
    return drawn.reshape(len(draws), *donor_rows.shape)


def _deduce_despite_outliers(model: Model, known: Known, given: bool) -> Domains:
    """What the rules say of the gaps. An outlier counts under them, unless they cannot hold with it."""
    book = model.book
    domains = deduce(book, known)
    rows = np.flatnonzero(domains.conflict)
    if given or not len(rows):
        return domains

    conflicting = known.take(rows)
    is_unused = np.isnan(model.evidence_of(conflicting, False).values)
    is_outlier = np.zeros(conflicting.values.shape, bool)
    is_outlier[:, : book.variables] = is_unused & ~np.isnan(conflicting.values[:, : book.variables])
    retried = deduce(book, replace(conflicting, values=np.where(is_outlier, np.nan, conflicting.values)))

    # The outliers go back as the observed cells that they are, so the rules that they broke stay excused.
    retried.lower[is_outlier] = conflicting.values[is_outlier]
    retried.upper[is_outlier] = conflicting.values[is_outlier]
    retried.gaps[is_outlier] = False
    retried.empty[is_outlier] = False
    retried.excused |= domains.excused[rows]
    domains.put(rows, retried)
    return domains


def _with_gaps_filled(values: Floats, filled: Floats) -> Floats:
    """The rows with their gaps taken from `filled`, which lacks the identifiers."""
    result = values.copy()
    variables = result[:, : filled.shape[1]]
    np.copyto(variables, filled, where=np.isnan(variables))
    return result


def _within_bounds(known: Known, values: Floats) -> Floats:
    """The values, clipped in place to the bounds of their cells."""
    for j, bounds in known.bounds.items():
        values[:, j] = values[:, j].clip(*bounds.T)
    return values


def _shifted(model: Model, known: Known, values: Floats, shifts: Shifts) -> Floats:
    """The values, with those of the gaps shifted in place as far as their column's and their cell's bounds allow."""
    for j, delta in shifts.items():
        lower, upper = model.declared[model.modelled[j].name].bounds
        if model.modelled[j].type == "integer":
            lower, upper = np.ceil(lower), np.floor(upper)
        gaps = np.isnan(known.values[:, j])
        values[gaps, j] = np.clip(values[gaps, j] + delta, lower, upper)
    return _within_bounds(known, values)


def _batches(pieces: Sequence[_Piece], most_rows: int) -> Iterator[list[_Piece]]:
    """The pieces, cut and gathered into batches. A draw is cut in the same places whatever other draws there are."""
    batch: list[_Piece] = []
    rows_in_batch = 0
    for piece in pieces:
        for rows in np.split(piece.rows, range(most_rows, len(piece.rows), most_rows)):
            if rows_in_batch + len(rows) > most_rows:
                yield batch
                batch = []
                rows_in_batch = 0
            batch.append(_Piece(piece.draw, rows))
            rows_in_batch += len(rows)
    yield batch
