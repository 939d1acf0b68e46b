"""How much it takes to believe a rule. Evidence is minus the log of the chance of seeing it in a table without it."""

import math

SURPRISE = 10.0  # minus the log of the chance that a table with no rule shows one of some kind
TYPOS = 0.02  # the greatest share of the rows that test a rule which may break it


def needed(candidates: float) -> float:
    """The evidence that a rule needs if it is one of so many that were tried, by Bonferroni's correction."""
    return SURPRISE + math.log(max(candidates, 1))


def most_exceptions(tests: float) -> int:
    """How many of the rows that test a rule may break it. Under some tens of them, none may."""
    return int(TYPOS * tests + 0.3)
