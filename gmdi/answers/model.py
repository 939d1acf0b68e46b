"""A fitted model: the posterior, and the columns that it speaks of."""

import json
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from gmdi.answers.description import ModelDescription
from gmdi.bundle import Bundle
from gmdi.errors import BadInput, Notice
from gmdi.methods import Method
from gmdi.models.adaptive.mixture import AdaptiveMixture
from gmdi.models.arrays import Floats
from gmdi.models.known import Known
from gmdi.models.low_rank.mixture import LowRankMixture
from gmdi.models.mixture import Mixture
from gmdi.models.outliers import without_outliers
from gmdi.models.panel.mixture import PanelMixture
from gmdi.models.paper.mixture import KnotMixture
from gmdi.models.posterior import Posterior
from gmdi.models.terms.mixture import RegressionMixture
from gmdi.models.terms.structure import MeanStructure
from gmdi.models.variables import Variable
from gmdi.rules.findings import Findings
from gmdi.rules.forms import Structure
from gmdi.rules.rulebook import Rulebook
from gmdi.tables import Column, ColumnOptions
from gmdi.tables.names import find

MixtureKind = Literal["knots", "independent", "layered", "regression", "low_rank"]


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


class _Header(BaseModel):
    """The part of a stored model that is not arrays."""

    model_config = ConfigDict(ser_json_inf_nan="strings")

    columns: list[Column]
    declared: dict[str, ColumnOptions]
    variables: list[Variable]
    mixture: MixtureKind
    terms: MeanStructure = MeanStructure()
    description: ModelDescription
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
        description: ModelDescription,
        monitor: Monitor,
        report: Report,
        findings: Findings,
    ) -> None:
        self.columns = columns
        self.description = description
        self.monitor = monitor
        self.report = report
        self.posterior = Posterior(mixture)
        by_name = {column.name: column for column in columns}
        of_columns = mixture.variables[: len(mixture.variables) - len(findings.differences)]
        self.modelled = [by_name[variable.name] for variable in of_columns]
        self.declared = {column.name: declared.get(column.name, ColumnOptions()) for column in self.modelled}
        self.row_format = findings.row_format(self.modelled)
        self.book = Rulebook(columns, self.declared, findings, mixture.variables)
        self.terms = mixture.structure if isinstance(mixture, RegressionMixture) else MeanStructure()
        self._positions = {column.name: j for j, column in enumerate(self.modelled)}

    @property
    def structure(self) -> Structure:
        keys = self.row_format.keys
        time = [part.column for part in keys.clock]
        rules = [finding.used for finding in self.book.findings.rules]
        return Structure(group=keys.group, time=time if len(time) > 1 else next(iter(time), None), rules=rules)

    @property
    def takes_bounds(self) -> bool:
        """Whether a cell may be known only to lie within bounds."""
        return isinstance(self.posterior.mixture, AdaptiveMixture | PanelMixture | RegressionMixture | LowRankMixture)

    def evidence_of(self, known: Known, given: bool = True) -> Known:
        """What the posterior goes by: the rows' keys, and their cells. Outliers count only if they are `given`."""
        variables = self.posterior.variables
        values = known.values[:, : len(variables)]
        if not given:
            values = without_outliers(values, variables)
        if not self.row_format.keys.names:
            return replace(known, values=values, keys=None)
        values = values.copy()
        for name in self.row_format.keys.names:
            j = self.row_format.positions[name]
            if j < len(variables) and j != self.terms.clock:  # a new group's number says nothing by its size
                low, high = variables[j].span
                values[(values[:, j] < low) | (values[:, j] > high), j] = np.nan
        return replace(known, values=values, keys=self.row_format.keys_of(known.values))

    @cached_property
    def unasked(self) -> Self:
        """For rows that were never asked a question, so that its empty cell does not speak for a skip."""
        if not self.book.skips:
            return self
        rules = [finding.model_copy(update={"unanswered": 1.0}) for finding in self.book.findings.rules]
        findings = self.book.findings.model_copy(update={"rules": rules})
        other = copy(self)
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
        mixture = self.posterior.mixture
        header = _Header(
            columns=self.columns,
            declared=self.declared,
            variables=mixture.variables,
            mixture=_KINDS[type(mixture)],
            terms=self.terms,
            description=self.description,
            report=self.report,
            monitored=self.monitor.names,
            cross_validation=list(self.monitor.cross_validation),
            findings=self.book.findings,
        )
        return Bundle(json.loads(header.model_dump_json()), mixture.arrays() | {"traces": self.monitor.traces})

    @classmethod
    def unpack(cls, bundle: Bundle, make_mixture: Callable[..., Mixture] | None = None) -> Self:
        """`make_mixture` takes the variables and the arrays, for draws of a kind that is no longer made."""
        header = _Header.model_validate(bundle.meta)
        arrays = dict(bundle.arrays)
        monitor = Monitor(header.monitored, arrays.pop("traces"), header.cross_validation)
        mixture = make_mixture(header.variables, **arrays) if make_mixture else _mixture_of(header, arrays)
        return cls(
            header.columns, header.declared, mixture, header.description, monitor, header.report, header.findings
        )


_KINDS: dict[type, MixtureKind] = {
    KnotMixture: "knots",
    AdaptiveMixture: "independent",
    PanelMixture: "layered",
    RegressionMixture: "regression",
    LowRankMixture: "low_rank",
}


def _mixture_of(header: _Header, arrays: dict[str, Any]) -> Mixture:
    if header.mixture == "knots":
        return KnotMixture(header.variables, **arrays)
    if header.mixture == "independent":
        return AdaptiveMixture(header.variables, **arrays)
    if header.mixture == "low_rank":
        return LowRankMixture(header.variables, **arrays)
    layered = PanelMixture.of(header.variables, **arrays)
    return layered if header.mixture == "layered" else RegressionMixture(layered, header.terms, arrays["coefficients"])


def draws(model: Model) -> dict[str, object]:
    """The posterior draws of the mixture's parameters: lists of names, and arrays."""
    return model.posterior.mixture.parameters()
