"""A fitted model: the posterior, and the columns that it speaks of."""

import json
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from gmdi.bundle import Bundle
from gmdi.errors import BadInput, Notice
from gmdi.models.adaptive.mixture import AdaptiveMixture
from gmdi.models.arrays import Floats
from gmdi.models.known import Known
from gmdi.models.mixture import Mixture
from gmdi.models.outliers import without_outliers
from gmdi.models.panel.mixture import PanelMixture
from gmdi.models.paper.mixture import KnotMixture
from gmdi.models.posterior import Posterior
from gmdi.models.variables import Variable
from gmdi.rules.findings import Findings
from gmdi.rules.forms import Structure
from gmdi.rules.rulebook import Rulebook
from gmdi.tables import Column, ColumnOptions
from gmdi.tables.names import find

Method = Literal["adaptive", "gmdi", "tbmde"]
_MIXTURES: dict[Method, Callable[..., Mixture]] = {
    "adaptive": AdaptiveMixture,
    "gmdi": KnotMixture,
    "tbmde": KnotMixture,
}


class Report(BaseModel):
    """What a fit did."""

    method: Method = Field(description="The one that was used.")
    seed: int = Field(description="The one that was given, or else picked.")
    warnings: list[Notice] = Field(description="Whatever the fit guessed, skipped or could not do.")
    rows_fitted: int = Field(description="Fewer than the table has, if it was fitted on a subsample.")
    chains: int = Field(description="Independent chains that were run.")
    draws: int = Field(description="Posterior draws kept, over all chains.")
    knots: int | None = Field(description="For `gmdi` and `tbmde`: how many knots were used.")
    converged: bool = Field(description="Whether the chains agree. If not, `warnings` says on what.")
    version: str = Field(default="0.1.0", description="The release of gmdi that fitted it.")  # which did not record it


class Monitor(NamedTuple):
    """What was recorded along the way, for diagnostics."""

    names: list[str]
    traces: Floats  # (chains, sweeps, names)
    cross_validation: Sequence[tuple[int, float]] = ()  # (knots, scaled sum of squared errors)


class _Description(BaseModel):
    """The part of a stored model that is not arrays."""

    model_config = ConfigDict(ser_json_inf_nan="strings")

    columns: list[Column]
    declared: dict[str, ColumnOptions]
    variables: list[Variable]
    report: Report
    monitored: list[str]
    cross_validation: list[tuple[int, float]]
    findings: Findings = Findings()


class Model:
    def __init__(
        self,
        columns: list[Column],
        declared: dict[str, ColumnOptions],
        mixture: Mixture,
        monitor: Monitor,
        report: Report,
        findings: Findings,
    ) -> None:
        self.columns, self.monitor, self.report = columns, monitor, report
        self.posterior = Posterior(mixture)
        by_name = {column.name: column for column in columns}
        self.modelled = [
            by_name[variable.name]
            for variable in mixture.variables[: len(mixture.variables) - len(findings.differences)]
        ]
        self.declared = {column.name: declared.get(column.name, ColumnOptions()) for column in self.modelled}
        self._positions = {column.name: j for j, column in enumerate(self.modelled)}
        self.row_format = findings.row_format(self.modelled)
        self.book = Rulebook(columns, self.declared, findings, mixture.variables)

    @property
    def structure(self) -> Structure:
        findings = self.book.findings
        time = [hand.column for hand in findings.keys.clock]
        rules = [own.used for own in findings.rules]
        return Structure(group=findings.keys.group, time=time if time[1:] else next(iter(time), None), rules=rules)

    def evidence_of(self, known: Known, given: bool = True) -> Known:
        """What the posterior goes by: the rows' keys, and their cells. Outliers count only if they are `given`."""
        book, variables, keys = self.book, self.posterior.variables, None
        values = known.values[:, : len(variables)]
        values = values if given else without_outliers(values, variables)
        if book.findings.keys.names:
            keys, values = self.row_format.keys_of(known.values), values.copy()
            for j in (j for name in book.findings.keys.names if (j := book.positions[name]) < len(variables)):
                # A new group's number, or a later time, says nothing by its size.
                low, high = variables[j].span
                values[(values[:, j] < low) | (values[:, j] > high), j] = np.nan
        return replace(known, values=values, keys=keys)

    @cached_property
    def unasked(self) -> Self:
        """For rows that were never asked a question, so that its empty cell does not speak for a skip."""
        if not self.book.skips:
            return self
        findings, other = self.book.findings, copy(self)
        rules = [own.model_copy(update={"unanswered": 1.0}) for own in findings.rules]
        findings = findings.model_copy(update={"rules": rules})
        other.book = Rulebook(self.columns, self.declared, findings, self.posterior.variables)
        return other

    def position(self, name: str) -> int:
        """Where a column is among the modelled ones."""
        if name not in self._positions:
            raise BadInput(
                f"Column {name!r} ({find(self.columns, name).type}) is not part of this fit's model. "
                "Leave it out, or fit with a `type` and a `method` that model it."
            )
        return self._positions[name]

    @property
    def nbytes(self) -> int:
        """About the memory that it holds once it has answered: the draws, and a copy laid out for the kernels."""
        mixture = self.posterior.mixture
        stored = sum(array.nbytes for array in [self.monitor.traces, *mixture.arrays().values()])
        return 2 * stored + 20 * int(mixture.starts[-1]) * len(self.modelled) + 20_000 * len(self.columns)

    def pack(self) -> Bundle:
        description = _Description(
            columns=self.columns,
            declared=self.declared,
            variables=self.posterior.variables,
            report=self.report,
            monitored=self.monitor.names,
            cross_validation=list(self.monitor.cross_validation),
            findings=self.book.findings,
        )
        arrays = self.posterior.mixture.arrays() | {"traces": self.monitor.traces}
        return Bundle(json.loads(description.model_dump_json()), arrays)

    @classmethod
    def unpack(cls, bundle: Bundle, mixture: Callable[..., Mixture] | None = None) -> Self:
        """`mixture` makes the draws from the variables and the arrays, if the method's own class does not."""
        described, arrays = _Description.model_validate(bundle.meta), dict(bundle.arrays)
        monitor = Monitor(described.monitored, arrays.pop("traces"), described.cross_validation)
        mixture = PanelMixture.of if any("." in name for name in arrays) else mixture
        draws = (mixture or _MIXTURES[described.report.method])(described.variables, **arrays)
        return cls(described.columns, described.declared, draws, monitor, described.report, described.findings)


def draws(model: Model) -> dict[str, object]:
    """The posterior draws of the mixture's parameters: lists of names, and arrays."""
    return model.posterior.mixture.parameters()
