"""A fit's rules, bound to its columns."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csgraph

from gmdi.errors import BadInput
from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.index import Index
from gmdi.models.known import Known
from gmdi.models.variables import Variable
from gmdi.rules.binding import Binder, conjuncts, difference
from gmdi.rules.constraints import Constraint, Formula, Lookup, Skipped
from gmdi.rules.domains import Domains, Space
from gmdi.rules.expressions import Cell, Equal, Node, Scaled, Sum
from gmdi.rules.findings import Difference, Finding, Findings
from gmdi.rules.forms import Conditional, Dependency, Skip
from gmdi.rules.measures import Measure
from gmdi.rules.syntax import as_declared, refusal
from gmdi.tables import Column, ColumnOptions
from gmdi.tables.labels import MOST_LEVELS
from gmdi.tables.names import find

FEW_CONSTANTS = 100  # values of a number that a key fixes, up to which it can be settled before its key
BATCH_NUMBERS = 1 << 20  # cells and options of the rows that are worked on at a time


class Rulebook:
    def __init__(
        self,
        table: Sequence[Column],
        declared: Mapping[str, ColumnOptions],
        findings: Findings,
        variables: Sequence[Variable] = (),
    ) -> None:
        """`declared` has the modelled columns. Before there are `variables`, only a column's sign limits its values."""
        self.findings, self._table, self._declared, self._variables = findings, table, declared, variables
        row_format = findings.row_format([column for column in table if column.name in declared])
        self.columns, self.positions = row_format.columns, row_format.positions
        self.modelled, self.variables = row_format.modelled, row_format.variables
        self._binder = Binder(self.columns, self._position, self._measure)
        self.constraints: list[Constraint] = [
            *(constraint for number, own in enumerate(findings.rules) for constraint in self._bound(number, own)),
            *map(self._defined, findings.differences),
        ]
        self.skips = [own for own in self.constraints if isinstance(own, Skipped)]
        self.lookups = [own for own in self.constraints if isinstance(own, Lookup)]
        self.ruled = sorted({j for constraint in self.constraints for j in constraint.columns})

    @cached_property
    def systems(self) -> list[dict[int, Formula]]:
        """The equalities by their places among the constraints, in sets that share columns."""
        equalities = {c: own for c, own in enumerate(self.constraints) if isinstance(own, Formula) and own.residual}
        uses = np.array([np.isin(self.ruled, own.columns) for own in equalities.values()])
        count, labels = csgraph.connected_components(uses @ uses.T) if equalities else (0, [])
        pairs = list(zip(equalities.items(), labels, strict=True))
        return [dict(item for item, label in pairs if label == system) for system in range(count)]

    @cached_property
    def space(self) -> Space:
        options = {
            j: np.arange(len(self.columns[j].levels or ()), dtype=float) for j in self.ruled if j < self.modelled
        }
        options = {j: own for j, own in options.items() if len(own)}
        for j in {j for lookup in self.lookups for j in lookup.columns if j < self.modelled} - set(options):
            own = [lookup for lookup in self.lookups if j in lookup.columns]
            values = np.unique(np.concatenate([lookup.table[:, lookup.columns.index(j)] for lookup in own]))
            if 0 < len(values) <= (MOST_LEVELS if any(j in lookup.keys for lookup in own) else FEW_CONSTANTS):
                options[j] = values
        atoms = {j: v.atom_values for j, v in enumerate(self._variables) if v.type == "integer" and v.scale is None}
        return Space(self.columns, {j: self._measure(j) for j in self.ruled}, options, atoms)

    @cached_property
    def declared_limits(self) -> Floats:
        """(2, columns) within which the user has put them."""
        limits = np.tile([[-np.inf], [np.inf]], len(self.columns))
        for j, column in enumerate(self.columns[: self.variables]):
            own = self._declared.get(column.name, ColumnOptions(min=0))
            limits[:, j] = (0, len(column.levels) - 1) if column.levels else own.bounds
            limits[0, j] = limits[0, j] if own.transform in ("auto", "none") else max(limits[0, j], 0)
            if column.type == "integer":
                limits[:, j] = np.ceil(limits[0, j]), np.floor(limits[1, j])
        return limits

    @cached_property
    def usual_limits(self) -> Floats:
        """(2, columns) within which the model keeps them. A rule may take a cell past these."""
        limits = self.declared_limits.copy()
        for j, column in enumerate(self.columns[: self.modelled]):
            if self._variables:
                limits[:, j] = self._variables[j].limits
            elif column.type != "datetime" and column.min is not None and column.min >= 0:
                limits[0, j] = max(limits[0, j], 0)
        return limits

    @cached_property
    def batch_rows(self) -> int:
        return max(BATCH_NUMBERS // (len(self.columns) + sum(map(len, self.space.options.values()))), 1)

    @cached_property
    def anchors(self) -> Floats:
        return np.array(self.findings.anchors, float).reshape(-1, len(self.columns))

    def anchored(self, values: Floats) -> dict[int, tuple[Ints, Ints]]:
        """By column: the rows whose gaps take their values from an anchor, and which one each takes it from."""
        result: dict[int, tuple[Ints, Ints]] = {}
        for lookup in self.lookups if len(self.anchors) else ():
            keys = self.anchors[:, lookup.keys]
            own = np.flatnonzero(np.isnan(lookup.find(keys)) & ~np.isnan(keys).any(axis=1))
            distinct, firsts = np.unique(keys[own], axis=0, return_index=True)
            places = Index(distinct).places(values[:, lookup.keys])
            if len(rows := np.flatnonzero((places >= 0) & np.isnan(values[:, lookup.target]))):
                result[lookup.target] = rows, own[firsts[places[rows]]]
        return result

    def domains(self, known: Known, limits: Floats) -> Domains:
        """Before any rule is applied."""
        values = known.values
        gaps = np.isnan(values) & (np.arange(len(self.columns)) < self.variables)
        lower, upper, empty = np.where(gaps, limits[0], values), np.where(gaps, limits[1], values), gaps.copy()
        flags = np.zeros((len(values), len(self.constraints)), bool), np.zeros(len(values), bool)
        allowed = {j: (own >= lower[:, j, None]) & (own <= upper[:, j, None]) for j, own in self.space.options.items()}
        domains = Domains(self.space, lower, upper, allowed, gaps, empty, np.isnan(lower), np.zeros(gaps.shape), *flags)
        for j, own in allowed.items():
            rows = np.flatnonzero(gaps[:, j])
            domains.keep(j, rows, own[rows])
        for j, bounds in known.bounds.items():
            empty[:, j] &= np.isinf(bounds).all(axis=1)
            if j in self.space.measures:
                domains.confine(j, bounds[:, 0], bounds[:, 1], gaps[:, j])
            else:
                lower[gaps[:, j], j], upper[gaps[:, j], j] = bounds[gaps[:, j]].T
        self.mark_blanks(domains)
        return domains

    def at(self, domains: Domains, values: Floats) -> Domains:
        """The rows with every cell known. Those that are `absent` are blank."""
        points = domains.at(values)
        self.mark_blanks(points)
        return points

    @np.errstate(all="ignore")
    def mark_blanks(self, domains: Domains) -> Bools:
        """Mark the cells that may be blank as `absent`, and give those that surely are."""
        blank = np.zeros(domains.empty.shape, bool)
        spans = [skip.condition.span(domains) for skip in self.skips]
        for _ in range(min(len(spans), 4)):  # a condition on a blank does not hold, and its column may come later
            absent, sure = np.isnan(domains.lower), np.zeros_like(blank)
            for skip, span in zip(self.skips, spans, strict=True):
                asked, empty = sorted(skip.condition.columns), domains.empty[:, skip.blank]
                absent[:, skip.blank] |= empty & ((span.high > 0.5) & ~blank[:, asked].any(axis=1))[:, None]
                sure[:, skip.blank] |= empty & ((span.low > 0.5) & ~domains.absent[:, asked].any(axis=1))[:, None]
            domains.absent, blank = absent, sure
        return blank

    @np.errstate(all="ignore")
    def broken(self, domains: Domains) -> Bools:
        """(rows, constraints) whatever the open cells may be."""
        broken = np.array([own.is_broken(domains) for own in self.constraints], bool)
        return broken.reshape(len(self.constraints), len(domains.lower)).T

    def are_obeyed(self, points: Domains, constraints: Sequence[Constraint]) -> Bools:
        """(rows,) whether known rows keep to those of some constraints that they can."""
        result = np.ones(len(points.lower), bool)
        with np.errstate(all="ignore"):
            for own, excused in zip(self.constraints, points.excused.T, strict=True):
                if own.rule is not None and any(own is other for other in constraints):
                    result &= excused | ~own.is_broken(points)
        return result

    def exceptions(self, known: Known) -> Bools:
        """(rows, rules) where the observed cells break a rule."""
        return self.by_rule(self.broken(self.domains(known, np.tile([[-np.inf], [np.inf]], len(self.columns)))))

    def by_rule(self, broken: Bools) -> Bools:
        """(rows, rules) from (rows, constraints)."""
        rules = np.array([-1 if own.rule is None else own.rule for own in self.constraints])
        return np.asarray(broken @ (rules[:, None] == np.arange(len(self.findings.rules))))

    def evidence(self, domains: Domains) -> Known:
        """What the model is told: the cells that are fixed, and how the others are confined."""
        is_open, bounds, allowed = domains.open[:, : self.variables], dict[int, Floats](), dict[int, Bools]()
        for j in np.flatnonzero(is_open.any(axis=0)).tolist():
            if self.columns[j].levels:
                allowed |= {j: domains.allowed[j]} if j in domains.allowed else {}
                continue
            ends = np.column_stack([domains.lower[:, j], domains.upper[:, j]])
            is_tighter = is_open[:, j, None] & (ends * [1, -1] > self.usual_limits[:, j] * [1, -1])
            bounds |= {j: np.where(is_tighter, ends, [-np.inf, np.inf])} if is_tighter.any() else {}
        return Known(np.where(domains.open, np.nan, domains.lower), bounds, allowed)

    def _position(self, name: str) -> int:
        if name not in self._declared:
            raise BadInput(
                f"Column {find(self._table, name).name!r} is not modelled. Give it a `type`, or leave it out."
            )
        return self.positions[name]

    def _measure(self, j: int) -> Measure:
        return self.findings.measures.get(self.columns[j].name, Measure())

    def _bound(self, number: int, finding: Finding) -> Iterator[Constraint]:
        rule = finding.used.rule
        if isinstance(rule, str | Conditional):
            condition = self._binder.formula(rule.condition) if isinstance(rule, Conditional) else None
            parts = conjuncts(self._binder.formula(rule.then if isinstance(rule, Conditional) else rule))
            for body, is_rounded in zip(parts, finding.rounded or [False] * len(parts), strict=True):
                yield Formula(number, body, condition, is_rounded, self._derived(body))
        elif isinstance(rule, Skip):
            condition, blank = self._binder.formula(rule.condition), self._named(rule, rule.blank)
            for j in condition.columns.intersection(blank):
                raise refusal(as_declared(rule), f"column {self.columns[j].name!r} cannot decide whether it is blank.")
            yield Skipped(number, condition, blank, finding.unanswered)
        else:
            keys = [
                self.positions[name] if name in self.positions else self._named(rule, [name])[0] for name in rule.per
            ]
            for place, j in enumerate(self._named(rule, rule.constant)):
                if len({*keys, j}) <= len(keys):
                    raise refusal(as_declared(rule), "it names a column twice.")
                table = np.array(finding.tables[place] if finding.tables else [], float)
                yield Lookup(number, keys, j, table.reshape(-1, len(keys) + 1))

    def _named(self, rule: Skip | Dependency, names: list[str]) -> list[int]:
        try:
            return [self._position(name) for name in names]
        except BadInput as error:
            raise refusal(as_declared(rule), str(error)[0].lower() + str(error)[1:]) from None

    def _derived(self, body: Node) -> int | None:
        """The column that varies most, since an error in the others then matters least to it."""
        if not isinstance(body, Equal) or not body.columns:
            return None
        sizes = self._binder.sizes(difference(*body.parts))
        return max(sizes, key=lambda j: (sizes[j], j))

    def _defined(self, own: Difference) -> Formula:
        earlier, later, step = (Cell((), self.positions[name]) for name in (own.earlier, own.later, own.column.name))
        sides = later, Sum((earlier, Scaled((step,), own.unit)))
        return Formula(None, Equal(sides, self._binder.margin(*sides)), derived=later.column)
