"""A rule's text as a tree of allowed nodes. The text is parsed, and never evaluated."""

import ast
import math
import re

from gmdi.errors import BadInput

MOST_CHARACTERS = 4000
MOST_DEPTH = 24  # a run of sums, or of `and`s, counts once
GREATEST_POWER = 16
GREATEST_NUMBER = 1e100
FUNCTIONS = ("log", "exp", "sqrt", "abs")

LITERALS = (
    r"(?P<name>`(?:[^`]|``)*`)"
    r"""|(?P<text>'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
    r"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
)
TOKEN = re.compile(
    rf"{LITERALS}"
    r"|(?P<word>\w+)"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/<>()\[\],])"
    r"|(?P<space>\s+)"
    r"|(?P<other>\.\w+|.)",
    re.DOTALL,
)
_KEYWORDS = {"and", "or", "not", "in", "True", "False"}
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd, ast.Not)
_HINTS = {
    "=": "Write == for equality.",
    "&": "Write `and`.",
    "|": "Write `or`.",
    "~": "Write `not`.",
    "^": "Write ** for a power.",
    **dict.fromkeys("'\"`", "Close the quote."),
}
_SYNTAX = (
    "It may have columns (in backticks if need be), numbers, quoted text, + - * / **, comparisons, and, or, not, "
    "in, log, exp, sqrt and abs."
)


def parse(text: str) -> ast.expr:
    """The tree of an expression, or an error that says what is wrong with it.

    Python's parser never sees a name or a constant. Each is replaced by a placeholder (`_0`, `_1`, ...), and is put
    back in the tree.
    """
    if len(text) > MOST_CHARACTERS:
        raise BadInput(f"It has {len(text):,} characters, and the limit is {MOST_CHARACTERS:,}. Split it.")
    leaves: list[ast.expr] = []
    pieces = []
    for token in TOKEN.finditer(text):
        if token.lastgroup == "other":
            raise BadInput(f"{token[0][:60]!r} is not allowed. {_HINTS.get(token[0], _SYNTAX)}")
        if token.lastgroup == "sign" or token[0] in _KEYWORDS:
            pieces.append(token[0])
        elif token.lastgroup != "space":
            pieces.append(f"_{len(leaves)}")
            leaves.append(_leaf(token))
    try:
        tree = ast.parse(" ".join(pieces), mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise BadInput(f"It cannot be read as a formula. {_SYNTAX}") from None
    return _allowed_copy(tree, leaves, depth=0)


def signed_terms(tree: ast.expr) -> list[tuple[int, ast.expr]]:
    """A run of sums and differences as signs and terms: `a - b + c` gives (1, a), (-1, b) and (1, c)."""
    from_the_right = []
    while isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Add | ast.Sub):
        sign = 1 if isinstance(tree.op, ast.Add) else -1
        from_the_right.append((sign, tree.right))
        tree = tree.left
    return [(1, tree), *reversed(from_the_right)]


def refusal(text: str, cause: str | BadInput, subject: str = "Rule") -> BadInput:
    """The error that quotes a rule and says why it is refused. The cause may be an error about one of its parts."""
    quoted = text if len(text) <= 120 else text[:117] + "..."
    if isinstance(cause, BadInput):
        sentence = str(cause)
        cause = sentence[0].lower() + sentence[1:]
    return BadInput(f"{subject} {quoted!r}: {cause}")


def _leaf(token: re.Match[str]) -> ast.expr:
    """The number, text or name that a token spells."""
    spelt = token[0]
    if token.lastgroup == "number":
        number = float(spelt)
        if not math.isfinite(number) or number > GREATEST_NUMBER:
            raise BadInput(f"The number {spelt[:30]} is too large.")
        return ast.Constant(number)
    if token.lastgroup == "text":
        unescaped = re.sub(r"\\(.)", r"\1", spelt[1:-1], flags=re.DOTALL)
        return ast.Constant(unescaped)
    if token.lastgroup == "name":
        return ast.Name(spelt[1:-1].replace("``", "`"))
    return ast.Name(spelt)


def _allowed_copy(tree: ast.expr, leaves: list[ast.expr], depth: int) -> ast.expr:
    """A new tree, made only of the nodes that are listed here, with the leaves in place of their placeholders."""
    if depth > MOST_DEPTH:
        raise BadInput(f"It is nested more than {MOST_DEPTH} deep. Split it.")

    def copy(part: ast.expr) -> ast.expr:
        return _allowed_copy(part, leaves, depth + 1)

    match tree:
        case ast.Name():
            return leaves[int(tree.id.removeprefix("_"))]
        case ast.Constant():
            return tree
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            (_, first_term), *later_terms = signed_terms(tree)
            total = copy(first_term)
            for sign, term in later_terms:
                total = ast.BinOp(total, ast.Add() if sign > 0 else ast.Sub(), copy(term))
            return total
        case ast.BinOp() if isinstance(tree.op, _OPERATORS):
            return ast.BinOp(copy(tree.left), tree.op, copy(tree.right))
        case ast.UnaryOp() if isinstance(tree.op, _OPERATORS):
            return ast.UnaryOp(tree.op, copy(tree.operand))
        case ast.BoolOp():
            return ast.BoolOp(tree.op, [copy(part) for part in tree.values])
        case ast.Compare():
            return ast.Compare(copy(tree.left), tree.ops, [copy(part) for part in tree.comparators])
        case ast.List() | ast.Tuple():
            return ast.List([copy(part) for part in tree.elts])
        case ast.Call(func=ast.Name()) if isinstance(function := copy(tree.func), ast.Name):
            if function.id not in FUNCTIONS:
                raise BadInput(f"There is no function {function.id[:60]!r}. Use {', '.join(FUNCTIONS)}.")
            if len(tree.args) != 1 or tree.keywords:
                raise BadInput(f"{function.id} takes one number.")
            return ast.Call(function, [copy(tree.args[0])], [])
    raise BadInput(f"It has a {type(tree).__name__.lower()}, which is not allowed. {_SYNTAX}")
