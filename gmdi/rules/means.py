"""The best single row under the rules, and how sure each of its cells is."""

from collections.abc import Callable

import numpy as np

from gmdi.models.arrays import Bools, Floats
from gmdi.models.known import Known
from gmdi.models.posterior import CREDIBLE, MEAN, PREDICTIVE, PROBABILITY, SD, Estimates
from gmdi.rules.constraints import Formula, Skipped
from gmdi.rules.deduction import assuming
from gmdi.rules.domains import Domains
from gmdi.rules.measures import MOST_DIGITS
from gmdi.rules.projection import linearise
from gmdi.rules.rulebook import Rulebook
from gmdi.rules.settling import reconcile, settle

Estimator = Callable[[Known, Bools], Estimates]  # the model's, for the wanted gaps
SHARPER = 0.8  # of the model's own sd of a cell, below which that of an equality's other cells takes its place
ROUND_OFF = 1e-10  # of a number that is written in full, which arithmetic in another order may change
FARTHEST = 6  # sds, past which a curve has led the mean astray
ENDS = slice(CREDIBLE.start, PREDICTIVE.stop)


@np.errstate(all="ignore")
def obeying_means(
    book: Rulebook, domains: Domains, wanted: Bools, estimator: Estimator, atoms: dict[int, Floats]
) -> Estimates:
    """Rows of every column. A cell that may be blank has the figures that it would have if it were not."""
    is_ruled: Bools = np.isin(np.arange(len(book.columns)), book.ruled)
    asked = domains.open & (wanted | (is_ruled & (wanted & is_ruled).any(axis=1, keepdims=True)))
    estimates = estimator(book.evidence(domains), asked)
    for skip in book.skips:
        undecided = np.asarray((asked & domains.absent & ~book.mark_blanks(domains))[:, skip.blank].any(axis=1))
        if undecided.any():
            _answer_if_asked(book, domains, undecided, skip, estimator, estimates)
            _weigh_emptiness(book, domains, undecided & ~skip.is_answered(domains), skip, estimates, atoms)
    _set_fixed(domains, estimates)
    if not len(rows := np.flatnonzero((asked & is_ruled).any(axis=1))):
        estimates.values[book.mark_blanks(domains)] = np.nan
        return estimates
    part, figures = domains.take(rows), estimates.figures[rows]
    chances = {
        j: own[rows] * part.allowed[j] for j, own in estimates.shares.items() if is_ruled[j] and book.columns[j].levels
    }
    chances = {j: np.where(own.any(axis=1, keepdims=True), own, part.allowed[j]) for j, own in chances.items()}
    chances = {j: own / own.sum(axis=1, keepdims=True).clip(min=1e-300) for j, own in chances.items()}
    values, scales = (
        np.where(asked[rows] & is_ruled, figures[..., MEAN], estimates.values[rows]),
        figures[..., SD].copy(),
    )
    for j, own in chances.items():
        values[:, j], scales[:, j] = (
            (own[:, 1], np.sqrt(own.prod(axis=1))) if own.shape[1] == 2 else (own.argmax(axis=1), 0)
        )
    scales = np.nan_to_num(scales) + [
        1e-6 * book.space.measures[j].spread if ruled else 0 for j, ruled in enumerate(is_ruled)
    ]
    values = np.where(is_ruled, values.clip(part.lower, part.upper), values)
    reconcile(book, part, values, scales, part)
    for system in book.systems:
        _follow(list(system.values()), part, values, scales, figures)
    for column in (MEAN, *range(ENDS.start, ENDS.stop)):
        figures[..., column] = np.where(
            part.open, figures[..., column].clip(part.lower, part.upper), figures[..., column]
        )
    for j in (j for j in book.ruled if book.columns[j].type == "integer"):
        figures[:, j, PREDICTIVE] = np.where(
            part.open[:, [j]], np.rint(figures[:, j, PREDICTIVE]), figures[:, j, PREDICTIVE]
        )
    estimates.values[book.mark_blanks(domains)] = np.nan
    estimates.values[rows] = settled = settle(book, part, values, scales, chances)
    for j, own in chances.items():
        levels = np.where(np.isnan(settled[:, j]), own.argmax(axis=1), settled[:, j]).astype(int)
        estimates.shares[j][rows], figures[:, j, PROBABILITY] = own, own[np.arange(len(own)), levels]
    estimates.figures[rows] = figures
    return estimates


def _set_fixed(domains: Domains, estimates: Estimates) -> None:
    fixed = domains.gaps & ~domains.open
    for j in np.flatnonzero(fixed.any(axis=0)).tolist():
        rows, figures, levels = fixed[:, j], estimates.figures[:, j], domains.space.columns[j].levels
        value, rounding = domains.lower[rows, j], domains.rounding[rows, j]
        if j in domains.space.measures and domains.space.measures[j].digits == MOST_DIGITS:
            rounding = np.maximum(rounding, ROUND_OFF * (abs(value) + domains.space.measures[j].spread))
        if levels:
            shares = estimates.shares.setdefault(j, np.zeros((len(rows), len(levels))))
            figures[rows, PROBABILITY], shares[rows] = 1, value[:, None] == np.arange(len(levels))
        else:
            figures[rows, :PROBABILITY] = value[:, None] * [1, 0, 1, 1, 1, 1] + rounding[:, None] * [
                0,
                0.4,
                0,
                0,
                -1,
                1,
            ]


def _answer_if_asked(
    book: Rulebook, domains: Domains, rows: Bools, skip: Skipped, estimator: Estimator, estimates: Estimates
) -> None:
    part = assuming(book, domains, rows, skip, False)
    asked = part.open & np.isin(np.arange(len(book.columns)), skip.blank)
    own = estimator(book.evidence(part), asked)
    _set_fixed(part, own)
    for j in skip.blank:
        estimates.values[rows, j], estimates.figures[rows, j] = own.values[:, j], own.figures[:, j]
        if j in own.shares and j in estimates.shares:
            estimates.shares[j][rows] = own.shares[j]


def _weigh_emptiness(
    book: Rulebook, domains: Domains, rows: Bools, skip: Skipped, estimates: Estimates, atoms: dict[int, Floats]
) -> None:
    """That a row's answers are empty speaks for the levels under which they are blank."""
    part = assuming(book, domains, rows, skip, True)
    for j in skip.condition.columns & estimates.shares.keys() & atoms.keys():
        is_blank = (atoms[j] >= part.lower[:, j, None]) & (atoms[j] <= part.upper[:, j, None])
        is_blank &= part.allowed[j] if book.columns[j].levels else True
        shares = estimates.shares[j][rows] * np.where(is_blank, 1, skip.unanswered)
        estimates.shares[j][rows] = shares = shares / shares.sum(axis=1, keepdims=True).clip(min=1e-300)
        if not book.columns[j].levels:
            mean = shares @ atoms[j]
            moments = np.column_stack([mean, np.sqrt((shares * (atoms[j] - mean[:, None]) ** 2).sum(axis=1))])
            estimates.figures[rows, j, : SD + 1] = moments


@np.errstate(all="ignore")
def _follow(system: list[Formula], domains: Domains, values: Floats, scales: Floats, figures: Floats) -> None:
    """Make figures agree with equalities, in place.

    Each open cell is a sum of multiples of the others, so it can vary no more than they do together. A mean obeys a
    linear equality, but not a curved one.
    """
    active = np.column_stack([own.applies(domains) for own in system])
    columns, _, slopes, gains = linearise(system, active, domains, values, np.where(domains.open, scales, 0))
    own = np.where(domains.open[:, columns, None], np.nan_to_num(figures[:, columns]), 0)
    offsets, is_linear = own[..., ENDS] - own[..., [MEAN]], all(e.residual and e.residual.is_linear for e in system)
    has_no_figures = domains.open[:, columns] & np.isnan(figures[:, columns, SD])
    for place, j in enumerate(columns):
        rows = np.flatnonzero(gains[:, place].any(axis=1) & ~np.isnan(figures[:, j, MEAN]))
        multiples = np.vecmat(gains[rows, place], slopes[rows])
        multiples /= -multiples[:, [place]]
        multiples[:, place] = 0
        sd = np.vecdot(abs(multiples), own[rows, :, SD])
        ends = (
            np.vecmat(multiples.clip(min=0), offsets[rows])
            + np.vecmat(multiples.clip(max=0), offsets[rows])[:, [1, 0, 3, 2]]
        )
        is_sharper = (sd < SHARPER * figures[rows, j, SD]) & ~(multiples * has_no_figures[rows]).any(axis=1)
        is_sharper &= (sd > 0) | (not any(equality.is_rounded for equality in system))  # or rounding is all there is
        is_sharper &= abs(values[rows, j] - figures[rows, j, MEAN]) < FARTHEST * figures[rows, j, SD]
        mean = np.where(is_sharper | is_linear, values[rows, j], figures[rows, j, MEAN])
        moved = figures[rows, j, ENDS] + (mean - figures[rows, j, MEAN])[:, None] * [1, 1, 0, 0]
        figures[rows, j, ENDS] = np.where(is_sharper[:, None], mean[:, None] + ends, moved)
        figures[rows, j, MEAN], figures[rows, j, SD] = mean, np.where(is_sharper, sd, figures[rows, j, SD])
