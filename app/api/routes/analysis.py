"""Diagnostics, and pooling by Rubin's rules."""

from fastapi import APIRouter, Response

from gmdi import analysis
from gmdi.analysis import Diagnostics, EstimatesQuery, PoolAnswer, PoolQuery
from gmdi.app.api.bodies import StrictRoute
from gmdi.app.api.caller import Caller, Succeeded
from gmdi.app.api.downloads import json_answer
from gmdi.app.api.limits import require_within
from gmdi.app.api.problems import documented

router = APIRouter(prefix="/v1", tags=["analysis"], route_class=StrictRoute)


@router.get("/fits/{fit_id}/diagnostics", response_model=Diagnostics, responses=documented(404, 409))
def diagnostics(fitted: Succeeded) -> Response:
    """R-hat, effective sample size and traces, and each column's observed and imputed distributions."""
    return json_answer(analysis.diagnose(fitted.model, fitted.table))


@router.post("/fits/{fit_id}/pool", response_model=PoolAnswer, responses=documented(400, 404, 409, 413))
def pool(caller: Caller, fitted: Succeeded, query: PoolQuery) -> Response:
    """A regression or a mean on each table that /imputations gives for this `m`, pooled by Rubin's rules."""
    require_within(caller.settings, "max_imputations", query.m, "imputations")
    return json_answer(analysis.pool(fitted.model, fitted.table, query))


@router.post("/pool", response_model=PoolAnswer, responses=documented(400, 413))
def pool_estimates(query: EstimatesQuery) -> Response:
    """Pool estimates and variances that you computed yourself, one set for each imputation."""
    return json_answer(analysis.pool_estimates(query))
