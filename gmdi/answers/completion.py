"""The one step that completes rows, as a mean or as a draw. Every filled, drawn and synthetic value comes from here."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from gmdi.answers.model import Model
from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.known import Known
from gmdi.models.mixture import Draw
from gmdi.models.posterior import MEAN, PROBABILITY, SD, Estimates
from gmdi.models.randomness import Purpose, stream
from gmdi.rules.deduction import deduce
from gmdi.rules.domains import Domains
from gmdi.rules.draws import obeying_draws, settled
from gmdi.rules.means import obeying_means


def estimate(
    model: Model, known: Known, level: float | None = None, wanted: Bools | None = None, *, given: bool = False
) -> Estimates:
    """Each missing number as its posterior mean, and each missing category as its likeliest level. A blank stays NaN.

    `level` is that of the intervals, and `wanted` picks some of the gaps. An outlier is kept but not used, unless the
    rows are `given`.
    """
    wanted = np.isnan(known.values) if wanted is None else wanted
    sources = model.book.anchored(known.values)
    if not sources:
        return _estimate(model, known, level, wanted, given)
    anchors, values = model.book.anchors, known.values.copy()
    theirs = _estimate(model, Known(anchors), level, np.isnan(anchors), given)
    for j, (rows, places) in sources.items():
        values[rows, j] = theirs.values[places, j]
    result = _estimate(model, replace(known, values=values), level, wanted & np.isnan(values), given)
    for j, (rows, places) in sources.items():
        result.figures[rows, j] = theirs.figures[places, j]
        if j in result.shares:
            result.shares[j][rows] = theirs.shares[j][places]
    return result


def draw(
    model: Model, known: Known, draws: Sequence[Draw], shifts: Mapping[int, float] | None = None, *, given: bool = False
) -> Floats:
    """Each draw's rows, one after another, with their gaps drawn and then shifted. A blank stays NaN."""
    rows = [np.arange(len(known.values))[own.rows] for own in draws]
    if not model.book.constraints:
        copies = known.take(np.concatenate(rows))
        drawn = model.posterior.draw(model.evidence_of(known, given), draws)
        return _shifted(model, copies, _widened(copies.values, drawn), shifts or {})
    parts = []
    for batch in _batches(rows, model.book.batch_rows):
        own = [draws[place] for place, _ in batch]
        owners = np.repeat(np.arange(len(batch)), [len(some) for _, some in batch])
        copies = known.take(np.concatenate([some for _, some in batch]))
        for j, (gaps, places) in model.book.anchored(copies.values).items():
            copies.values[gaps, j] = _drawn_anchors(model, own, shifts or {})[owners[gaps], places, j]
        parts.append(_draw_obeying(model, copies, owners, own, shifts or {}, given))
    return np.concatenate(parts)


def _estimate(model: Model, known: Known, level: float | None, wanted: Bools, given: bool) -> Estimates:
    book, variables = model.book, model.posterior.variables
    kept = {*book.ruled, *(np.flatnonzero(wanted.any(axis=0)).tolist() if given else ())}

    def estimator(evidence: Known, asked: Bools) -> Estimates:
        own = model.posterior.estimate(model.evidence_of(evidence, given), asked[:, : len(variables)], level, kept)
        more = [(0, 0), (0, evidence.values.shape[1] - len(variables)), (0, 0)]
        figures = np.pad(own.figures, more) if more[1][1] else own.figures
        for j, bounds in evidence.bounds.items():
            for place in set(range(MEAN, PROBABILITY)) - {SD}:
                figures[:, j, place] = figures[:, j, place].clip(*bounds.T)
        return Estimates(_within(evidence, _widened(evidence.values, own.values)), figures, own.shares)

    if not book.constraints:
        return estimator(known, wanted)
    atoms, size = {j: variables[j].atom_values for j in book.ruled if j < len(variables)}, model.book.batch_rows
    batches = (slice(first, first + size) for first in range(0, max(len(wanted), 1), size))
    parts = [obeying_means(book, _deduced(model, known.take(b), given), wanted[b], estimator, atoms) for b in batches]
    values, figures, shares = zip(*parts, strict=True)
    joined = {j: np.concatenate([own[j] for own in shares]) for j in shares[0]}
    return Estimates(np.concatenate(values), np.concatenate(figures), joined)


def _draw_obeying(
    model: Model, known: Known, owners: Ints, draws: Sequence[Draw], shifts: Mapping[int, float], given: bool
) -> Floats:
    book, domains = model.book, _deduced(model, known, given)
    rows, values = np.flatnonzero(domains.open.any(axis=1)), domains.lower.copy()
    if len(rows):
        part = domains.take(rows)
        evidence = model.evidence_of(book.evidence(part), given)
        values[rows] = obeying_draws(
            book, part, owners[rows], draws, lambda some, own: model.posterior.draw(evidence.take(some), own)
        )
    return settled(book, domains, _shifted(model, known, values, shifts), list(shifts))


def _drawn_anchors(model: Model, draws: Sequence[Draw], shifts: Mapping[int, float]) -> Floats:
    """(draws, anchors, columns), which are the same whatever rows are being completed."""
    anchors, seed = model.book.anchors, model.report.seed
    own = [Draw(each.number, stream(seed, Purpose.ANCHORS, each.number)) for each in draws]
    copies, owners = Known(np.tile(anchors, (len(own), 1))), np.repeat(np.arange(len(own)), len(anchors))
    return _draw_obeying(model, copies, owners, own, shifts, False).reshape(len(own), *anchors.shape)


def _deduced(model: Model, known: Known, given: bool) -> Domains:
    """An outlier counts under the rules, unless they cannot hold with it."""
    domains = deduce(model.book, known)
    if not given and len(rows := np.flatnonzero(domains.conflict)):
        own = known.take(rows)
        is_outlier = ~np.isnan(own.values)
        is_outlier[:, model.book.variables :] = False
        is_outlier[:, : model.book.variables] &= np.isnan(model.evidence_of(own, False).values)
        again = deduce(model.book, replace(own, values=np.where(is_outlier, np.nan, own.values)))
        again.lower[is_outlier] = again.upper[is_outlier] = own.values[is_outlier]
        again.gaps[is_outlier] = again.empty[is_outlier] = False
        again.excused |= domains.excused[rows]
        domains.put(rows, again)
    return domains


def _widened(values: Floats, filled: Floats) -> Floats:
    """Rows with their gaps taken from `filled`, which lacks the identifiers."""
    result, own = values.copy(), values[:, : filled.shape[1]]
    result[:, : filled.shape[1]] = np.where(np.isnan(own), filled, own)
    return result


def _within(known: Known, values: Floats) -> Floats:
    for j, bounds in known.bounds.items():
        values[:, j] = values[:, j].clip(*bounds.T)
    return values


def _shifted(model: Model, known: Known, values: Floats, shifts: Mapping[int, float]) -> Floats:
    for j, delta in shifts.items():
        column, gaps = model.modelled[j], np.isnan(known.values[:, j])
        lower, upper = model.declared[column.name].bounds
        ends = (np.ceil(lower), np.floor(upper)) if column.type == "integer" else (lower, upper)
        values[gaps, j] = np.clip(values[gaps, j] + delta, *ends)
    return _within(known, values)


def _batches(rows: Sequence[Ints], size: int) -> Iterator[list[tuple[int, Ints]]]:
    """Draws with some of their rows. A draw is cut in the same places whatever other draws there are."""
    batch: list[tuple[int, Ints]] = []
    for place, own in enumerate(rows):
        for some in np.split(own, range(size, len(own), size)):
            if sum(len(each) for _, each in batch) + len(some) > size:
                yield batch
                batch = []
            batch.append((place, some))
    yield batch
