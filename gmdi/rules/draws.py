"""Rows drawn from the model given the rules, by rejection.

A candidate is drawn within the bounds that deduction left. Each equality's derived cell is then worked out from the
others, and the candidate is rejected if it breaks any other rule. Where the derived cell is known, the equality is a
condition on the others: the closest of several candidates is kept, and its small miss is shared among them.
"""

from collections.abc import Callable, Sequence

import numpy as np

from gmdi.models.arrays import Floats, Ints
from gmdi.models.mixture import Draw
from gmdi.rules.constraints import Formula
from gmdi.rules.domains import Domains
from gmdi.rules.rulebook import Rulebook
from gmdi.rules.settling import reconcile, settle

Sampler = Callable[[Ints, Sequence[Draw]], Floats]  # the model's, for some of the rows
CANDIDATES, MOST_ROUNDS = 8, 24  # after a first round of one. A row that none suits takes the nearest values that do
CLOSE = 0.02  # in spreads: a miss for which it is not worth drawing again
UNLIKELY, BROKEN = 1e6, 1e9  # in place of a miss
DERIVED = 1e4  # times as readily as other cells does a derived one move


def obeying_draws(book: Rulebook, domains: Domains, owners: Ints, draws: Sequence[Draw], sampler: Sampler) -> Floats:
    """`owners` (rows,) is the place of each row's draw, ascending. Blanks are not yet NaN."""
    best, misses, rows = domains.lower.copy(), np.full(len(owners), np.inf), np.arange(len(owners))
    for round in range(MOST_ROUNDS + 1):
        tries = CANDIDATES if round else 1
        repeated = np.repeat(rows, tries)
        ends = np.searchsorted(owners[repeated], np.arange(len(draws) + 1)).tolist()
        own = [d._replace(rows=slice(a, b)) for d, a, b in zip(draws, ends, ends[1:], strict=False) if a < b]
        part, drawn = domains.take(repeated), sampler(repeated, own)
        values = np.where(part.open, np.pad(drawn, [(0, 0), (0, len(book.columns) - book.variables)]), part.lower)
        values, miss = _judged(book, part, values, own)
        miss = np.maximum(miss, CLOSE).reshape(len(rows), tries)
        chosen = np.arange(len(rows)) * tries + miss.argmin(axis=1)
        is_better = miss.min(axis=1) < misses[rows]
        best[rows[is_better]], misses[rows[is_better]] = values[chosen[is_better]], miss.min(axis=1)[is_better]
        if not len(rows := rows[misses[rows] > (UNLIKELY / 2 if round else CLOSE)]):
            break
    return best


def settled(book: Rulebook, domains: Domains, values: Floats, kept: Sequence[int] = ()) -> Floats:
    """Drawn rows as they are written. Where they must move, the `kept` columns move last."""
    scales = _scales(book, domains, values)
    scales[:, kept] /= DERIVED**2
    return settle(book, domains, values, scales, {})


def _scales(book: Rulebook, domains: Domains, values: Floats) -> Floats:
    """How readily each cell moves: less near a limit, where its column varies less or has a point mass."""
    scales, (lower, upper) = np.zeros(values.shape), book.usual_limits
    derived = {own.derived for system in book.systems for own in system.values()}
    for j, measure in book.space.measures.items():
        room = np.minimum(values[:, j] - lower[j], upper[j] - values[:, j]).clip(1e-3 * measure.spread, measure.spread)
        scales[:, j] = (
            0 if len(book.columns[j].levels or ()) > 2 else DERIVED * measure.spread if j in derived else room
        )
    return np.nan_to_num(scales)


@np.errstate(all="ignore")
def _judged(book: Rulebook, domains: Domains, values: Floats, draws: Sequence[Draw]) -> tuple[Floats, Floats]:
    """Candidates with their equalities made to hold, and how far that moved their cells that are not derived."""
    drawn, values = values, domains.written(values)
    for lookup in book.lookups * min(len(book.lookups), 2):  # one may give the key of another
        found = lookup.find(values[:, lookup.keys])
        rows = np.flatnonzero(domains.open[:, lookup.target] & ~np.isnan(found))
        values[rows, lookup.target] = drawn[rows, lookup.target] = found[rows]
    scales, start = _scales(book, domains, values), values.copy()
    is_broken = reconcile(book, domains, values, scales, book.at(domains, start))
    points = book.at(domains, domains.written(values))
    others = [own for own in book.constraints if not (isinstance(own, Formula) and own.residual)]
    is_broken |= ~book.are_obeyed(points, others)
    miss = np.zeros(len(values))
    for j, measure in book.space.measures.items():
        if j in domains.allowed:
            is_broken |= (start[:, j] != drawn[:, j]) & bool(book.columns[j].levels)
        miss += np.nan_to_num(abs(values - start)[:, j] / measure.spread) * (scales[:, j] <= measure.spread)
    for skip in book.skips:  # answers that are empty are likelier to be blank than to have been left out
        chances = np.concatenate([draw.rng.random(draw.rows.stop - draw.rows.start) for draw in draws])
        is_doubtful = domains.absent[:, skip.blank].any(axis=1) & ~skip.is_answered(domains) & ~skip.applies(points)
        miss += UNLIKELY * (is_doubtful & (chances > skip.unanswered))
    return values, np.minimum(miss, UNLIKELY) + BROKEN * is_broken
