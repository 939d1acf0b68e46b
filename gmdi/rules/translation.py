"""From a fit's findings to the constraints that they put on a row."""

from collections.abc import Iterator, Mapping

import numpy as np

from gmdi.errors import BadInput
from gmdi.rules.algebra import conjuncts, difference
from gmdi.rules.binding import Binder
from gmdi.rules.constraints import Constraint, Formula, Lookup, Skipped
from gmdi.rules.expressions import Cell, Equal, Node, Scaled, Sum
from gmdi.rules.findings import Difference, Finding, Findings
from gmdi.rules.forms import Conditional, Dependency, Skip
from gmdi.rules.syntax import refusal
from gmdi.rules.wording import as_declared


def constraints_of(findings: Findings, binder: Binder, positions: Mapping[str, int]) -> list[Constraint]:
    """Those of each rule in turn, and then the definition of each difference. A rule may come to several.

    `positions` has every column of a row, where the binder knows only the modelled ones.
    """
    constraints: list[Constraint] = []
    for number, finding in enumerate(findings.rules):
        match rule := finding.used.rule:
            case str():
                constraints += _formulas(number, rule, None, finding, binder)
            case Conditional():
                constraints += _formulas(number, rule.then, binder.formula(rule.condition), finding, binder)
            case Skip():
                constraints.append(_skip(number, rule, finding, binder))
            case Dependency():
                constraints += _lookups(number, rule, finding, binder, positions)
    constraints += [_definition(modelled, binder, positions) for modelled in findings.differences]
    return constraints


def _formulas(number: int, text: str, condition: Node | None, finding: Finding, binder: Binder) -> Iterator[Formula]:
    """One for each of the truths that `and` joins."""
    bodies = conjuncts(binder.formula(text))
    rounded = finding.rounded or [False] * len(bodies)
    exact_names = finding.exact or [[] for _ in bodies]
    for body, is_rounded, names in zip(bodies, rounded, exact_names, strict=True):
        exact = frozenset(binder.position(name) for name in names)
        yield Formula(number, body, condition, is_rounded, _derived_column(body, binder), exact)


def _derived_column(body: Node, binder: Binder) -> int | None:
    """The column that moves an equality most, since an error in the others then matters least to it."""
    if not isinstance(body, Equal) or not body.columns:
        return None
    sensitivities = binder.sensitivities(difference(*body.parts))
    return max(sensitivities, key=lambda j: (sensitivities[j], j))


def _skip(number: int, rule: Skip, finding: Finding, binder: Binder) -> Skipped:
    condition = binder.formula(rule.condition)
    blank = [_position(name, rule, binder) for name in rule.blank]
    if circular := condition.columns.intersection(blank):
        name = binder.columns[min(circular)].name
        raise refusal(as_declared(rule), f"column {name!r} cannot decide whether it is blank.")
    return Skipped(number, condition, blank, finding.unanswered)


def _lookups(
    number: int, rule: Dependency, finding: Finding, binder: Binder, positions: Mapping[str, int]
) -> Iterator[Lookup]:
    """One for each constant column. A key may be an identifier that is not modelled."""
    keys = [positions[name] if name in positions else _position(name, rule, binder) for name in rule.per]
    targets = [_position(name, rule, binder) for name in rule.constant]
    for place, target in enumerate(targets):
        if len({*keys, target}) < len(keys) + 1:
            raise refusal(as_declared(rule), "it names a column twice.")
        entries = finding.tables[place] if finding.tables else []
        yield Lookup(number, keys, target, np.array(entries, float).reshape(-1, len(keys) + 1))


def _position(name: str, rule: Skip | Dependency, binder: Binder) -> int:
    """Of a modelled column. Any other name is refused, with the rule that has it."""
    try:
        return binder.position(name)
    except BadInput as error:
        raise refusal(as_declared(rule), error) from None


def _definition(modelled: Difference, binder: Binder, positions: Mapping[str, int]) -> Formula:
    """`later == earlier + unit * difference`."""
    earlier = Cell((), positions[modelled.earlier])
    later = Cell((), positions[modelled.later])
    distance = Scaled((Cell((), positions[modelled.column.name]),), modelled.unit)
    sides = (later, Sum((earlier, distance)))
    return Formula(None, Equal(sides, binder.margin(*sides)), derived=later.column)
