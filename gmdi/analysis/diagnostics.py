"""Whether a fit's chains agree, and whether what it imputes looks like the data."""

import math

import numpy as np
from pydantic import BaseModel, Field

from gmdi.analysis.distributions import ColumnDistributions, distributions
from gmdi.answers import Model
from gmdi.models import convergence
from gmdi.tables import Chunked

MOST_TRACES = 24
TRACE_POINTS = 200


class Candidate(BaseModel):
    """A point of the cross-validation curve."""

    knots: int = Field(description="The number of knots.", examples=[40])
    ssse: float | None = Field(description="The scaled sum of squared errors on held-out cells. Lower is better.")


class Trace(BaseModel):
    """A monitored quantity, sweep by sweep."""

    name: str = Field(description="What is monitored.")
    rhat: float | None = Field(description="Its rank-normalised split R-hat; null if it cannot be computed.")
    ess: float | None = Field(description="Its bulk effective sample size; null if it cannot be computed.")
    chains: list[list[float]] = Field(description="Each chain's values after its burn-in, on the model's own scale.")


class Diagnostics(BaseModel):
    """Whether the chains agree, and whether the imputed values look like the data."""

    converged: bool = Field(description="False if the chains disagree, or are too short to judge.")
    rhat: float | None = Field(
        description="The largest rank-normalised split R-hat of what is monitored. It is near 1 when the chains agree, "
        "and null if nothing moves or the chains are too short to tell."
    )
    ess: float | None = Field(description="The smallest bulk effective sample size of what is monitored.")
    cross_validation: list[Candidate] = Field(description="For `gmdi` and `tbmde`: the knot counts that were tried.")
    traces: list[Trace] = Field(description=f"The greatest R-hat first, and at most {MOST_TRACES}.")
    trace_step: int = Field(description="How many recorded sweeps lie between the points of a trace.")
    columns: list[ColumnDistributions] = Field(description="Of each modelled column.")


def diagnose(model: Model, table: Chunked) -> Diagnostics:
    names, traces, cross_validation = model.monitor
    rhats, sizes = convergence.rhat(traces), convergence.ess(traces)
    step = max(math.ceil(traces.shape[1] / TRACE_POINTS), 1)
    return Diagnostics(
        converged=model.report.converged,
        rhat=_finite(np.fmax.reduce(rhats, initial=np.nan)),
        ess=_finite(np.fmin.reduce(sizes, initial=np.nan)),
        cross_validation=[Candidate(knots=knots, ssse=_finite(ssse)) for knots, ssse in cross_validation],
        traces=[
            Trace(name=names[j], rhat=_finite(rhats[j]), ess=_finite(sizes[j]), chains=traces[:, ::step, j].tolist())
            for j in np.argsort(-rhats, kind="stable")[:MOST_TRACES]
        ],
        trace_step=step,
        columns=distributions(model, table),
    )


def _finite(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None
