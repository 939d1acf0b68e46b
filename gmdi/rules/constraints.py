"""The three things that rules come to: formulas, skips and lookups. Each can judge rows, and narrow their cells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.index import Index
from gmdi.rules.binding import difference
from gmdi.rules.domains import Domains
from gmdi.rules.expressions import Equal, Node


def _are_present(domains: Domains, columns: list[int]) -> Bools:
    return np.asarray(~domains.absent[:, columns].any(axis=1))


@dataclass(frozen=True)
class Formula:
    rule: int | None  # its place among the rules. With none it only guides the model, and no row can break it
    body: Node
    condition: Node | None = None
    is_rounded: bool = False  # an equality that holds only to within its cells' rounding
    derived: int | None = None  # an equality's column that is best worked out from the others

    @cached_property
    def columns(self) -> list[int]:
        return sorted(self.body.columns | (self.condition.columns if self.condition else set()))

    @cached_property
    def residual(self) -> Node | None:
        """What an equality holds at zero."""
        return difference(*self.body.parts) if isinstance(self.body, Equal) else None

    def applies(self, domains: Domains) -> Bools:
        """Where it surely does."""
        present = _are_present(domains, self.columns)
        return present & (self.condition.span(domains).low > 0.5) if self.condition else present

    def is_broken(self, domains: Domains) -> Bools:
        is_false = self.body.span(domains, self.is_rounded).high < 0.5
        if self.residual and not self.residual.is_linear:  # such as by a division by zero
            is_known = ~domains.open[:, self.columns].any(axis=1)
            is_false = is_false | (is_known & ~np.isfinite(self.residual.value(domains.lower)))
        return np.asarray(self.applies(domains) & is_false)

    def narrow(self, domains: Domains, where: Bools) -> None:
        body, must = self.body.span(domains, self.is_rounded), where & _are_present(domains, self.columns)
        if self.condition:
            condition = self.condition.span(domains)
            self.condition.narrow(domains, condition, 0, 0, must & (body.high < 0.5) & (condition.low < 0.5))
            must &= condition.low > 0.5
        self.body.narrow(domains, body, 1, 1, must & (body.high > 0.5))


@dataclass(frozen=True)
class Skipped:
    rule: int
    condition: Node
    blank: list[int]
    unanswered: float = 1.0  # the share of the other rows in which all of `blank` are empty too

    @cached_property
    def columns(self) -> list[int]:
        return sorted({*self.condition.columns, *self.blank})

    def applies(self, domains: Domains) -> Bools:
        return np.asarray(
            _are_present(domains, sorted(self.condition.columns)) & (self.condition.span(domains).low > 0.5)
        )

    def is_answered(self, domains: Domains) -> Bools:
        return np.asarray(~domains.empty[:, self.blank].all(axis=1))

    def is_broken(self, domains: Domains) -> Bools:
        return self.applies(domains) & self.is_answered(domains)

    def narrow(self, domains: Domains, where: Bools) -> None:
        self.assume(domains, False, where & self.is_answered(domains))

    def assume(self, domains: Domains, truth: bool, where: Bools) -> None:
        span = self.condition.span(domains)
        self.condition.narrow(domains, span, float(truth), float(truth), where & (span.low < span.high))


@dataclass(frozen=True)
class Lookup:
    """A gap in a key is filled only with a key that the table has."""

    rule: int
    keys: list[int]
    target: int
    table: Floats  # (entries, keys + 1)

    @cached_property
    def columns(self) -> list[int]:
        return [*self.keys, self.target]

    def find(self, keys: Floats) -> Floats:
        """The target for each of (..., keys), or NaN."""
        return np.asarray(np.append(self.table[:, -1], np.nan)[self._index.places(keys)])

    def is_broken(self, domains: Domains) -> Bools:
        is_open, target = domains.open, self.target
        found, is_filled = self.find(domains.lower[:, self.keys]), domains.gaps[:, self.keys].any(axis=1)
        is_wrong = (
            (found < domains.lower[:, target]) | (found > domains.upper[:, target]) | (np.isnan(found) & is_filled)
        )
        return np.asarray(_are_present(domains, self.columns) & ~is_open[:, self.keys].any(axis=1) & is_wrong)

    def narrow(self, domains: Domains, where: Bools) -> None:
        where, is_open, target = where & _are_present(domains, self.columns), domains.open[:, self.keys], self.target
        for place, key in enumerate(self.keys):
            rows = np.flatnonzero(where & is_open[:, place] & (is_open.sum(axis=1) == 1))
            if len(rows) and key in domains.allowed:
                self._match(domains, rows, place, key)
        found = np.where(
            where & ~domains.open[:, self.keys].any(axis=1), self.find(domains.lower[:, self.keys]), np.nan
        )
        if len(rows := np.flatnonzero(~np.isnan(found) & domains.open[:, target])):
            domains.fix(target, rows, found[rows])

    def _match(self, domains: Domains, rows: Ints, place: int, key: int) -> None:
        """Keep the options of one open key, and of the target, that go together."""
        options, target = domains.space.options[key], self.target
        others = domains.lower[rows][:, self.keys] if len(self.keys) > 1 else np.zeros((1, 1))
        keys = np.repeat(others[:, None], len(options), axis=1)
        keys[..., place] = options
        found = np.broadcast_to(self.find(keys), (len(rows), len(options)))
        fits = (found >= domains.lower[rows, target, None]) & (found <= domains.upper[rows, target, None])
        fits &= domains.allowed[key][rows]
        if target in domains.allowed and (is_open := domains.open[rows, target]).any():
            some, own = np.nonzero(fits & is_open[:, None])
            places = domains.space.options[target].searchsorted(found[some, own])
            fits[some, own] = domains.allowed[target][rows[some], places]
            reached = np.zeros((len(rows), len(domains.space.options[target])), bool)
            reached[some, places] = True
            domains.keep(target, rows[is_open], reached[is_open])
        domains.keep(key, rows, fits)

    @cached_property
    def _index(self) -> Index:
        return Index(self.table[:, :-1])


Constraint = Formula | Skipped | Lookup
