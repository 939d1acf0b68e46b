"""Rows drawn from the model given the rules, by rejection.

A candidate is drawn within the bounds that deduction left. Each equality's derived cell is then worked out from the
others, and the candidate is rejected if it breaks any other rule. Where the derived cell is known, the equality is a
condition on the others: the closest of several candidates is kept, and its small miss is shared among them.
"""

from collections.abc import Callable, Sequence

import numpy as np

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.mixture import Draw
from gmdi.rules.domains import Domains
from gmdi.rules.rulebook import Rulebook
from gmdi.rules.settling import reconcile, settle

Sampler = Callable[[Ints, Sequence[Draw]], Floats]  # draws the gaps of some of the rows from the model

CANDIDATES = 8  # in a round, after a first round of one
MOST_ROUNDS = 24  # after the first. A row that no candidate suits takes the nearest values that do
DERIVED = 1e4  # times as readily as other cells does a derived one move

# A candidate's penalty is how far its cells had to move, in their columns' spreads, or else one of the last two.
CLOSE = 0.02  # a move for which it is not worth drawing again
REJECTED = 1e6  # by chance, under a skip
BROKEN = 1e9


def obeying_draws(
    book: Rulebook, domains: Domains, draw_of_row: Ints, draws: Sequence[Draw], sampler: Sampler
) -> Floats:
    """The best candidate for each row. It is not yet rounded, and its blanks are not yet NaN: see `settled`.

    `draw_of_row` (rows,) is the place of each row's posterior draw among `draws`, ascending.
    """
    best = domains.lower.copy()
    best_penalties = np.full(len(best), np.inf)
    rows = np.arange(len(best))  # those that need more candidates
    for round_number in range(MOST_ROUNDS + 1):
        is_first_round = round_number == 0
        tries = 1 if is_first_round else CANDIDATES
        repeated = np.repeat(rows, tries)
        round_draws = _with_their_rows(draws, draw_of_row[repeated])
        candidates, penalties = _candidates(book, domains.take(repeated), sampler(repeated, round_draws), round_draws)

        # All that are close count alike, so that the first of them wins, as it would in plain rejection.
        penalties = np.maximum(penalties, CLOSE)
        winners = np.arange(len(rows)) * tries + penalties.reshape(len(rows), tries).argmin(axis=1)
        is_better = penalties[winners] < best_penalties[rows]
        best[rows[is_better]] = candidates[winners[is_better]]
        best_penalties[rows[is_better]] = penalties[winners[is_better]]

        # A miss earns one more round. Only a row whose candidates were all rejected goes on after that.
        acceptable = CLOSE if is_first_round else REJECTED / 2
        rows = rows[best_penalties[rows] > acceptable]
        if not len(rows):
            break
    return best


def settled(book: Rulebook, domains: Domains, values: Floats, kept: Sequence[int] = ()) -> Floats:
    """Drawn rows as they are written. Where they must move, the `kept` columns move last."""
    scales = _scales(book, values)
    scales[:, kept] /= DERIVED**2
    return settle(book, domains, values, scales, probabilities={})


def _with_their_rows(draws: Sequence[Draw], draw_of_row: Ints) -> list[Draw]:
    """Those draws that have any of the rows, each with the slice that it has."""
    starts = np.searchsorted(draw_of_row, np.arange(len(draws) + 1)).tolist()
    return [
        draw._replace(rows=slice(start, stop))
        for draw, start, stop in zip(draws, starts[:-1], starts[1:], strict=True)
        if start < stop
    ]


@np.errstate(all="ignore")
def _candidates(book: Rulebook, domains: Domains, sampled: Floats, draws: Sequence[Draw]) -> tuple[Floats, Floats]:
    """What the model sampled, with its lookups and equalities made to hold; and the penalty of each row."""
    identifiers = len(book.columns) - book.variables
    drawn = np.where(domains.open, np.pad(sampled, [(0, 0), (0, identifiers)]), domains.lower)
    start = domains.written(drawn)
    is_looked_up = _look_up(book, domains, start)

    scales = _scales(book, start)
    values = start.copy()
    is_broken = reconcile(book, domains, values, scales, judged_by=book.completed(domains, start))
    written = book.completed(domains, domains.written(values))
    is_broken |= ~book.are_obeyed(written, with_equalities=False)

    penalties = np.zeros(len(values))
    for j, measure in book.space.measures.items():
        if j in domains.allowed and book.columns[j].levels:  # a level that is ruled out has no nearest one
            is_broken |= (start[:, j] != drawn[:, j]) & ~is_looked_up[:, j]
        moves = np.nan_to_num(abs(values[:, j] - start[:, j]) / measure.spread)
        is_derived = scales[:, j] > measure.spread
        penalties += np.where(is_derived, 0, moves)
    penalties[_rejected_by_skips(book, domains, written, draws)] = REJECTED
    penalties = np.minimum(penalties, REJECTED)
    penalties[is_broken] += BROKEN
    return values, penalties


def _look_up(book: Rulebook, domains: Domains, values: Floats) -> Bools:
    """Give open cells the values that their keys fix, in place. Gives (rows, columns) which cells those are."""
    is_looked_up = np.zeros(values.shape, bool)
    passes = 2 if len(book.lookups) > 1 else 1  # one lookup may give the key of another
    for _ in range(passes):
        for lookup in book.lookups:
            found = lookup.find(values[:, lookup.keys])
            rows = domains.is_open(lookup.target) & ~np.isnan(found)
            values[rows, lookup.target] = found[rows]
            is_looked_up[rows, lookup.target] = True
    return is_looked_up


def _rejected_by_skips(book: Rulebook, domains: Domains, candidates: Domains, draws: Sequence[Draw]) -> Bools:
    """Empty answers are likelier to be blank than to have been left out.

    So a candidate by which such a row was asked is kept only as often as rows that were asked give no answer.
    """
    is_rejected = np.zeros(len(domains.lower), bool)
    for skip in book.skips:
        uniforms = np.concatenate([draw.rng.random(draw.rows.stop - draw.rows.start) for draw in draws])
        may_be_blank = domains.absent[:, skip.blank].any(axis=1) & ~skip.is_answered(domains)
        is_rejected |= may_be_blank & ~skip.applies(candidates) & (uniforms > skip.unanswered)
    return is_rejected


def _scales(book: Rulebook, values: Floats) -> Floats:
    """(rows, columns) how readily each cell moves to make an equality hold."""
    scales = np.zeros(values.shape)
    lower, upper = book.usual_limits
    derived = {equality.derived for equality in book.equalities.values()}
    for j, measure in book.space.measures.items():
        if len(book.columns[j].levels or ()) > 2:
            continue  # nothing lies between its levels
        if j in derived:
            scales[:, j] = DERIVED * measure.spread
        else:  # near a limit a column varies less, or has a point mass
            room = np.minimum(values[:, j] - lower[j], upper[j] - values[:, j])
            scales[:, j] = room.clip(1e-3 * measure.spread, measure.spread)
    return np.nan_to_num(scales)
