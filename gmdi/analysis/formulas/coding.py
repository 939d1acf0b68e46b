"""The columns of a design matrix that some effects come to, with R's treatment coding, names and order."""

import math
from collections.abc import Iterator, Mapping
from itertools import product

from gmdi.analysis.formulas.notation import MOST_TERMS, Atom, Effect, Effects
from gmdi.analysis.formulas.quantities import Quantity
from gmdi.analysis.regressions.specification import INTERCEPT, Factor, Term
from gmdi.errors import BadInput

Placed = Mapping[Atom, tuple[int, Quantity]]  # with each one's position in a regression's rows
Choices = list[tuple[str, Factor]]  # an atom's own columns, by name


def terms_of(effects: Effects, placed: Placed) -> list[Term]:
    coded = list(_coded(effects, placed))
    count = sum(math.prod(map(len, choices)) for choices in coded)
    if count > MOST_TERMS:
        raise BadInput(f"{count:,} terms are too much to pool here. Drop predictors, or merge their levels.")
    terms = [INTERCEPT] if effects.has_intercept else []
    for effect, choices in zip(effects.effects, coded, strict=True):
        effect_name = ":".join(atom.name for atom in effect)
        for backwards in product(*reversed(choices)):  # so that the first atom's levels change fastest
            names, factors = zip(*reversed(backwards), strict=True)
            terms.append(Term(":".join(names), effect_name, factors))
    return terms


def _coded(effects: Effects, placed: Placed) -> Iterator[list[Choices]]:
    """A category leaves out its first level where an earlier term, or the intercept, stands for that."""
    lacks_intercept = not effects.has_intercept
    earlier: list[set[Atom]] = [set()]
    for effect in effects.effects:
        choices = []
        for atom in effect:
            position, quantity = placed[atom]
            if not quantity.levels:
                choices.append([(atom.name, Factor(position))])
                continue
            levels = [(atom.name + level, Factor(position, code)) for code, level in enumerate(quantity.levels)]
            is_contrast = _is_spanned(effect, atom, earlier) and not lacks_intercept
            choices.append(levels[1:] if is_contrast else levels)
            lacks_intercept = False
        earlier.append(set(effect))
        yield choices


def _is_spanned(effect: Effect, without: Atom, earlier: list[set[Atom]]) -> bool:
    rest = set(effect) - {without}
    return any(rest <= atoms for atoms in earlier)
