"""R's notation for a model (Wilkinson and Rogers 1973), as the effects that it stands for.

sum          ::= product { ("+" | "-") product }
product      ::= interaction { ("*" | "/") interaction }
interaction  ::= power { ":" power }
power        ::= primary [ "^" whole number ]
primary      ::= name | call | "." | "0" | "1" | "(" sum ")" | "(" sum ("|" | "||") sum ")"
"""

import ast
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from gmdi.analysis.formulas.tokens import Token, end_of_brackets, expression, names_in, spelling, split, tokens_of
from gmdi.errors import BadInput
from gmdi.rules.syntax import GREATEST_POWER

MOST_TERMS = 500
MOST_RANDOM = 8
_FACTORS = ("factor", "as.factor")


@dataclass(frozen=True)
class Atom:
    """A column or a function of columns. Two that are spelt alike are the same."""

    name: str
    tree: ast.expr = field(compare=False)
    role: Literal["value", "factor", "offset", "strata"] = "value"
    reference: object = field(default=None, compare=False)  # the level that `relevel` puts first

    @classmethod
    def column(cls, name: str) -> "Atom":
        return cls(spelling([Token("name", name)]), ast.Name(name))


Effect = tuple[Atom, ...]  # a main effect, or an interaction


class Effects(NamedTuple):
    has_intercept: bool
    effects: list[Effect]


class Random(NamedTuple):
    group: Effect
    varying: Effects


@dataclass(frozen=True)
class Formula:
    outcome: Atom
    fixed: Effects
    event: Atom | None = None
    offsets: Sequence[Atom] = ()
    strata: Sequence[Atom] = ()
    random: Sequence[Random] = ()


class _Sum(NamedTuple):
    effects: list[Effect]
    has_intercept: bool | None = None  # if it says


def parse(text: str, columns: Sequence[str]) -> Formula:
    """A dot stands for those of the `columns` that are not on the left."""
    sides = split(tokens_of(text), "~")
    if len(sides) != 2 or not all(sides):
        raise BadInput("It needs an outcome, one ~ and then the predictors, such as y ~ x + z.")
    outcome, event = _response(sides[0])
    on_the_left = names_in(outcome.tree) + (names_in(event.tree) if event else [])
    reader = _Reader([name for name in columns if name not in on_the_left])
    effects, has_intercept = reader.sum(sides[1], may_vary=True)

    fixed = [effect for effect in effects if not _is_special(effect)]
    if any(outcome in effect for effect in fixed):
        raise BadInput(f"{outcome.name!r} is on both sides. Drop it from the predictors.")
    if len(reader.random) > MOST_RANDOM:
        raise BadInput(f"It has more than {MOST_RANDOM} sets of random terms.")
    return Formula(
        outcome=outcome,
        fixed=Effects(has_intercept is not False, reader.ordered(fixed)),
        event=event,
        offsets=[atom for (atom, *_) in effects if atom.role == "offset"],
        strata=[atom for (atom, *_) in effects if atom.role == "strata"],
        random=reader.random,
    )


class _Reader:
    def __init__(self, other_columns: Sequence[str]) -> None:
        self.random: list[Random] = []
        self._other_columns = other_columns
        self._places: dict[Atom, int] = {}  # in the order in which they first appear

    def ordered(self, effects: Iterable[Effect]) -> list[Effect]:
        """As R has them: main effects first, then pairs, and so on."""
        return sorted((tuple(sorted(effect, key=self._places.__getitem__)) for effect in effects), key=len)

    def sum(self, tokens: Sequence[Token], may_vary: bool = False) -> _Sum:
        """With `may_vary`, random terms may be among its parts."""
        effects: list[Effect] = []
        has_intercept = None
        place = -1  # of the sign before a part
        for part in split(tokens, "+", "-"):
            is_added = place < 0 or tokens[place].is_sign("+")
            place += len(part) + 1
            if not part and place < len(tokens) and (place == 0 or tokens[place].is_sign("-")):
                continue  # as in `-1 + x` and `x + -1`
            if len(part) == 1 and part[0].kind == "number" and float(part[0].text) in (0, 1):
                has_intercept = is_added == bool(float(part[0].text))
            elif may_vary and is_added and _is_bracketed(part) and len(split(part[1:-1], "|", "||")) == 2:
                self._add_random(part[1:-1])
            elif is_added:
                effects = _distinct([*effects, *self._product(part)])
            else:
                dropped = set(map(frozenset, self._product(part)))
                effects = [effect for effect in effects if frozenset(effect) not in dropped]
        return _Sum(effects, has_intercept)

    def _add_random(self, tokens: Sequence[Token]) -> None:
        left, right = split(tokens, "|", "||")
        varying, has_intercept = self.sum(left)
        groups, _ = self.sum(right)
        if any(map(_is_special, varying + groups)) or not groups or not (varying or has_intercept is not False):
            raise BadInput(f"({spelling(tokens)}) is not a random term. Write one as (1 + x | group).")
        parts = [Effects(has_intercept is not False, self.ordered(varying))]
        if tokens[len(left)].is_sign("||"):  # independent of one another
            parts = [Effects(True, [])] * parts[0].has_intercept + [Effects(False, [each]) for each in varying]
        self.random += [Random(group, part) for group in groups for part in parts]

    def _product(self, tokens: Sequence[Token]) -> list[Effect]:
        first, *others = split(tokens, "*", "/")
        effects = self._interaction(first)
        place = len(first)
        for part in others:
            right = self._interaction(part)
            if tokens[place].is_sign("*"):
                effects = _distinct([*effects, *right, *_crossed(effects, right)])
            else:
                everything = tuple(dict.fromkeys(atom for effect in effects for atom in effect))
                effects = _distinct([*effects, *_crossed([everything], right)])
            place += len(part) + 1
        return effects

    def _interaction(self, tokens: Sequence[Token]) -> list[Effect]:
        first, *others = split(tokens, ":")
        effects = self._power(first)
        for part in others:
            effects = _crossed(effects, self._power(part))
        return effects

    def _power(self, tokens: Sequence[Token]) -> list[Effect]:
        base, *exponents = split(tokens, "^")
        effects = self._primary(base)
        if not exponents:
            return effects
        power = spelling(exponents[0])
        if len(exponents) > 1 or power not in map(str, range(1, GREATEST_POWER + 1)):
            raise BadInput(f"{spelling(tokens)!r} needs one whole power, from 1 to {GREATEST_POWER}. Or put it in I().")
        if len(effects) == 1 and power != "1":  # R would take x^2 for x, in silence
            raise BadInput(
                f"{spelling(tokens)!r} would cross a term with itself. For a power, write I({spelling(tokens)})."
            )
        crossed = effects
        for _ in range(int(power) - 1):
            crossed = _crossed(effects, crossed)
        return crossed

    def _primary(self, tokens: Sequence[Token]) -> list[Effect]:
        if _is_bracketed(tokens):
            effects, has_intercept = self.sum(tokens[1:-1])
            if has_intercept is not None:
                raise BadInput(f"{spelling(tokens)!r} has a 0 or a 1, which belongs outside the brackets.")
            return effects
        if len(tokens) == 1 and tokens[0].is_sign("."):
            atoms = [Atom.column(name) for name in self._other_columns]
        else:
            atoms = _atoms(tokens)
        for atom in atoms:
            self._places.setdefault(atom, len(self._places))
        return _distinct((atom,) for atom in atoms)


def _response(tokens: Sequence[Token]) -> tuple[Atom, Atom | None]:
    """The outcome, and Cox's event."""
    if not _is_call(tokens, "Surv"):
        return _value(tokens), None
    arguments = _arguments(tokens, "time", "event")
    if len(arguments) != 2:
        raise BadInput("Surv takes a time and an event, as Surv(time, died). It cannot take a start and a stop.")
    return _value(arguments[0]), _value(arguments[1])


def _atoms(tokens: Sequence[Token]) -> list[Atom]:
    """One, or for `strata` one for each argument."""
    name = spelling(tokens)
    if _is_call(tokens, "strata"):
        return [Atom(f"strata({spelling(part)})", _value(part).tree, "strata") for part in _arguments(tokens)]
    if _is_call(tokens, "offset"):
        return [Atom(name, _value(tokens[2:-1]).tree, "offset")]
    if _is_call(tokens, *_FACTORS):
        return [Atom(name, _value(tokens[2:-1]).tree, "factor")]
    if _is_call(tokens, "relevel"):
        return [_relevelled(tokens)]
    if _is_call(tokens) or (len(tokens) == 1 and tokens[0].kind == "name"):
        return [_value(tokens)]
    if not tokens:
        raise BadInput("A term is missing beside one of its signs.")
    raise BadInput(
        f"{name[:80]!r} is not a term. Put arithmetic in I(), a name with spaces in backticks, and each random term "
        "in brackets of its own."
    )


def _relevelled(tokens: Sequence[Token]) -> Atom:
    arguments = _arguments(tokens, "x", "ref")
    reference = expression(arguments[-1])
    if len(arguments) != 2 or not isinstance(reference, ast.Constant):
        raise BadInput("relevel takes a column and the level to put first, as relevel(arm, 'placebo').")
    column = arguments[0][2:-1] if _is_call(arguments[0], *_FACTORS) else arguments[0]
    return Atom(spelling(tokens), _value(column).tree, "factor", reference.value)


def _value(tokens: Sequence[Token]) -> Atom:
    tree = expression(tokens)
    if not names_in(tree):
        raise BadInput(f"{spelling(tokens)[:80]!r} depends on no column.")
    return Atom(spelling(tokens), tree)


def _arguments(call: Sequence[Token], *names: str) -> list[list[Token]]:
    """Each may be led by its name and =, in its usual place."""
    arguments = split(call[2:-1], ",")
    for argument, name in zip(arguments, names, strict=False):
        if argument[:2] == [Token("name", name), Token("sign", "=")]:
            del argument[:2]
    return arguments


def _is_call(tokens: Sequence[Token], *functions: str) -> bool:
    """Of one of the functions, or with none of any."""
    is_call = bool(tokens) and tokens[0].kind == "function" and _is_bracketed(tokens[1:])
    return is_call and (not functions or tokens[0].text in functions)


def _is_bracketed(tokens: Sequence[Token]) -> bool:
    return bool(tokens) and tokens[0].is_sign("(") and end_of_brackets(tokens, 0) == len(tokens)


def _is_special(effect: Effect) -> bool:
    return any(atom.role in ("offset", "strata") for atom in effect)


def _crossed(left: Sequence[Effect], right: Sequence[Effect]) -> list[Effect]:
    for effect in filter(_is_special, [*left, *right]):
        raise BadInput(f"{effect[0].name!r} cannot be part of an interaction.")
    return _distinct(tuple(dict.fromkeys(first + second)) for first in left for second in right)


def _distinct(effects: Iterable[Effect]) -> list[Effect]:
    kept: dict[frozenset[Atom], Effect] = {}
    for effect in effects:
        kept.setdefault(frozenset(effect), effect)
        if len(kept) > MOST_TERMS:
            raise BadInput(f"It has more than {MOST_TERMS} terms. Drop some.")
    return list(kept.values())
