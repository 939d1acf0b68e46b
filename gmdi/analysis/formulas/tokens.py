"""A formula's words and signs; how R spells a run of them; and the arithmetic in one, read by the rules' parser."""

import ast
import re
from collections.abc import Sequence
from typing import NamedTuple

from gmdi.errors import BadInput
from gmdi.rules import syntax

_WORD = r"(?:[^\W\d]|\.[^\W\d])[\w.]*"
_TOKEN = re.compile(
    rf"{syntax.LITERALS}"
    rf"|(?P<word>{_WORD})"
    r"|(?P<sign>\*\*|[<>=!]=|\|\||&&|%in%|[-+*/^:~<>()\[\],|&!=.])"
    r"|(?P<space>\s+)"
    r"|(?P<other>.)",
    re.DOTALL,
)
_KEYWORDS = {"and", "or", "not", "in", "True", "False", "TRUE", "FALSE"}
_IN_RULES = {
    "^": "**",
    "&": "and",
    "&&": "and",
    "|": "or",
    "||": "or",
    "!": "not",
    "%in%": "in",
    "TRUE": "True",
    "FALSE": "False",
}
_UNSPACED = {"/", "^", ":", "(", ")", "[", "]", "!", "."}
OPENING = ("(", "[")
CLOSING = (")", "]")


class Token(NamedTuple):
    kind: str  # name, function, text, number or sign. A keyword is a sign
    text: str  # a name is without its backticks

    def is_sign(self, *signs: str) -> bool:
        return self.kind == "sign" and self.text in signs


def tokens_of(text: str) -> list[Token]:
    if len(text) > syntax.MOST_CHARACTERS:
        raise BadInput(f"It has {len(text):,} characters, and the limit is {syntax.MOST_CHARACTERS:,}.")
    tokens = []
    for found in _TOKEN.finditer(text):
        kind = str(found.lastgroup)
        spelt = found[0]
        if kind == "other":
            advice = "Close the quote." if spelt in "'\"`" else "Put a name that has it in backticks."
            raise BadInput(f"{spelt!r} is not allowed. {advice}")
        if kind == "name":
            tokens.append(Token("name", spelt[1:-1].replace("``", "`")))
        elif kind == "word" and spelt in _KEYWORDS:
            tokens.append(Token("sign", spelt))
        elif kind == "word":
            tokens.append(Token("function" if text[found.end() :].lstrip().startswith("(") else "name", spelt))
        elif kind != "space":
            tokens.append(Token(kind, "^" if spelt == "**" else spelt))
    _check_brackets(tokens)
    return tokens


def split(tokens: Sequence[Token], *signs: str) -> list[list[Token]]:
    """At those of the signs that no bracket encloses."""
    parts: list[list[Token]] = [[]]
    depth = 0
    for token in tokens:
        depth += token.is_sign(*OPENING) - token.is_sign(*CLOSING)
        if depth == 0 and token.is_sign(*signs):
            parts.append([])
        else:
            parts[-1].append(token)
    return parts


def end_of_brackets(tokens: Sequence[Token], opening: int) -> int:
    """The place after the bracket that closes the one at `opening`."""
    depth = 0
    for place in range(opening, len(tokens)):
        depth += tokens[place].is_sign(*OPENING) - tokens[place].is_sign(*CLOSING)
        if depth == 0:
            return place + 1
    raise BadInput("A bracket is not closed.")


def spelling(tokens: Sequence[Token]) -> str:
    """As R prints it in a term's name, however it was spaced."""
    pieces = []
    follows_a_value = False
    for token in tokens:
        if token.kind == "name":
            is_plain = re.fullmatch(_WORD, token.text) and token.text not in _KEYWORDS
            pieces.append(token.text if is_plain else _in_backticks(token.text))
        elif token.kind == "number":
            pieces.append(f"{float(token.text):.15g}")
        elif token.kind == "text":
            pieces.append(f'"{token.text[1:-1]}"')
        elif token.is_sign(",", "not"):
            pieces.append(f"{token.text} ")
        elif token.kind == "sign" and follows_a_value and token.text not in _UNSPACED:
            pieces.append(f" {token.text} ")
        else:
            pieces.append(token.text)
        follows_a_value = token.kind != "sign" or token.is_sign(*CLOSING, "TRUE", "FALSE", "True", "False")
    return "".join(pieces)


def expression(tokens: Sequence[Token]) -> ast.expr:
    """Arithmetic, or a condition, as a rule has them or in R's signs."""
    pieces = []
    for token in tokens:
        if token.kind == "name":
            pieces.append(_in_backticks(token.text))
        elif token.kind == "function":
            pieces.append("" if token.text in ("I", "c") else _in_backticks(token.text))
        else:
            pieces.append(_IN_RULES.get(token.text, token.text))
    return syntax.parse(" ".join(pieces))


def names_in(tree: ast.expr) -> list[str]:
    """Of columns, in order."""
    functions = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    return [node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and id(node) not in functions]


def _in_backticks(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def _check_brackets(tokens: Sequence[Token]) -> None:
    depth = 0
    for token in tokens:
        depth += token.is_sign(*OPENING) - token.is_sign(*CLOSING)
        if depth < 0:
            raise BadInput("A bracket is closed that was not opened.")
        if depth > syntax.MOST_DEPTH:
            raise BadInput(f"It is nested more than {syntax.MOST_DEPTH} deep.")
    if depth:
        raise BadInput("A bracket is not closed.")
