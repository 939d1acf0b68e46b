"""The three things that rules come to: formulas, skips and lookups.

Each says which rows break it whatever their open cells may be (`is_broken`), and narrows those cells (`narrow`).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.index import Index
from gmdi.rules.algebra import difference
from gmdi.rules.domains import Domains
from gmdi.rules.expressions import Equal, Node, Span


@dataclass(frozen=True)
class Formula:
    """A truth that holds in every row, or in those that meet a condition."""

    rule: int | None  # its place among the rules. With none it only guides the model, and no row can break it
    body: Node
    condition: Node | None = None
    is_rounded: bool = False  # an equality that holds only to within its cells' rounding
    derived: int | None = None  # an equality's column that is best worked out from the others
    exact: frozenset[int] = frozenset()  # an equality's columns of whole numbers that were not rounded

    @cached_property
    def columns(self) -> list[int]:
        if self.condition:
            return sorted(self.body.columns | self.condition.columns)
        return sorted(self.body.columns)

    @cached_property
    def residual(self) -> Node | None:
        """What an equality holds at zero: its left side less its right. Other formulas have none."""
        return difference(*self.body.parts) if isinstance(self.body, Equal) else None

    @cached_property
    def rounded_columns(self) -> set[int]:
        """Those whose cells stand for any number that would be written as they are."""
        return self.body.columns - self.exact if self.is_rounded else set()

    @property
    def is_linear_equality(self) -> bool:
        return self.residual is not None and self.residual.is_linear

    def truth(self, domains: Domains) -> Span:
        """Whether the body may hold, and whether it must, allowing for rounding."""
        return self.body.span(domains, self.rounded_columns)

    def applies(self, domains: Domains) -> Bools:
        """The rows in which it surely has to hold."""
        applies = domains.are_present(self.columns)
        if self.condition:
            applies &= self.condition.span(domains).is_true
        return applies

    def is_broken(self, domains: Domains) -> Bools:
        is_false = self.truth(domains).is_false
        if self.residual and not self.residual.is_linear:  # it may have no value, as after a division by zero
            is_known = ~domains.is_open(self.columns).any(axis=1)
            is_undefined = ~np.isfinite(self.residual.value(domains.lower))
            is_false = is_false | (is_known & is_undefined)
        return np.asarray(self.applies(domains) & is_false)

    def narrow(self, domains: Domains, where: Bools) -> None:
        body = self.truth(domains)
        must_hold = where & domains.are_present(self.columns)
        if self.condition:
            condition = self.condition.span(domains)
            # The contrapositive: where the body is false, so is the condition.
            self.condition.narrow(domains, condition, 0, 0, must_hold & body.is_false & condition.may_be_false)
            must_hold &= condition.is_true
        self.body.narrow(domains, body, 1, 1, must_hold & body.may_be_true)


@dataclass(frozen=True)
class Skipped:
    """Questions whose cells are blank in the rows that meet a condition."""

    rule: int
    condition: Node
    blank: list[int]
    unanswered: float = 1.0  # the share of the other rows in which all of `blank` are empty too

    @cached_property
    def condition_columns(self) -> list[int]:
        return sorted(self.condition.columns)

    @cached_property
    def columns(self) -> list[int]:
        return sorted({*self.condition_columns, *self.blank})

    def applies(self, domains: Domains) -> Bools:
        """The rows in which the questions are surely skipped."""
        return np.asarray(domains.are_present(self.condition_columns) & self.condition.span(domains).is_true)

    def is_answered(self, domains: Domains) -> Bools:
        """The rows that have an answer to any of the questions."""
        return np.asarray(~domains.empty[:, self.blank].all(axis=1))

    def is_broken(self, domains: Domains) -> Bools:
        return self.applies(domains) & self.is_answered(domains)

    def narrow(self, domains: Domains, where: Bools) -> None:
        """A row that has an answer was asked."""
        self.assume(domains, is_skipped=False, where=where & self.is_answered(domains))

    def assume(self, domains: Domains, is_skipped: bool, where: Bools) -> None:
        """Narrow the rows in which the condition is undecided to those values that make it true, or false."""
        condition = self.condition.span(domains)
        is_undecided = condition.low < condition.high
        self.condition.narrow(domains, condition, float(is_skipped), float(is_skipped), where & is_undecided)


@dataclass(frozen=True)
class Lookup:
    """Keys that fix a target column, by a table. A gap in a key is filled only with a key that the table has."""

    rule: int
    keys: list[int]
    target: int
    table: Floats  # (entries, keys + 1)

    @cached_property
    def columns(self) -> list[int]:
        return [*self.keys, self.target]

    def find(self, keys: Floats) -> Floats:
        """The target for each of (..., keys), or NaN for those that the table lacks."""
        targets = np.append(self.table[:, -1], np.nan)  # the place of keys that are not there is -1
        return np.asarray(targets[self._index.places(keys)])

    def has_unlisted_keys(self, rows: Floats) -> Bools:
        """(rows,) whether a row has all its keys, and the table has no target for them."""
        keys = rows[:, self.keys]
        return np.asarray(np.isnan(self.find(keys)) & ~np.isnan(keys).any(axis=1))

    def is_broken(self, domains: Domains) -> Bools:
        found = self.find(domains.lower[:, self.keys])
        disagrees = (found < domains.lower[:, self.target]) | (found > domains.upper[:, self.target])
        has_made_up_keys = np.isnan(found) & domains.gaps[:, self.keys].any(axis=1)
        return domains.are_present(self.columns) & self._has_known_keys(domains) & (disagrees | has_made_up_keys)

    def narrow(self, domains: Domains, where: Bools) -> None:
        """A row's only open key keeps the values that go with its target. Known keys fix the target."""
        where = where & domains.are_present(self.columns)
        open_keys = domains.is_open(self.keys)
        has_one_open_key = open_keys.sum(axis=1) == 1
        for place, key in enumerate(self.keys):
            rows = np.flatnonzero(where & has_one_open_key & open_keys[:, place])
            if len(rows) and key in domains.allowed:
                self._keep_matching(domains, rows, place)
        found = self.find(domains.lower[:, self.keys])
        rows = np.flatnonzero(where & self._has_known_keys(domains) & ~np.isnan(found) & domains.is_open(self.target))
        domains.fix(self.target, rows, found[rows])

    def _has_known_keys(self, domains: Domains) -> Bools:
        return np.asarray(~domains.is_open(self.keys).any(axis=1))

    def _keep_matching(self, domains: Domains, rows: Ints, place: int) -> None:
        """Keep the options of one open key, and of the target, that go together."""
        key = self.keys[place]
        target = self.target
        found = self._targets_by_option(domains, rows, place)
        matches = (found >= domains.lower[rows, target, None]) & (found <= domains.upper[rows, target, None])
        matches &= domains.allowed[key][rows]
        has_open_target = domains.is_open(target)[rows]
        if target in domains.allowed and has_open_target.any():
            target_options = domains.space.options[target]
            match_rows, match_options = np.nonzero(matches & has_open_target[:, None])
            target_places = target_options.searchsorted(found[match_rows, match_options])
            matches[match_rows, match_options] = domains.allowed[target][rows[match_rows], target_places]
            is_reached = np.zeros((len(rows), len(target_options)), bool)
            is_reached[match_rows, target_places] = True
            domains.keep(target, rows[has_open_target], is_reached[has_open_target])
        domains.keep(key, rows, matches)

    def _targets_by_option(self, domains: Domains, rows: Ints, place: int) -> Floats:
        """(rows, options) the target that each option of one key would give, with the row's other keys."""
        options = domains.space.options[self.keys[place]]
        # With no other key, one row stands for all.
        row_keys = domains.lower[rows][:, self.keys] if len(self.keys) > 1 else np.zeros((1, 1))
        tried_keys = np.repeat(row_keys[:, None], len(options), axis=1)
        tried_keys[..., place] = options
        return np.broadcast_to(self.find(tried_keys), (len(rows), len(options)))

    @cached_property
    def _index(self) -> Index:
        return Index(self.table[:, :-1])


Constraint = Formula | Skipped | Lookup


def is_equality(constraint: Constraint) -> bool:
    return isinstance(constraint, Formula) and constraint.residual is not None
