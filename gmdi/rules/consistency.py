"""Whether rules can hold together at all."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # loads its slow `optimize` only when that is used

from gmdi.errors import BadInput
from gmdi.models.arrays import Floats
from gmdi.models.known import Known
from gmdi.rules.algebra import difference, without_negation
from gmdi.rules.constraints import Formula
from gmdi.rules.deduction import propagate
from gmdi.rules.expressions import Comparison, Equal, slopes
from gmdi.rules.measures import Measure
from gmdi.rules.rulebook import Rulebook
from gmdi.rules.wording import as_declared

MOST_BLOCKS = 40  # of rules, that one pass of the search for those that clash tries to spare
STRICTLY = 1e-5  # in spreads: by how much `<` must hold, since a linear programme has only `<=`
_INFEASIBLE = 2  # SciPy's status


class _LinearComparison(NamedTuple):
    """`low <= coefficients @ x <= high`, where x counts each column in spreads from its typical value."""

    coefficients: Floats
    low: float
    high: float


def refuse_contradictions(book: Rulebook) -> None:
    """Names a set of rules that no row can obey, from which none can be spared."""
    rules = list(range(len(book.findings.rules)))
    if can_hold(book, rules):
        return
    texts = [repr(as_declared(book.findings.rules[rule].used.rule)[:120]) for rule in _fewest_that_clash(book, rules)]
    anywhere = "in any row that the columns' types and bounds allow"
    if len(texts) == 1:
        raise BadInput(f"Rule {texts[0]} cannot hold {anywhere}. Correct it.")
    raise BadInput(f"The rules {' and '.join(texts[:10])} cannot hold together {anywhere}. Correct one.")


@np.errstate(all="ignore")
def can_hold(book: Rulebook, rules: Sequence[int]) -> bool:
    """Whether some row may obey these rules' formulas.

    It is false only if that is sure: by narrowing a row of gaps, or by linear programming.
    """
    row_of_gaps = Known(np.full((1, len(book.columns)), np.nan))
    domains = book.domains(row_of_gaps, book.declared_limits)
    formulas = {
        place: constraint
        for place, constraint in enumerate(book.constraints)
        if isinstance(constraint, Formula) and constraint.rule in rules
    }
    domains.excused[0] = [place not in formulas for place in range(len(book.constraints))]
    propagate(book, domains)
    if domains.conflict[0] or any(formula.is_broken(domains)[0] for formula in formulas.values()):
        return False
    return _is_feasible(book, [formula for formula in formulas.values() if formula.applies(domains)[0]])


def _fewest_that_clash(book: Rulebook, rules: list[int]) -> list[int]:
    """A deletion filter: drop ever smaller blocks of the rules, as long as the rest still clash."""
    size = max(len(rules) // 2, 1)
    while size:
        blocks = [rules[first : first + size] for first in range(0, len(rules), size)]
        for block in blocks[:MOST_BLOCKS]:
            rest = [rule for rule in rules if rule not in block]
            if not can_hold(book, rest):
                rules = rest
        size //= 2
    return rules


def _is_feasible(book: Rulebook, formulas: Sequence[Formula]) -> bool:
    """Whether those of the formulas that are linear comparisons have a common solution."""
    measures = dict(book.space.measures)
    columns = list(measures)
    spreads = [measure.spread for measure in measures.values()]
    typical_row = np.zeros((1, len(book.columns)))
    typical_row[0, columns] = [measure.typical for measure in measures.values()]

    comparisons = [linear for formula in formulas if (linear := _as_linear(formula, typical_row, measures))]
    if len(comparisons) < 2:  # narrowing has judged a single one
        return True
    coefficients, lows, highs = (np.array(field) for field in zip(*comparisons, strict=True))
    if not np.isfinite(coefficients).all() or np.isnan([lows, highs]).any():
        return True
    limits = (book.declared_limits[:, columns] - typical_row[0, columns]) / spreads
    result = scipy.optimize.milp(
        np.zeros(len(columns)),  # any solution will do
        bounds=scipy.optimize.Bounds(*limits),
        constraints=scipy.optimize.LinearConstraint(coefficients, lows, highs),
    )
    return bool(result.status != _INFEASIBLE)


def _as_linear(formula: Formula, typical_row: Floats, measures: dict[int, Measure]) -> _LinearComparison | None:
    """The formula as a row of a linear programme, with a greatest coefficient of 1, if it can be one. `!=` cannot."""
    comparison, is_negated = without_negation(formula.body)
    if not isinstance(comparison, Comparison) or (isinstance(comparison, Equal) and is_negated):
        return None
    excess = difference(*comparison.parts)  # of the left side over the right
    if not excess.is_linear:
        return None
    spreads = {j: measure.spread for j, measure in measures.items()}
    coefficients = slopes(excess, typical_row, spreads)[0] * list(spreads.values())
    size = abs(coefficients).max() or 1.0
    limit = -excess.value(typical_row)[0]

    if isinstance(comparison, Equal):
        roundings = [
            measure.rounding(np.array(measure.typical)) / measure.spread if j in formula.rounded_columns else 0.0
            for j, measure in measures.items()
        ]
        tolerance = abs(coefficients) @ roundings
        return _LinearComparison(coefficients / size, (limit - tolerance) / size, (limit + tolerance) / size)
    if is_negated:
        return _LinearComparison(-coefficients / size, -np.inf, -limit / size)
    return _LinearComparison(coefficients / size, -np.inf, limit / size - STRICTLY)
