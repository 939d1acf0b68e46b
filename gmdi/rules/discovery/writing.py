"""A relation that was found, as the text of a rule with numbers as short as they can be."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Term(NamedTuple):
    name: str  # of its column, as a rule writes it
    coefficient: float  # in a product, the power
    is_log: bool


def shortest_between(low: float, high: float) -> float:
    """The number between them that has the fewest digits."""
    if low <= 0 <= high:
        return 0.0
    middle = low / 2 + high / 2
    for decimals in range(17):
        rounded = float(f"{middle:.{decimals}e}")
        if low <= rounded <= high:
            return rounded
    return middle


def write_sum(terms: Sequence[Term], constants: tuple[float, float]) -> tuple[str, float]:
    """The rule that the terms and a constant add up to zero, and the constant that it takes from the range.

    Each side has only terms that are added, and the shorter side comes first.
    """
    constant = shortest_between(*constants)
    positive = [_multiple(term) for term in terms if term.coefficient > 0]
    negative = [_multiple(term) for term in terms if term.coefficient <= 0]
    if 0 < len(positive) < len(negative):
        left, right, added = positive, negative, -constant
    else:
        left, right, added = negative, positive, constant

    if not right:
        right_side = _number(added + 0.0)  # adding zero turns -0.0 into 0.0
    elif added:
        right_side = f"{' + '.join(right)} {'+' if added > 0 else '-'} {_number(abs(added))}"
    else:
        right_side = " + ".join(right)
    return f"{' + '.join(left)} == {right_side}", constant


def write_product(name: str, factors: Sequence[Term], log_constants: tuple[float, float]) -> tuple[str, float]:
    """The rule that a column is a constant times powers of others, and the log of the constant that it takes.

    The constant is a multiplier or a divisor, whichever is shorter: `/ 12`, and not `0.0833 *`.
    """
    low, high = np.exp(np.clip(log_constants, -200, 200)).tolist()
    multiplier = shortest_between(low, high)
    divisor = shortest_between(1 / high, 1 / low)
    above = [_power(factor) for factor in factors if factor.coefficient > 0]
    below = [_power(factor) for factor in factors if factor.coefficient <= 0]
    if len(_number(divisor)) < len(_number(multiplier)):
        below.append(_number(divisor))
        log_constant = -math.log(divisor)
    else:
        if multiplier != 1:
            above.insert(0, _number(multiplier))
        log_constant = math.log(multiplier)
    numerator = " * ".join(above) or "1"
    return f"{name} == {' / '.join([numerator, *below])}", log_constant


def _multiple(term: Term) -> str:
    """The term without its sign."""
    text = f"log({term.name})" if term.is_log else term.name
    size = abs(term.coefficient)
    return text if size == 1 else f"{_number(size)} * {text}"


def _power(factor: Term) -> str:
    """The factor without its power's sign."""
    size = abs(factor.coefficient)
    if size == 1:
        return factor.name
    if size == 0.5:
        return f"sqrt({factor.name})"
    return f"{factor.name} ** {_number(size)}"


def _number(value: float) -> str:
    return f"{value:.15g}"
