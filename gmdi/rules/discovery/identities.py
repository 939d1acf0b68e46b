"""Sums, products and changes of unit: null vectors of the columns, and of their logarithms.

Few rows may be complete in all the columns. So a roughly completed table proposes a few columns for each one, and the
rows that are complete in those decide.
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

SEARCHED_ROWS = 600  # or three for each column
UNEXPLAINED = 0.2  # the most of a column's variance that a rough regression may leave, for a closer look
MOST_TERMS = 64
SPARE_ROWS = 8
COARSEST = 0.1  # the most that rounding may be of what it blurs, beyond which a close fit would look the same
FINE, FINEST = 0.01, 0.002  # the same for weighted sums, and for products with roots, which mimic a mean


class Identity(NamedTuple):
    text: str
    columns: set[int]


def identities(values: Floats, columns: Sequence[Column], measures: Sequence[Measure]) -> Iterator[Identity]:
    plain, logs = terms_of(values, columns, measures)
    found: list[set[int]] = []
    for terms, proposals in [(plain, _supports(plain)), (logs, _supports(logs)), _logarithms(plain, logs)]:
        basis, covered = np.empty((0, len(terms.columns))), np.zeros(len(terms.columns), bool)
        for support in proposals:
            if covered[support[0]] or not (relation := _exact(terms, support)):
                continue
            vector = np.bincount(relation.support, relation.coefficients * terms.sds[relation.support], len(covered))
            rest, own = vector - basis.T @ (basis @ vector), set(terms.columns[relation.support].tolist())
            covered[relation.support] = True
            if rest @ rest > 1e-3 * vector @ vector and len(own) > 1:
                basis = np.vstack([basis, rest / np.linalg.norm(rest)])
                written = None if own in found else simplest(terms, relation)
                if written and _is_convincing(terms, written[1]):
                    found.append(own)
                    yield Identity(written[0], own)


def _supports(terms: Terms) -> Iterator[list[int]]:
    """For each term that the others nearly fix, it and those that do, the most telling first."""
    if len(terms.columns) < 2:
        return
    gaps = np.isnan(terms.standard)
    rows = np.argsort(gaps.sum(axis=1), kind="stable")[: max(SEARCHED_ROWS, 3 * gaps.shape[1])]
    gram, unexplained = _rough_covariance(terms.standard[rows])
    for target in np.argsort(unexplained)[: np.count_nonzero(unexplained < UNEXPLAINED)].tolist():
        if chosen := _stepwise(gram, target, len(rows)):
            yield [target, *chosen]


def _logarithms(plain: Terms, logs: Terms) -> tuple[Terms, list[list[int]]]:
    """Pairs of which one may be the logarithm of the other."""
    is_close = (dependence.by_line(plain.standard, logs.standard) > 0.995) & (plain.columns[:, None] != logs.columns)
    both = Terms(*(np.concatenate(pair, axis=-1) for pair in zip(plain, logs, strict=True)))
    return both, [[i, len(plain.columns) + j] for i, j in np.argwhere(is_close).tolist()]


def _rough_covariance(z: Floats) -> tuple[Floats, Floats]:
    """That of the rows with each gap at its regression on the rest, and the share that each regression leaves."""
    x = rough_completion(z)
    x -= x.mean(axis=0)
    gram = x.T @ x / len(x) + 1e-9 * np.eye(x.shape[1])
    return gram, 1 / (np.linalg.inv(gram).diagonal() * gram.diagonal())


def _stepwise(gram: Floats, target: int, rows: int) -> list[int]:
    """Forward selection, and then the chosen terms by how much each adds to the others."""
    variances, links, chosen = gram.diagonal().copy(), gram[target].copy(), list[int]()
    factor = np.zeros((min(MOST_TERMS, rows // 2), len(gram)))
    for k in range(len(factor)):
        gains = np.where(variances > 1e-6, links**2 / variances, 0)
        gains[target] = 0
        best = int(gains.argmax())
        if variances[target] < 1e-7 or gains[best] * rows < min(8, 0.1 * rows) * variances[target]:
            break
        factor[k] = (gram[best] - factor[:k, best] @ factor[:k]) / math.sqrt(variances[best])
        variances, links = variances - factor[k] ** 2, links - factor[k, target] * factor[k]
        chosen.append(best)
    if not chosen or variances[target] > UNEXPLAINED * gram[target, target]:
        return []
    inverse = np.linalg.inv(gram[chosen][:, chosen])
    return [chosen[k] for k in np.argsort(-((inverse @ gram[target, chosen]) ** 2) / inverse.diagonal())]


def _exact(terms: Terms, support: list[int]) -> Relation | None:
    """The fewest terms near these that fix the first to within rounding, in all but a few of their complete rows."""
    seen, before = ~np.isnan(terms.standard), np.inf
    for _ in range(4):
        counts = np.logical_and.accumulate(seen[:, support], axis=1).sum(axis=0)
        support = support[: np.count_nonzero(counts >= 1.2 * np.arange(len(support)) + SPARE_ROWS)]
        if len(support) < 2:
            return None
        relation = terms.regress(support)
        is_needed = abs(relation.coefficients) > 3 * relation.errors
        kept = np.array(support)[is_needed].tolist()
        if relation.excess < 1.5 and len(kept) < len(support):
            support = kept
            continue
        more = _explaining(terms, relation) if relation.excess >= 1.5 or not relation.kept.all() else []
        if relation.excess < 1.5 and not (more and relation.excess < before / 2):
            return relation
        if (not more and len(kept) == len(support)) or relation.excess > before / 1.5:
            return None
        support, before = kept + more, relation.excess
    return None


def _explaining(terms: Terms, relation: Relation) -> list[int]:
    """Further terms that account for much of what a regression leaves, in the rows that it set aside too."""
    others, x = terms.standard[relation.rows], relation.design
    seen, others = ~np.isnan(others), np.nan_to_num(others)
    others = (others - x @ (relation.inverse @ (x.T @ others))) * seen
    shares = (relation.residuals @ others) ** 2 / (((others**2).sum(axis=0) + 1e-6) * (relation.residuals**2 @ seen))
    shares[relation.support] = 0
    least = 0.5 if relation.excess < 1.5 else min(16 / len(x), 0.6)
    return [j for j in np.argsort(-np.nan_to_num(shares))[:3].tolist() if shares[j] > least]


def _coarsest(terms: Terms, relation: Relation) -> float:
    """The more of a formula was chosen to suit the rows, the more finely it must hold."""
    sizes, are_logs = abs(relation.coefficients), terms.are_logs[relation.support]
    if (
        sizes.tolist() == [1, 1]
        and not are_logs.any()
        and np.ptp(terms.rounding[relation.rows][:, relation.support]) == 0
    ):
        return 0  # a number that is only moved is rounded in the same way
    if are_logs.all():
        return COARSEST if len(sizes) == 2 or (sizes % 1 == 0).all() else FINEST
    is_total = len(set(np.sign(relation.coefficients))) == 1  # as of shares, which has a constant
    is_plain = np.isin(sizes, [1, len(sizes) - 1]).all() and (is_total or not relation.constant)
    return COARSEST if is_plain or (len(sizes) == 2 and not are_logs.any()) else FINE


def _is_convincing(terms: Terms, relation: Relation) -> bool:
    """Whether it holds in far more rows than it would with a column shuffled, and every column counts."""
    rows = np.flatnonzero(~np.isnan(terms.raw[:, relation.support]).any(axis=1))
    parts = terms.raw[rows][:, relation.support] * relation.coefficients
    misses, room = (
        parts.sum(axis=1) + relation.constant,
        terms.rounding[rows][:, relation.support] @ abs(relation.coefficients),
    )
    tiny = 1e-9 * abs(relation.coefficients * terms.sds[relation.support]).min() + 1e-13 * abs(parts).max()
    holds: Bools = abs(misses) <= tiny
    if (~holds).sum() <= most_exceptions(len(rows)):
        room = np.full(len(rows), tiny)
    else:
        holds = abs(misses) <= room + tiny
        blur = ((terms.rounding[rows][:, relation.support] * relation.coefficients) ** 2).sum(axis=1) / 3
        is_noisier = (misses**2 / blur)[holds].mean() > 1 + 2.5 / math.sqrt(len(rows))
        if is_noisier or np.sqrt(np.median(blur)) > _coarsest(terms, relation) * parts[holds].std(axis=0).max():
            return False
    shuffled = parts[np.random.default_rng(0).permutation(len(rows))]
    broken = (abs(misses[:, None] - parts + shuffled) > room[:, None])[holds].sum(axis=0)
    is_simple = np.isin(abs(relation.coefficients), [1, 2]).all()
    count = holds.sum() if is_simple else len(np.unique(parts[holds], axis=0)) - 2 * len(relation.support)
    evidence = -count * math.log(1 - broken.max() / (holds.sum() + 1))
    is_enough = evidence > needed(math.comb(len(terms.columns), len(relation.support)) * 4.0 ** len(relation.support))
    return bool(is_enough and broken.min() > 0 and (~holds).sum() <= most_exceptions(broken.max()))
