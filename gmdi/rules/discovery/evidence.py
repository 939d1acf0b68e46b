"""How much it takes to believe a rule."""

import math

SURPRISE = 10.0  # minus the log of the chance that a table with no rule shows one of some kind
TYPOS = 0.02  # the greatest share of the rows that test a rule which may break it


def needed(candidates: float) -> float:
    """Minus the log of the chance that one among this many must have."""
    return SURPRISE + math.log(max(candidates, 1))


def most_exceptions(tests: float) -> int:
    """Among rows that would have broken the rule by chance. Under some tens of them, one miss is not a slip."""
    return int(TYPOS * tests + 0.3)
