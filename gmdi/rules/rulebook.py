"""A fit's rules, bound to its columns.

A rule is what a user declares or a fit finds. It comes to one or more constraints: see `gmdi.rules.constraints`.
A gap is a cell whose value was not given. It is empty if it is not censored either, and blank if a skip says that it
stays empty. A cell is open while it may have more than one value. A column's options are its values, if it has few.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
import scipy  # loads its slow `sparse` only when that is used

from gmdi.errors import BadInput
from gmdi.models.arrays import Bools, Floats
from gmdi.models.known import Known
from gmdi.models.variables import Variable
from gmdi.rules.binding import Binder
from gmdi.rules.constraints import Formula, Lookup, Skipped
from gmdi.rules.domains import Domains, Space
from gmdi.rules.findings import Findings
from gmdi.rules.measures import Measure
from gmdi.rules.translation import constraints_of
from gmdi.tables import Column, ColumnOptions
from gmdi.tables.labels import MOST_LEVELS
from gmdi.tables.names import find

FEW_CONSTANTS = 100  # a lookup's target with no more values has them as options, so it can be settled before its key
BATCH_NUMBERS = 1 << 20  # cells and options of the rows that are worked on at a time


class Rulebook:
    """The constraints on a row, and the values that its cells can hold.

    A row has the modelled columns, then the differences that the model adds, then identifiers that are not modelled.
    `modelled` counts the first kind, and `variables` the first two.
    """

    def __init__(
        self,
        table: Sequence[Column],
        declared: Mapping[str, ColumnOptions],
        findings: Findings,
        variables: Sequence[Variable] = (),
    ) -> None:
        """`table` has every column, and `declared` the modelled ones. `variables` are those of a fitted model."""
        self.findings = findings
        self._table = table
        self._declared = declared
        self._variables = variables

        row_format = findings.row_format([column for column in table if column.name in declared])
        self.columns = row_format.columns
        self.positions = row_format.positions
        self.modelled = row_format.modelled
        self.variables = row_format.variables

        binder = Binder(self.columns, self._modelled_position, self._measure)
        self.constraints = constraints_of(findings, binder, self.positions)
        self.skips = [constraint for constraint in self.constraints if isinstance(constraint, Skipped)]
        self.lookups = [constraint for constraint in self.constraints if isinstance(constraint, Lookup)]
        self.ruled = sorted({j for constraint in self.constraints for j in constraint.columns})  # columns under a rule

    @cached_property
    def equalities(self) -> dict[int, Formula]:
        """The formulas of the form `left == right`, by their places among the constraints."""
        return {
            place: constraint
            for place, constraint in enumerate(self.constraints)
            if isinstance(constraint, Formula) and constraint.residual
        }

    @cached_property
    def systems(self) -> list[dict[int, Formula]]:
        """`equalities`, in sets that share columns and so have to be solved together."""
        if not self.equalities:
            return []
        uses_column = np.array([np.isin(self.ruled, equality.columns) for equality in self.equalities.values()])
        share_a_column = uses_column @ uses_column.T  # (equalities, equalities)
        count, labels = scipy.sparse.csgraph.connected_components(share_a_column)
        systems: list[dict[int, Formula]] = [{} for _ in range(count)]
        for label, (place, equality) in zip(labels, self.equalities.items(), strict=True):
            systems[label][place] = equality
        return systems

    @cached_property
    def exact_columns(self) -> list[int]:
        """The whole numbers and dates that some equality takes to be exact, and not rounded.

        The coarsest come first: those with the fewest steps to a standard deviation.
        """
        exact = {j for equality in self.equalities.values() for j in equality.exact if not self.columns[j].levels}
        return sorted(exact, key=lambda j: (self._measure(j).spread / self._measure(j).step, j))

    @cached_property
    def space(self) -> Space:
        """What the cells under a rule can hold, whatever their row."""
        measures = {j: self._measure(j) for j in self.ruled}
        options = {j: values for j in self.ruled if len(values := self._options(j))}
        atoms = {  # a whole number that the model gives no scale takes only the values that it lists
            j: variable.atom_values
            for j, variable in enumerate(self._variables)
            if variable.type == "integer" and variable.scale is None
        }
        return Space(self.columns, measures, options, atoms)

    @property
    def no_limits(self) -> Floats:
        """(2, columns) from minus infinity to infinity."""
        return np.tile([[-np.inf], [np.inf]], len(self.columns))

    @cached_property
    def declared_limits(self) -> Floats:
        """(2, columns) the least and the greatest value that each column's type and the user's options allow."""
        limits = self.no_limits
        for j, column in enumerate(self.columns[: self.variables]):
            declared = self._declared.get(column.name, ColumnOptions(min=0))  # a difference is never negative
            low, high = (0, len(column.levels) - 1) if column.levels else declared.bounds
            if declared.transform in ("sqrt", "log"):
                low = max(low, 0)
            limits[:, j] = (np.ceil(low), np.floor(high)) if column.type == "integer" else (low, high)
        return limits

    @cached_property
    def usual_limits(self) -> Floats:
        """(2, columns) the limits within which the model keeps each column. A rule may take a cell past these.

        Before the fit they are the declared ones, but a number that was never negative is kept from being so.
        """
        limits = self.declared_limits.copy()
        for j, column in enumerate(self.columns[: self.modelled]):
            if self._variables:
                limits[:, j] = self._variables[j].limits
            elif column.type != "datetime" and column.min is not None and column.min >= 0:
                limits[0, j] = max(limits[0, j], 0)
        return limits

    @cached_property
    def donor_rows(self) -> Floats:
        """(donors, columns) a row for each lookup key whose target was never observed: see `gmdi.rules.donors`."""
        return np.array(self.findings.anchors, float).reshape(-1, len(self.columns))

    @cached_property
    def batch_rows(self) -> int:
        """How many rows to work on at a time."""
        numbers_in_a_row = len(self.columns) + sum(len(options) for options in self.space.options.values())
        return max(BATCH_NUMBERS // numbers_in_a_row, 1)

    def batches(self, rows: int) -> Iterator[slice]:
        """So many rows, a batch at a time. No rows make one empty batch."""
        for first in range(0, max(rows, 1), self.batch_rows):
            yield slice(first, first + self.batch_rows)

    def domains(self, known: Known, limits: Floats) -> Domains:
        """What each cell may be before any rule is applied: its value, its censoring bounds, or its column's limits."""
        rows = len(known.values)
        is_variable = np.arange(len(self.columns)) < self.variables  # an identifier is never filled in
        gaps = np.isnan(known.values) & is_variable
        lower = np.where(gaps, limits[0], known.values)
        upper = np.where(gaps, limits[1], known.values)
        allowed = {
            j: (options >= lower[:, j, None]) & (options <= upper[:, j, None])
            for j, options in self.space.options.items()
        }
        domains = Domains(
            self.space,
            lower,
            upper,
            allowed,
            gaps,
            empty=gaps.copy(),
            absent=np.isnan(lower),
            rounding=np.zeros(gaps.shape),
            excused=np.zeros((rows, len(self.constraints)), bool),
            conflict=np.zeros(rows, bool),
        )
        for j in allowed:  # bring the ends in to the first and the last option
            gap_rows = np.flatnonzero(gaps[:, j])
            domains.keep(j, gap_rows, allowed[j][gap_rows])
        for j, bounds in known.bounds.items():
            is_gap = gaps[:, j]
            domains.empty[:, j] &= np.isinf(bounds).all(axis=1)  # a censored cell is an answer
            if j in self.space.measures:  # it is under a rule, so its bounds are brought in to values it can hold
                domains.confine(j, bounds[:, 0], bounds[:, 1], is_gap)
            else:
                domains.lower[is_gap, j] = bounds[is_gap, 0]
                domains.upper[is_gap, j] = bounds[is_gap, 1]
        self.mark_blanks(domains)
        return domains

    def completed(self, domains: Domains, values: Floats) -> Domains:
        """The rows with every cell known to have these values. The cells that are then `absent` are blank."""
        rows = domains.at(values)
        self.mark_blanks(rows)
        return rows

    @np.errstate(all="ignore")
    def mark_blanks(self, domains: Domains) -> Bools:
        """Mark the cells that may be blank as `absent`, and return (rows, columns) those that surely are.

        A condition on a blank cell does not hold. So one skip may decide another, and it takes several passes.
        """
        conditions = [skip.condition.span(domains) for skip in self.skips]
        were_blank = np.zeros(domains.empty.shape, bool)
        for _ in range(len(self.skips)):
            absent = np.isnan(domains.lower)
            blank = np.zeros_like(were_blank)
            for skip, condition in zip(self.skips, conditions, strict=True):
                may_apply = condition.may_be_true & ~were_blank[:, skip.condition_columns].any(axis=1)
                applies = condition.is_true & domains.are_present(skip.condition_columns)
                is_empty = domains.empty[:, skip.blank]
                absent[:, skip.blank] |= is_empty & may_apply[:, None]
                blank[:, skip.blank] |= is_empty & applies[:, None]
            is_settled = np.array_equal(absent, domains.absent) and np.array_equal(blank, were_blank)
            domains.absent = absent
            were_blank = blank
            if is_settled:
                break
        return were_blank

    @np.errstate(all="ignore")
    def broken(self, domains: Domains) -> Bools:
        """(rows, constraints) which are broken, whatever the open cells may be."""
        broken = np.zeros((len(domains.lower), len(self.constraints)), bool)
        for place, constraint in enumerate(self.constraints):
            broken[:, place] = constraint.is_broken(domains)
        return broken

    @np.errstate(all="ignore")
    def are_obeyed(self, completed: Domains, *, with_equalities: bool = True) -> Bools:
        """(rows,) whether completed rows keep to all the rules from which they are not excused.

        A constraint of no rule defines one of the model's differences, and does not count.
        """
        obeyed = np.ones(len(completed.lower), bool)
        for place, constraint in enumerate(self.constraints):
            if constraint.rule is not None and (with_equalities or place not in self.equalities):
                obeyed &= completed.excused[:, place] | ~constraint.is_broken(completed)
        return obeyed

    def exceptions(self, known: Known) -> Bools:
        """(rows, rules) where the observed cells break a rule."""
        return self.by_rule(self.broken(self.domains(known, self.no_limits)))

    def by_rule(self, broken: Bools) -> Bools:
        """(rows, rules) from (rows, constraints): a rule is broken if any of its constraints is."""
        by_rule = np.zeros((len(broken), len(self.findings.rules)), bool)
        for place, constraint in enumerate(self.constraints):
            if constraint.rule is not None:
                by_rule[:, constraint.rule] |= broken[:, place]
        return by_rule

    def evidence(self, domains: Domains) -> Known:
        """What the model is told: the known cells, and any bounds on the others that are tighter than its own."""
        is_open = domains.open
        bounds: dict[int, Floats] = {}
        allowed: dict[int, Bools] = {}
        for j in np.flatnonzero(is_open[:, : self.variables].any(axis=0)).tolist():
            if self.columns[j].levels:
                if j in domains.allowed:
                    allowed[j] = domains.allowed[j]
                continue
            usual_low, usual_high = self.usual_limits[:, j]
            has_floor = is_open[:, j] & (domains.lower[:, j] > usual_low)
            has_ceiling = is_open[:, j] & (domains.upper[:, j] < usual_high)
            if has_floor.any() or has_ceiling.any():
                floors = np.where(has_floor, domains.lower[:, j], -np.inf)
                ceilings = np.where(has_ceiling, domains.upper[:, j], np.inf)
                bounds[j] = np.column_stack([floors, ceilings])
        return Known(np.where(is_open, np.nan, domains.lower), bounds, allowed)

    def _options(self, j: int) -> Floats:
        """The values of a modelled column, if they are few enough to rule out one by one. Otherwise none.

        A category has its levels. A number has the values that its lookups' tables list.
        """
        none = np.empty(0)
        if j >= self.modelled:
            return none
        if levels := self.columns[j].levels:
            return np.arange(len(levels), dtype=float)
        lookups = [lookup for lookup in self.lookups if j in lookup.columns]
        listed = [lookup.table[:, lookup.columns.index(j)] for lookup in lookups]
        values = np.unique(np.concatenate([none, *listed]))
        is_a_key = any(j in lookup.keys for lookup in lookups)
        most = MOST_LEVELS if is_a_key else FEW_CONSTANTS
        return values if len(values) <= most else none

    def _modelled_position(self, name: str) -> int:
        if name not in self._declared:
            column = find(self._table, name)
            raise BadInput(f"Column {column.name!r} is not modelled. Give it a `type`, or leave it out.")
        return self.positions[name]

    def _measure(self, j: int) -> Measure:
        return self.findings.measures.get(self.columns[j].name, Measure())
