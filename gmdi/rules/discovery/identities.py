"""Sums, products and changes of unit: null vectors of the columns, and of their logarithms.

Few rows may be complete in all the columns. So a roughly completed table proposes a few terms for each one, and the
rows that are complete in those decide. The terms of a relation are its support.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gmdi.models import dependence
from gmdi.models.arrays import Bools, Floats
from gmdi.models.rough_completion import rough_completion
from gmdi.rules.discovery.evidence import most_exceptions, needed
from gmdi.rules.discovery.formulas import Relation, Terms, simplest, terms_of
from gmdi.rules.measures import Measure
from gmdi.tables import Column

# Proposing a support. It may be generous, since every proposal is then tested.
SEARCHED_ROWS = 600  # or three for each column
UNEXPLAINED = 0.2  # the most of a column's variance that a rough regression may leave, for a closer look
F_TO_ENTER = 8  # in forward selection
MOST_TERMS = 64
LOGARITHM_SHARE = 0.995  # of a column's variance, that another's logarithm must explain

# Refining it.
REFINEMENTS = 4
ROWS_PER_TERM = 1.2  # with the spare rows, how many complete rows a support needs, so as not to fit them by force
SPARE_ROWS = 8
NEEDED_T = 3  # a term whose coefficient has a smaller t statistic is dropped
MOST_ADDED = 3  # terms, in one refinement
WITHIN_ROUNDING = 1.5  # residuals below this many times those of rounding are exact

# The most that rounding may be of what it blurs, beyond which a close fit would look the same.
COARSEST = 0.1
FINE = 0.01  # for weighted sums
FINEST = 0.002  # for products with roots, which mimic a mean


class Identity(NamedTuple):
    text: str
    columns: set[int]


def identities(values: Floats, columns: Sequence[Column], measures: Sequence[Measure]) -> Iterator[Identity]:
    plain, logs = terms_of(values, columns, measures)
    found: list[set[int]] = []
    for terms, supports in [(plain, _supports(plain)), (logs, _supports(logs)), _logarithms(plain, logs)]:
        for relation, related in _independent_relations(terms, supports):
            if related in found or not (written := simplest(terms, relation)):
                continue
            text, rounded_relation = written
            if _is_convincing(terms, rounded_relation):
                found.append(related)
                yield Identity(text, related)


def _independent_relations(terms: Terms, supports: list[list[int]]) -> Iterator[tuple[Relation, set[int]]]:
    """The exact relations near these supports that do not follow from earlier ones, each with its columns."""
    count = len(terms.columns)
    basis = np.empty((0, count))  # orthonormal, of the relations so far
    is_covered = np.zeros(count, bool)
    for support in supports:
        if is_covered[support[0]] or not (relation := _exact(terms, support)):
            continue
        is_covered[relation.support] = True
        vector = np.bincount(relation.support, relation.coefficients * terms.sds[relation.support], count)
        new_part = vector - basis.T @ (basis @ vector)
        related = set(terms.columns[relation.support].tolist())
        if new_part @ new_part > 1e-3 * vector @ vector and len(related) > 1:
            basis = np.vstack([basis, new_part / np.linalg.norm(new_part)])
            yield relation, related


def _supports(terms: Terms) -> list[list[int]]:
    """For each term that the others nearly fix, it and those that do, the most telling first."""
    count = len(terms.columns)
    if count < 2:
        return []
    fullest_first = np.argsort(np.isnan(terms.standard).sum(axis=1), kind="stable")
    completed = rough_completion(terms.standard[fullest_first[: max(SEARCHED_ROWS, 3 * count)]])
    completed -= completed.mean(axis=0)
    covariance = completed.T @ completed / len(completed) + 1e-9 * np.eye(count)
    unexplained = 1 / (np.linalg.inv(covariance).diagonal() * covariance.diagonal())
    targets = np.argsort(unexplained)[: np.count_nonzero(unexplained < UNEXPLAINED)].tolist()
    return [[target, *chosen] for target in targets if (chosen := _stepwise(covariance, target, len(completed)))]


def _logarithms(plain: Terms, logs: Terms) -> tuple[Terms, list[list[int]]]:
    """Both kinds of term together, and the pairs of which one may be the logarithm of the other."""
    is_close = dependence.by_line(plain.standard, logs.standard) > LOGARITHM_SHARE
    is_close &= plain.columns[:, None] != logs.columns
    both = Terms(*(np.concatenate(pair, axis=-1) for pair in zip(plain, logs, strict=True)))
    return both, [[i, len(plain.columns) + j] for i, j in np.argwhere(is_close).tolist()]


def _stepwise(covariance: Floats, target: int, rows: int) -> list[int]:
    """Forward selection, by a pivoted Cholesky factor. The chosen terms come by how much each adds to the others."""
    variances = covariance.diagonal().copy()  # these two are given the chosen terms
    with_target = covariance[target].copy()
    factor = np.zeros((min(MOST_TERMS, rows // 2), len(covariance)))
    chosen: list[int] = []
    for k in range(len(factor)):
        gains = np.where(variances > 1e-6, with_target**2 / variances, 0)
        gains[target] = 0
        best = int(gains.argmax())
        if variances[target] < 1e-7 or gains[best] * rows < min(F_TO_ENTER, 0.1 * rows) * variances[target]:
            break
        factor[k] = (covariance[best] - factor[:k, best] @ factor[:k]) / math.sqrt(variances[best])
        variances -= factor[k] ** 2
        with_target -= factor[k, target] * factor[k]
        chosen.append(best)
    if not chosen or variances[target] > UNEXPLAINED * covariance[target, target]:
        return []
    inverse = np.linalg.inv(covariance[chosen][:, chosen])
    contributions = (inverse @ covariance[target, chosen]) ** 2 / inverse.diagonal()
    return [chosen[k] for k in np.argsort(-contributions)]


def _exact(terms: Terms, support: list[int]) -> Relation | None:
    """The fewest terms near these that fix the first to within rounding, in all but a few of their complete rows."""
    seen = ~np.isnan(terms.standard)
    previous_excess = np.inf
    for _ in range(REFINEMENTS):
        support = _with_enough_rows(support, seen)
        if len(support) < 2:
            return None
        relation = terms.regress(support)
        is_exact = relation.excess < WITHIN_ROUNDING
        kept = np.array(support)[abs(relation.coefficients) > NEEDED_T * relation.errors].tolist()
        if is_exact and len(kept) < len(support):
            support = kept
            continue

        # Rows that were set aside as slips may instead show a term that is seldom other than zero.
        added = [] if is_exact and relation.kept.all() else _explaining(terms, relation)
        if is_exact and not (added and relation.excess < previous_excess / 2):
            return relation
        is_unchanged = not added and len(kept) == len(support)
        if is_unchanged or relation.excess > previous_excess / 1.5:  # it is coming no closer
            return None
        support = kept + added
        previous_excess = relation.excess
    return None


def _with_enough_rows(support: list[int], seen: Bools) -> list[int]:
    """As many of the first terms as enough rows are complete in."""
    complete_rows = np.logical_and.accumulate(seen[:, support], axis=1).sum(axis=0)
    return support[: np.count_nonzero(complete_rows >= ROWS_PER_TERM * np.arange(len(support)) + SPARE_ROWS)]


def _explaining(terms: Terms, relation: Relation) -> list[int]:
    """Further terms that account for much of what a regression leaves, in the rows that it set aside too."""
    design = relation.design
    seen = ~np.isnan(terms.standard[relation.rows])
    others = np.nan_to_num(terms.standard[relation.rows])
    others = (others - design @ (relation.inverse @ (design.T @ others))) * seen  # given the support
    squares = ((others**2).sum(axis=0) + 1e-6) * (relation.residuals**2 @ seen)
    shares = (relation.residuals @ others) ** 2 / squares
    shares[relation.support] = 0
    # A term must explain most of an exact relation's slips. Otherwise four standard errors are enough.
    least = 0.5 if relation.excess < WITHIN_ROUNDING else min(4**2 / len(design), 0.6)
    return [j for j in np.argsort(-np.nan_to_num(shares))[:MOST_ADDED].tolist() if shares[j] > least]


def _coarsest(terms: Terms, relation: Relation) -> float:
    """The more of a formula was chosen to suit the rows, the more finely it must hold."""
    sizes = abs(relation.coefficients)
    are_logs = terms.are_logs[relation.support]
    if are_logs.all():
        return COARSEST if len(sizes) == 2 or (sizes % 1 == 0).all() else FINEST
    if len(sizes) == 2 and not are_logs.any():
        # A number that is only moved, and rounded in the same way, must agree exactly.
        is_rounded_alike = np.ptp(terms.rounding[relation.rows][:, relation.support]) == 0
        return 0 if sizes.tolist() == [1, 1] and is_rounded_alike else COARSEST
    is_sum_or_mean = np.isin(sizes, [1, len(sizes) - 1]).all()
    is_total = len(set(np.sign(relation.coefficients))) == 1  # as of shares, which has a constant
    return COARSEST if is_sum_or_mean and (is_total or not relation.constant) else FINE


def _is_convincing(terms: Terms, relation: Relation) -> bool:
    """Whether it holds in far more rows than it would with a column shuffled, and every column counts."""
    support = relation.support
    rows = np.flatnonzero(~np.isnan(terms.raw[:, support]).any(axis=1))
    summands = terms.raw[rows][:, support] * relation.coefficients
    rounding = terms.rounding[rows][:, support]
    misses = summands.sum(axis=1) + relation.constant
    round_off = 1e-9 * abs(relation.coefficients * terms.sds[support]).min() + 1e-13 * abs(summands).max()

    holds: Bools = abs(misses) <= round_off
    if (~holds).sum() <= most_exceptions(len(rows)):
        tolerance = np.full(len(rows), round_off)
    else:
        tolerance = rounding @ abs(relation.coefficients)
        holds = abs(misses) <= tolerance + round_off
        variances = ((rounding * relation.coefficients) ** 2).sum(axis=1) / 3  # of uniform rounding errors
        is_noisier = (misses**2 / variances)[holds].mean() > 1 + 2.5 / math.sqrt(len(rows))
        is_too_coarse = np.sqrt(np.median(variances)) > _coarsest(terms, relation) * summands[holds].std(axis=0).max()
        if is_noisier or is_too_coarse:
            return False

    shuffled = summands[np.random.default_rng(0).permutation(len(rows))]
    broken = (abs(misses[:, None] - summands + shuffled) > tolerance[:, None])[holds].sum(axis=0)  # by each term
    # Coefficients that were fitted use up rows, and a row that is repeated does not test them again.
    is_simple = np.isin(abs(relation.coefficients), [1, 2]).all()
    tests = holds.sum() if is_simple else len(np.unique(summands[holds], axis=0)) - 2 * len(support)
    evidence = -tests * math.log(1 - broken.max() / (holds.sum() + 1))
    formulas = math.comb(len(terms.columns), len(support)) * 4.0 ** len(support)  # with coefficients of ±1 and ±2
    return bool(evidence > needed(formulas) and broken.min() > 0 and (~holds).sum() <= most_exceptions(broken.max()))
