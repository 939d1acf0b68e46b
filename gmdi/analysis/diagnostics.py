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
    knots: int
    ssse: float | None = Field(description="The scaled sum of squared errors on held-out cells. Lower is better.")


class Trace(BaseModel):
    name: str
    rhat: float | None
    ess: float | None
    chains: list[list[float]] = Field(description="Each chain's values after its burn-in, on the model's own scale.")


class Diagnostics(BaseModel):
    converged: bool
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
