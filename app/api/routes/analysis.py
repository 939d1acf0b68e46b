"""Diagnostics, pooling by Rubin's rules, and the report."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from fastapi.responses import HTMLResponse

from gmdi import analysis
from gmdi.analysis import DescribeQuery, Description, Diagnostics, EstimatesQuery, PoolAnswer, PoolQuery
from gmdi.app.api.bodies import StrictRoute
from gmdi.app.api.caller import Caller, Succeeded
from gmdi.app.api.downloads import disposition, json_answer
from gmdi.app.api.limits import require_within
from gmdi.app.api.problems import documented
from gmdi.library import AnalysesQuery, ReportQuery

router = APIRouter(prefix="/v1", tags=["analysis"], route_class=StrictRoute)

REPORT_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'"
REPORT: dict[int | str, dict[str, Any]] = {
    200: {"description": "The report.", "content": {"text/html": {"schema": {"type": "string"}}}}
}


@router.get("/fits/{fit_id}/diagnostics", response_model=Diagnostics, responses=documented(404, 409))
def diagnostics(fitted: Succeeded) -> Response:
    """R-hat, effective sample size and traces, and each column's observed and imputed distributions."""
    return json_answer(analysis.diagnose(fitted.model, fitted.table))


@router.post("/fits/{fit_id}/pool", response_model=PoolAnswer, responses=documented(400, 404, 409, 413))
def pool(caller: Caller, fitted: Succeeded, query: PoolQuery) -> Response:
    """A linear, logistic, Poisson, Cox or mixed model on each of `m` imputations, pooled by Rubin's rules."""
    require_within(caller.settings, "max_imputations", query.m, "imputations")
    return json_answer(analysis.pool(fitted.model, fitted.table, query))


@router.post("/fits/{fit_id}/describe", response_model=Description, responses=documented(400, 404, 409, 413))
def describe(caller: Caller, fitted: Succeeded, query: DescribeQuery) -> Response:
    """The table of characteristics: each column's summaries by group, pooled over the plain imputations."""
    require_within(caller.settings, "max_imputations", query.m, "imputations")
    return json_answer(analysis.describe(fitted.model, fitted.table, query))


@router.post("/pool", response_model=PoolAnswer, responses=documented(400, 413))
def pool_estimates(query: EstimatesQuery) -> Response:
    """Pool estimates that you computed yourself on each imputation, and test several of them jointly."""
    return json_answer(analysis.pool_estimates(query))


@router.get("/fits/{fit_id}/report", response_class=Response, responses=REPORT | documented(404, 409))
def report(caller: Caller, fitted: Succeeded, query: Annotated[ReportQuery, Query()]) -> Response:
    """One HTML file to read, print or hand in, with the latest validation and a paragraph for a paper's methods."""
    return report_with_analyses(caller, fitted, AnalysesQuery(m=query.m))


@router.post("/fits/{fit_id}/report", response_class=Response, responses=REPORT | documented(400, 404, 409, 413))
def report_with_analyses(caller: Caller, fitted: Succeeded, query: AnalysesQuery) -> Response:
    """The same report, with each analysis's table, forest plot, complete cases and methods."""
    for m in [query.m or 1, *(each.m for each in query.analyses)]:
        require_within(caller.settings, "max_imputations", m, "imputations")
    analyses = [fitted.analysed(each) for each in query.analyses]
    validations = caller.store.validations.of(caller.owner, fitted.fit.id)
    latest = next((validation.report for validation in validations if validation.report), None)
    headers = {
        "Content-Disposition": disposition(fitted.dataset.name, "report", "html"),
        "Content-Security-Policy": REPORT_POLICY,
    }
    return HTMLResponse(fitted.report(latest, query.m, analyses), headers=headers)
