"""From a formula's atoms to quantities of a fit's columns, and from its effects to terms."""

import ast
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from gmdi.analysis.formulas.analysis import Analysis
from gmdi.analysis.formulas.coding import terms_of
from gmdi.analysis.formulas.notation import Atom, Effects, Formula
from gmdi.analysis.formulas.quantities import Quantity, value_of
from gmdi.analysis.regressions.specification import FIRST_PREDICTOR, Family, RandomTerms, Specification
from gmdi.errors import BadInput
from gmdi.models.arrays import Bools, Floats
from gmdi.rules.binding import Binder, unit_of
from gmdi.rules.expressions import Cell, Node
from gmdi.rules.measures import measure
from gmdi.tables import Column
from gmdi.tables.cells import listed

_NO_AND_YES = [("false", "true"), ("no", "yes"), ("n", "y"), ("0", "1")]


def atoms_of(formula: Formula) -> Iterator[tuple[Atom, bool]]:
    """Each, with whether it only tells groups of rows apart."""
    yield from ((atom, False) for atom in filter(None, [formula.outcome, formula.event, *formula.offsets]))
    yield from ((atom, False) for atom in _predictors(formula))
    yield from ((atom, True) for atom in formula.strata)
    yield from ((atom, True) for random in formula.random for atom in random.group)


class FormulaBinder:
    """With `as_they_are`, each atom is a column in the model's numbers, and a category has all its declared levels."""

    def __init__(self, columns: list[Column], observed: Floats, as_they_are: bool = False) -> None:
        self._columns = columns
        self._observed = observed
        self._as_they_are = as_they_are
        positions = {column.name: j for j, column in enumerate(columns)}
        self._binder = Binder(columns, positions.__getitem__, cache(lambda j: measure(columns[j], observed[:, j])))

    @np.errstate(all="ignore")
    def condition(self, tree: ast.expr) -> Node:
        return self._binder.truth(tree)

    @np.errstate(all="ignore")
    def analysis(self, formula: Formula, family: Family, where: Node | None, completed: Floats) -> Analysis:
        """A category's levels are those that are observed in the rows that would be analysed of a `completed` table."""
        is_selected = value_of(where, completed) == 1 if where else np.ones(len(completed), bool)
        if not is_selected.any():
            raise BadInput("No row passes `where`.")
        for atom, _ in atoms_of(formula):
            if not np.isnan(values := value_of(self._quantity(atom).node, completed)).all():
                is_selected &= ~np.isnan(values) | ~np.isnan(completed).any(axis=1)

        predictors = {atom: self._predictor(atom, is_selected) for atom in _predictors(formula)}
        placed = {atom: (position, predictors[atom]) for position, atom in enumerate(predictors, FIRST_PREDICTOR)}
        groups = list(dict.fromkeys(random.group for random in formula.random))
        random = [
            RandomTerms(
                group=":".join(atom.name for atom in each.group),
                position=FIRST_PREDICTOR + len(predictors) + groups.index(each.group),
                terms=terms_of(each.varying, placed),
            )
            for each in formula.random
        ]
        _refuse_repeats(random)
        if family == "cox":  # the baseline hazard stands for the intercept
            terms = terms_of(Effects(True, formula.fixed.effects), placed)[1:]
        else:
            terms = terms_of(formula.fixed, placed)
        if not terms:
            raise BadInput("It has no term to estimate. Add a predictor.")
        return Analysis(
            columns=self._columns,
            specification=Specification(family, terms, random),
            outcome=self._number(formula.outcome) if formula.event else self._outcome(formula.outcome, is_selected),
            event=self._event(formula.event, formula.outcome) if formula.event else None,
            offsets=[self._number(atom) for atom in formula.offsets],
            strata=self._grouping(tuple(formula.strata)),
            predictors=list(predictors.values()),
            groupings=[self._grouping(group) for group in groups],
            where=where,
        )

    def _quantity(self, atom: Atom) -> Quantity:
        """With every level that it could have, if it has any of its own."""
        if isinstance(atom.tree, ast.Name):
            j = self._binder.position(atom.tree.id)
            levels = self._columns[j].levels or ()
            if levels or self._as_they_are:
                return Quantity(atom.name, Cell((), j), levels, range(len(levels)))
        quantity = self._number(atom)
        return replace(quantity, levels=["FALSE", "TRUE"], level_values=[0, 1]) if _is_truth(atom.tree) else quantity

    def _number(self, atom: Atom) -> Quantity:
        node = self._binder.number(atom.tree)
        if not node.columns:
            raise BadInput(f"{atom.name!r} depends on no column.")
        return Quantity(atom.name, node)

    def _factor(self, atom: Atom, rows: Bools | slice) -> Quantity:
        """With the levels that are observed in some rows."""
        quantity = self._quantity(atom)
        values = np.unique(value_of(quantity.node, self._observed[rows]))
        values = values[~np.isnan(values)]
        if not len(values):
            raise BadInput(f"{atom.name!r} is not observed in any row that is analysed.")
        if quantity.levels:
            levels = [quantity.levels[int(code)] for code in values]
        elif isinstance(atom.tree, ast.Name) and (column := self._column(atom.tree)).type == "datetime":
            levels = [str(column.from_number(round(value * unit_of(column), 3))) for value in values]
        else:
            levels = [f"{value:.15g}" for value in values]
        return replace(quantity, levels=levels, level_values=values.tolist())

    def _predictor(self, atom: Atom, is_selected: Bools) -> Quantity:
        quantity = self._quantity(atom)
        if atom.role == "factor" or (quantity.levels and not self._as_they_are):
            quantity = self._factor(atom, is_selected)
        if len(quantity.levels) == 1:
            raise BadInput(
                f"{atom.name!r} has only one level in the rows that pass `where` and are blank in no other of these "
                "columns, so there is nothing to compare. Leave it out."
            )
        return quantity if atom.reference is None else _relevelled(quantity, atom.reference)

    def _outcome(self, atom: Atom, is_selected: Bools) -> Quantity:
        quantity = self._quantity(atom)
        if len(quantity.levels) > 2 and not self._as_they_are:
            if isinstance(atom.tree, ast.Name) and self._column(atom.tree).kind == "number":
                return self._number(atom)
            quantity = self._factor(atom, is_selected)
        if len(quantity.levels) > 2:
            raise BadInput(
                f"The outcome {atom.name!r} has {len(quantity.levels):,} levels. "
                "Choose a number, or a category with two."
            )
        return quantity

    def _event(self, atom: Atom, time: Atom) -> Quantity:
        quantity = self._quantity(atom)
        spelt = [level.lower() for level in quantity.levels]
        for no, yes in _NO_AND_YES:
            if sorted(spelt) == [no, yes]:
                return _relevelled(quantity, quantity.levels[spelt.index(no)])
        if isinstance(atom.tree, ast.Name) and self._column(atom.tree).kind == "label":
            raise BadInput(
                f"The event {atom.name!r} has the levels {listed(list(quantity.levels), 5)}, and must be 0 or 1. Say "
                f"which is the event, as in Surv({time.name}, {atom.name} == {quantity.levels[-1]!r})."
            )
        return self._number(atom)

    def _grouping(self, atoms: tuple[Atom, ...]) -> list[Quantity]:
        factors = [self._factor(atom, slice(None)) for atom in atoms]
        if math.prod(len(factor.levels) for factor in factors) > 2**53:
            raise BadInput(f"{listed([atom.name for atom in atoms], 5)} have too many combinations. Drop one.")
        return factors

    def _column(self, name: ast.Name) -> Column:
        return self._columns[self._binder.position(name.id)]


def _predictors(formula: Formula) -> list[Atom]:
    every = [formula.fixed, *(random.varying for random in formula.random)]
    return list(dict.fromkeys(atom for effects in every for effect in effects.effects for atom in effect))


def _is_truth(tree: ast.expr) -> bool:
    return isinstance(tree, ast.Compare | ast.BoolOp) or (
        isinstance(tree, ast.UnaryOp) and isinstance(tree.op, ast.Not)
    )


def _relevelled(factor: Quantity, reference: object) -> Quantity:
    level = f"{reference:.15g}" if isinstance(reference, float) else str(reference)
    if level not in factor.levels:
        raise BadInput(f"{factor.name!r} has no level {level!r}. Give one of {listed(list(factor.levels), 10)}.")
    order = sorted(range(len(factor.levels)), key=lambda code: factor.levels[code] != level)
    return replace(
        factor,
        levels=[factor.levels[code] for code in order],
        level_values=[factor.level_values[code] for code in order],
    )


def _refuse_repeats(random: list[RandomTerms]) -> None:
    seen = set()
    for each in random:
        for term in each.terms:
            if (each.group, term.name) in seen:
                raise BadInput(
                    f"{term.name!r} varies by {each.group!r} twice. Write (0 + x | group) for a slope alone."
                )
            seen.add((each.group, term.name))
