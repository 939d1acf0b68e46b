"""A rule's text as a tree of allowed nodes. The text is parsed, and never evaluated."""

import ast
import json
import keyword
import math
import re

from gmdi.errors import BadInput
from gmdi.rules.forms import Conditional, Dependency, Rule, Skip

LONGEST = 4000  # characters
DEEPEST = 24  # a run of sums, or of `and`s, counts once
GREATEST_POWER = 16
FUNCTIONS = ("log", "exp", "sqrt", "abs")

_TOKEN = re.compile(
    r"""(?P<name>`(?:[^`]|``)*`)|(?P<text>'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
    r"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<word>\w+)"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/<>()\[\],])|(?P<space>\s+)|(?P<other>\.\w+|.)",
    re.DOTALL,
)
_WORDS = {"and", "or", "not", "in", "True", "False"}
_HINTS = {
    "=": "Write == for equality.",
    "&": "Write `and`.",
    "|": "Write `or`.",
    "~": "Write `not`.",
    "^": "Write ** for a power.",
    **dict.fromkeys("'\"`", "Close the quote."),
}
_SYNTAX = (
    "A rule may have columns (in backticks if need be), numbers, quoted text, + - * / **, comparisons, and, or, not, "
    "in, log, exp, sqrt and abs."
)
_IN_WORDS = {"==": "equals", "!=": "is not", "<=": "is at most", ">=": "is at least", "<": "is below", ">": "is above"}
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd, ast.Not)


def refusal(text: str, cause: str) -> BadInput:
    return BadInput(f"Rule {text if len(text) <= 120 else text[:117] + '...'!r}: {cause}")


def parse(text: str) -> ast.expr:
    """Names and constants are set aside before Python's parser sees the rest, and put back in its tree."""
    if len(text) > LONGEST:
        raise refusal(text, f"it has {len(text):,} characters, and the limit is {LONGEST:,}. Split it.")
    leaves: list[ast.expr] = []
    pieces = []
    for token in _TOKEN.finditer(text):
        if token.lastgroup == "other":
            raise refusal(text, f"{token[0][:60]!r} is not allowed. {_HINTS.get(token[0], _SYNTAX)}")
        if token.lastgroup == "sign" or token[0] in _WORDS:
            pieces.append(token[0])
        elif token.lastgroup != "space":
            pieces.append(f"_{len(leaves)}")
            leaves.append(_leaf(text, token))
    try:
        tree = ast.parse(" ".join(pieces), mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise refusal(text, f"it cannot be read as a formula. {_SYNTAX}") from None
    return _checked(text, tree, leaves, 0)


def terms_of(tree: ast.expr) -> list[tuple[int, ast.expr]]:
    """A run of sums and differences, as signs and terms."""
    terms = []
    while isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Add | ast.Sub):
        terms.append((1 if isinstance(tree.op, ast.Add) else -1, tree.right))
        tree = tree.left
    return [(1, tree), *reversed(terms)]


def name_of(column: str) -> str:
    """A column as a rule names it."""
    is_plain = column.isidentifier() and re.fullmatch(r"\w+", column) and not keyword.iskeyword(column)
    return column if is_plain else "`" + column.replace("`", "``") + "`"


def text_of(label: str) -> str:
    """A level as a rule quotes it."""
    return "'" + re.sub(r"(['\\])", r"\\\1", label) + "'"


def as_declared(rule: Rule) -> str:
    """A rule as a message quotes it."""
    return rule if isinstance(rule, str) else json.dumps(rule.model_dump(), ensure_ascii=False)


def in_words(rule: Rule) -> str:
    match rule:
        case Conditional():
            return f"where {in_words(rule.condition)}, {in_words(rule.then)}"
        case Skip():
            return f"where {in_words(rule.condition)}, {' and '.join(rule.blank)} {_be(rule.blank)} blank"
        case Dependency():
            return f"{' and '.join(rule.constant)} {_be(rule.constant)} fixed by {' and '.join(rule.per)}"
    tokens = (token[0] for token in _TOKEN.finditer(rule))
    words = (f" {_IN_WORDS[t]} " if t in _IN_WORDS else t[1:-1] if t[0] == "`" and t[1:] else t for t in tokens)
    return " ".join("".join(words).split())


def _be(names: list[str]) -> str:
    return "is" if len(names) == 1 else "are"


def _leaf(text: str, token: re.Match[str]) -> ast.expr:
    if token.lastgroup == "number":
        if not math.isfinite(number := float(token[0])) or number > 1e100:
            raise refusal(text, f"the number {token[0][:30]} is too large.")
        return ast.Constant(number)
    if token.lastgroup == "text":
        return ast.Constant(re.sub(r"\\(.)", r"\1", token[0][1:-1], flags=re.DOTALL))
    return ast.Name(token[0][1:-1].replace("``", "`") if token.lastgroup == "name" else token[0])


def _checked(text: str, tree: ast.expr, leaves: list[ast.expr], depth: int) -> ast.expr:
    """A new tree, made only of what is listed here."""
    if depth > DEEPEST:
        raise refusal(text, f"it is nested more than {DEEPEST} deep. Split it.")

    def inner(part: ast.expr) -> ast.expr:
        return _checked(text, part, leaves, depth + 1)

    match tree:
        case ast.Name():
            return leaves[int(tree.id[1:])]
        case ast.Constant():
            return tree
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            (_, first), *rest = terms_of(tree)
            result = inner(first)
            for sign, term in rest:
                result = ast.BinOp(result, ast.Add() if sign > 0 else ast.Sub(), inner(term))
            return result
        case ast.BinOp() if isinstance(tree.op, _OPERATORS):
            return ast.BinOp(inner(tree.left), tree.op, inner(tree.right))
        case ast.UnaryOp() if isinstance(tree.op, _OPERATORS):
            return ast.UnaryOp(tree.op, inner(tree.operand))
        case ast.BoolOp():
            return ast.BoolOp(tree.op, [inner(part) for part in tree.values])
        case ast.Compare():
            return ast.Compare(inner(tree.left), tree.ops, [inner(part) for part in tree.comparators])
        case ast.List() | ast.Tuple():
            return ast.List([inner(part) for part in tree.elts])
        case ast.Call(func=ast.Name()) if isinstance(function := inner(tree.func), ast.Name):
            if function.id not in FUNCTIONS:
                raise refusal(text, f"there is no function {function.id[:60]!r}. Use {', '.join(FUNCTIONS)}.")
            if len(tree.args) != 1 or tree.keywords:
                raise refusal(text, f"{function.id} takes one number.")
            return ast.Call(function, [inner(tree.args[0])], [])
    raise refusal(text, f"it has a {type(tree).__name__.lower()}, which is not allowed. {_SYNTAX}")
