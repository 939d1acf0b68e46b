"""Whether rules can hold together at all."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy  # loads its slow `optimize` only when that is used

from gmdi.errors import BadInput
from gmdi.models.known import Known
from gmdi.rules.binding import difference
from gmdi.rules.constraints import Formula
from gmdi.rules.deduction import propagate
from gmdi.rules.expressions import Equal, Less, Scaled, slopes
from gmdi.rules.rulebook import Rulebook
from gmdi.rules.syntax import as_declared

MOST_NAMED = 40  # rules among which the fewest that clash are looked for


def refuse_contradictions(book: Rulebook) -> None:
    """Names a set of rules that no row can obey, from which none can be spared."""
    rules = list(range(len(book.findings.rules)))
    if can_hold(book, rules):
        return
    texts = [
        repr(as_declared(book.findings.rules[n].used.rule)[:120])
        for n in _fewest(rules, lambda some: can_hold(book, some))
    ]
    subject = (
        f"The rules {' and '.join(texts[:10])} cannot hold together" if texts[1:] else f"Rule {texts[0]} cannot hold"
    )
    raise BadInput(
        f"{subject} in any row that the columns' types and bounds allow. Correct {'one' if texts[1:] else 'it'}."
    )


@np.errstate(all="ignore")
def can_hold(book: Rulebook, rules: Sequence[int]) -> bool:
    """False only if it is sure: by narrowing a row of gaps, and by linear programming."""
    domains = book.domains(Known(np.full((1, len(book.columns)), np.nan)), book.declared_limits)
    used = [isinstance(own, Formula) and own.rule in rules for own in book.constraints]
    domains.excused[0] = np.logical_not(used)
    propagate(book, domains)
    if domains.conflict[0] or (book.broken(domains)[0] & used).any():
        return False
    formulas = [
        own for own, is_used in zip(book.constraints, used, strict=True) if is_used and isinstance(own, Formula)
    ]
    return _is_feasible(book, [own for own in formulas if own.applies(domains)[0]])


def _fewest(rules: list[int], hold: Callable[[list[int]], bool]) -> list[int]:
    size = max(len(rules) // 2, 1)
    while True:
        for some in [rules[first : first + size] for first in range(0, len(rules), size)][:MOST_NAMED]:
            rest = [rule for rule in rules if rule not in some]
            rules = rules if hold(rest) else rest
        if size == 1:
            return rules
        size //= 2


@np.errstate(all="ignore")
def _is_feasible(book: Rulebook, formulas: Sequence[Formula]) -> bool:
    """Whether the linear comparisons have a common solution. Columns are counted in spreads from a typical row."""
    measures, centre = book.space.measures, np.zeros((1, len(book.columns)))
    centre[0, list(measures)], spreads = (
        [own.typical for own in measures.values()],
        [own.spread for own in measures.values()],
    )
    rows, bounds = [], []
    for formula in formulas:
        body, sign = (formula.body.parts[0], -1) if isinstance(formula.body, Scaled) else (formula.body, 1)
        if not (isinstance(body, Less) and (gap := difference(*body.parts)).is_linear) or (
            isinstance(body, Equal) and sign < 0
        ):
            continue
        row = slopes(gap, centre, dict(zip(measures, spreads, strict=True)))[0] * spreads
        size, limit = abs(row).max() or 1.0, -gap.value(centre)[0]
        rounding = (
            formula.is_rounded
            * abs(row)
            @ [own.rounding(np.array(own.typical)) / own.spread for own in measures.values()]
        )
        rows.append(sign * row / size)
        ends = (limit - rounding, limit + rounding) if isinstance(body, Equal) else (-np.inf, sign * limit)
        bounds.append((ends[0] / size, ends[1] / size - 1e-5 * (type(body) is Less and sign > 0)))
    if len(rows) < 2 or not np.isfinite(rows).all() or np.isnan(bounds).any():
        return True
    limits = (book.declared_limits[:, list(measures)] - centre[0, list(measures)]) / spreads
    constraint = scipy.optimize.LinearConstraint(np.array(rows), *np.transpose(bounds))
    infeasible = 2
    return bool(
        scipy.optimize.milp(
            np.zeros(len(spreads)), bounds=scipy.optimize.Bounds(*limits), constraints=constraint
        ).status
        != infeasible
    )
