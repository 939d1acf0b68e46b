"""Writing rules: as they would be declared, and in words."""

import json
import keyword
import re

from gmdi.rules.forms import Conditional, Dependency, Rule, Skip
from gmdi.rules.syntax import TOKEN

_COMPARISONS = {
    "==": "equals",
    "!=": "is not",
    "<=": "is at most",
    ">=": "is at least",
    "<": "is below",
    ">": "is above",
}


def name_of(column: str) -> str:
    """A column as a rule names it: in backticks, unless it is one plain word."""
    if column.isidentifier() and re.fullmatch(r"\w+", column) and not keyword.iskeyword(column):
        return column
    return "`" + column.replace("`", "``") + "`"


def text_of(label: str) -> str:
    """A level as a rule quotes it."""
    escaped = re.sub(r"(['\\])", r"\\\1", label)
    return f"'{escaped}'"


def as_declared(rule: Rule) -> str:
    """A rule as a user would send it, which is how a message quotes it."""
    return rule if isinstance(rule, str) else json.dumps(rule.model_dump(), ensure_ascii=False)


def in_words(rule: Rule) -> str:
    """A rule as a clause, such as "total equals a + b"."""
    match rule:
        case Conditional():
            return f"where {in_words(rule.condition)}, {in_words(rule.then)}"
        case Skip():
            return f"where {in_words(rule.condition)}, {_subject_and_verb(rule.blank)} blank"
        case Dependency():
            return f"{_subject_and_verb(rule.constant)} fixed by {' and '.join(rule.per)}"
    spoken = "".join(_spoken(token[0]) for token in TOKEN.finditer(rule))
    return " ".join(spoken.split())


def _subject_and_verb(names: list[str]) -> str:
    verb = "is" if len(names) == 1 else "are"
    return f"{' and '.join(names)} {verb}"


def _spoken(token: str) -> str:
    if token in _COMPARISONS:
        return f" {_COMPARISONS[token]} "
    is_in_backticks = token.startswith("`") and len(token) > 1
    return token[1:-1] if is_in_backticks else token
