"""The best single row under the rules.

The model estimates each open cell within the bounds that deduction left. The means then move as little as makes the
equalities hold, each in proportion to its uncertainty, and are rounded in a way that keeps to every rule.
"""

from collections.abc import Callable, Mapping

import numpy as np

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.known import Known
from gmdi.models.posterior import MEAN, PROBABILITY, SD, Estimates
from gmdi.rules.constraints import Skipped
from gmdi.rules.deduction import assuming
from gmdi.rules.domains import Domains
from gmdi.rules.figures import agree_with_equalities, describe_fixed_cells, keep_within_domains
from gmdi.rules.rulebook import Rulebook
from gmdi.rules.settling import reconcile, settle

Estimator = Callable[[Known, Bools], Estimates]  # estimates the wanted gaps from the model
LEAST_SCALE = 1e-6  # of a column's spread, so that a cell of which the model is sure can still move


@np.errstate(all="ignore")
def obeying_means(
    book: Rulebook, domains: Domains, wanted: Bools, estimator: Estimator, atoms: Mapping[int, Floats]
) -> Estimates:
    """Estimates of the `wanted` gaps. A blank is NaN, with the figures that it would have if it were not blank.

    `atoms` has the values to which each column's shares belong.
    """
    # Cells under rules depend on one another, so a row that wants one of them needs them all.
    is_ruled: Bools = np.isin(np.arange(len(book.columns)), book.ruled)
    wants_a_ruled_cell = (wanted & is_ruled).any(axis=1, keepdims=True)
    needed = domains.open & (wanted | (is_ruled & wants_a_ruled_cell))
    estimates = estimator(book.evidence(domains), needed)

    for skip in book.skips:
        may_be_blank = domains.absent
        is_blank = book.mark_blanks(domains)
        is_undecided = np.asarray((needed & may_be_blank & ~is_blank)[:, skip.blank].any(axis=1))
        if is_undecided.any():
            _estimate_as_if_asked(book, domains, is_undecided, skip, estimator, estimates)
            _weigh_empty_answers(book, domains, is_undecided & ~skip.is_answered(domains), skip, estimates, atoms)
    describe_fixed_cells(domains, estimates)

    rows = np.flatnonzero((needed & is_ruled).any(axis=1))
    open_rows = domains.take(rows)
    means = np.where(needed[rows] & is_ruled, estimates.figures[rows, :, MEAN], estimates.values[rows])
    estimates.values[book.mark_blanks(domains)] = np.nan
    if len(rows):
        _make_obey(book, open_rows, means, estimates, rows)
    return estimates


def _make_obey(book: Rulebook, domains: Domains, means: Floats, estimates: Estimates, rows: Ints) -> None:
    """Replace some rows of the estimates with ones that obey. `domains` and `means` have only those rows."""
    figures = estimates.figures[rows]
    probabilities = {
        j: _among_allowed(shares[rows], domains.allowed[j])
        for j, shares in estimates.shares.items()
        if j in book.ruled and book.columns[j].levels
    }
    values, scales = _starting_point(book, domains, means, figures[..., SD], probabilities)
    reconcile(book, domains, values, scales, judged_by=domains)
    for system in book.systems:
        agree_with_equalities(list(system.values()), domains, values, scales, figures)
    keep_within_domains(domains, figures)

    settled = settle(book, domains, values, scales, probabilities)
    for j, levels in probabilities.items():
        is_blank = np.isnan(settled[:, j])
        chosen = np.where(is_blank, levels.argmax(axis=1), settled[:, j]).astype(int)
        figures[:, j, PROBABILITY] = levels[np.arange(len(rows)), chosen]
        estimates.shares[j][rows] = levels
    estimates.values[rows] = settled
    estimates.figures[rows] = figures


def _starting_point(
    book: Rulebook, domains: Domains, means: Floats, sds: Floats, probabilities: Mapping[int, Floats]
) -> tuple[Floats, Floats]:
    """Each cell as a number within its domain, and how readily it moves."""
    values = means.copy()
    scales = np.nan_to_num(sds)
    for j, levels in probabilities.items():
        if levels.shape[1] == 2:  # the mean and the sd of a Bernoulli variable
            values[:, j] = levels[:, 1]
            scales[:, j] = np.nan_to_num(np.sqrt(levels.prod(axis=1)))
        else:
            values[:, j] = levels.argmax(axis=1)
            scales[:, j] = 0
    for j, measure in book.space.measures.items():
        values[:, j] = values[:, j].clip(domains.lower[:, j], domains.upper[:, j])
        scales[:, j] += LEAST_SCALE * measure.spread
    return values, scales


def _among_allowed(shares: Floats, allowed: Bools) -> Floats:
    """(rows, levels) probabilities given that the level is allowed. If the model gives those none, they are even."""
    weights = shares * allowed
    has_any = weights.any(axis=1, keepdims=True)
    return _normalised(np.where(has_any, weights, allowed))


def _normalised(weights: Floats) -> Floats:
    return np.asarray(weights / weights.sum(axis=1, keepdims=True).clip(min=1e-300))


def _estimate_as_if_asked(
    book: Rulebook, domains: Domains, rows: Bools, skip: Skipped, estimator: Estimator, estimates: Estimates
) -> None:
    """Replace some rows' estimates of a skip's answers with those given that its questions were asked."""
    asked = assuming(book, domains, rows, skip, is_skipped=False)
    is_an_answer = np.isin(np.arange(len(book.columns)), skip.blank)
    answers = estimator(book.evidence(asked), asked.open & is_an_answer)
    describe_fixed_cells(asked, answers)
    for j in skip.blank:
        estimates.values[rows, j] = answers.values[:, j]
        estimates.figures[rows, j] = answers.figures[:, j]
        if j in answers.shares and j in estimates.shares:
            estimates.shares[j][rows] = answers.shares[j]


def _weigh_empty_answers(
    book: Rulebook, domains: Domains, rows: Bools, skip: Skipped, estimates: Estimates, atoms: Mapping[int, Floats]
) -> None:
    """Update the columns of a skip's condition by Bayes' rule, in some rows that have no answer.

    No answer is certain under a value that skips the questions, and has the chance `unanswered` under any other.
    """
    skipped = assuming(book, domains, rows, skip, is_skipped=True)
    for j in skip.condition.columns & estimates.shares.keys() & atoms.keys():
        is_category = bool(book.columns[j].levels)
        value_skips = (atoms[j] >= skipped.lower[:, j, None]) & (atoms[j] <= skipped.upper[:, j, None])
        if is_category:
            value_skips &= skipped.allowed[j]
        likelihoods = np.where(value_skips, 1, skip.unanswered)
        shares = _normalised(estimates.shares[j][rows] * likelihoods)
        estimates.shares[j][rows] = shares
        if not is_category:
            mean = shares @ atoms[j]
            variance = (shares * (atoms[j] - mean[:, None]) ** 2).sum(axis=1)
            estimates.figures[rows, j, MEAN] = mean
            estimates.figures[rows, j, SD] = np.sqrt(variance)
