"""Questions to a fit. Each runs on a thread, so that none holds up the event loop."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response

from gmdi import answers
from gmdi.answers import DensityAnswer, DensityQuery, ExpectationAnswer, ExpectationQuery, SampleQuery
from gmdi.app.api.bodies import StrictRoute
from gmdi.app.api.caller import Caller, Succeeded
from gmdi.app.api.downloads import Wanted, disposition, json_answer, streamed, table_answer
from gmdi.app.api.draws import as_json, as_npz
from gmdi.app.api.limits import require_within
from gmdi.app.api.parameters import Window
from gmdi.app.api.problems import documented
from gmdi.app.api.uploads import TAKES_A_TABLE, Uploaded
from gmdi.app.flat_options import parse_shifts
from gmdi.library import CellsQuery, ImputationsQuery, TableAnswer, TablesQuery

router = APIRouter(
    prefix="/v1/fits/{fit_id}", tags=["answers"], route_class=StrictRoute, responses=documented(404, 409)
)

REUSED = "If `m` is above the fit's draws: a JSON list of one {code, column, message} that says so."
UNSUITED = "If draws were reused, or the tables may not suit the formula: a JSON list of {code, column, message}."
WARNINGS = "What was guessed or doubted in reading the rows, if anything: a JSON list of {code, column, message}."
DOUBTS = "If `given` is far from the data or breaks a rule: a JSON list of {code, column, message}."
Shifts = Annotated[
    list[str],
    Query(
        default_factory=list,
        description="`column:delta`, such as `Ozone:-10`, adds delta to that column's imputations. It shows how an "
        "analysis would change if the data were missing not at random. Repeat it for several columns.",
    ),
]
DRAWS: dict[int | str, dict[str, Any]] = {
    200: {
        "description": "The draws.",
        "content": {
            "application/json": {"schema": {"type": "object", "additionalProperties": {"type": "array"}}},
            "application/octet-stream": {"schema": {"type": "string", "format": "binary"}},
        },
    }
}


@router.get("/imputed", response_class=Response, responses=table_answer("The completed table."))
def imputed(caller: Caller, fitted: Succeeded, window: Window, download: Wanted) -> Response:
    """The table with each missing number as its posterior mean, and each missing category as its likeliest level."""
    table = caller.store.fits.imputed(fitted.fit, fitted.dataset, fitted.model, window.offset, window.limit)
    return download.of(TableAnswer(table), fitted.dataset.name, "imputed")


@router.get(
    "/imputations", response_class=Response, responses=table_answer("The tables, stacked.", Gmdi_Warnings=REUSED)
)
def imputations(
    caller: Caller,
    fitted: Succeeded,
    download: Wanted,
    shift: Shifts,
    query: Annotated[ImputationsQuery, Query()],
) -> Response:
    """Multiple imputation: m tables from the posterior predictive, led by `.imp` (1 to m) and `.id` (1 to n).

    For SPSS and Stata the incomplete table always comes first. Those two columns are then `Imputation_` and `Row_` in
    `sav`, and `_mj` and `_mi` in `dta`.
    """
    tables = TablesQuery(m=query.m, include=query.include).model_copy(update={"shifts": parse_shifts(shift)})
    return compatible_imputations(caller, fitted, download, tables)


@router.post(
    "/imputations",
    response_class=Response,
    responses=table_answer("The tables, stacked.", Gmdi_Warnings=UNSUITED) | documented(400, 413),
)
def compatible_imputations(caller: Caller, fitted: Succeeded, download: Wanted, query: TablesQuery) -> Response:
    """The tables that /pool analyses for the same `formula`, `family`, `where`, `shifts` and `m`, stacked as by GET."""
    require_within(caller.settings, "max_imputations", query.m, "imputations")
    return download.of(fitted.imputations(query, download.format), fitted.dataset.name, "imputations")


@router.get("/cells", response_class=Response, responses=table_answer("A row for each imputed cell."))
def cells(
    caller: Caller,
    fitted: Succeeded,
    window: Window,
    download: Wanted,
    query: Annotated[CellsQuery, Query()],
) -> Response:
    """Each imputed cell, and how sure it is. `offset` and `limit` count the dataset's rows, not the answer's.

    The columns are `row`, `column`, `value`, `mean`, `sd`, `lower`, `upper`, `predictive_lower`, `predictive_upper`
    and, for a category's `value`, `probability`. With `typed`, `value` is always a number: a category's is in `label`,
    and a date's figures are timestamps in `date`, `date_lower`, `date_upper`, `date_predictive_lower` and
    `date_predictive_upper`.
    """
    rows = caller.store.datasets.table(fitted.dataset, window.offset, window.limit)
    table = answers.cells(fitted.model, rows, query.level, window.offset, query.typed)
    return download.of(TableAnswer(table), fitted.dataset.name, "cells")


@router.post(
    "/impute",
    response_class=Response,
    responses=table_answer("The rows, completed.", Gmdi_Warnings=WARNINGS) | documented(400, 413, 507),
    openapi_extra=TAKES_A_TABLE,
)
def impute_rows(caller: Caller, fitted: Succeeded, download: Wanted, upload: Uploaded) -> Response:
    """Complete new rows, with any of the fit's columns in any order. They do not change the fit."""
    rows = fitted.impute(upload.source, upload.options, caller.settings.read_limits)
    return download.of(rows, upload.file_name, "imputed")


@router.post("/density", response_model=DensityAnswer, responses=documented(400, 413))
def density(caller: Caller, fitted: Succeeded, query: DensityQuery) -> Response:
    """A joint, marginal or conditional density on a grid, with its credible band; or one column's CDF."""
    require_within(caller.settings, "max_grid_points", answers.grid_points(fitted.model, query), "grid points")
    return json_answer(answers.density(fitted.model, query))


@router.post("/expectation", response_model=ExpectationAnswer, responses=documented(400, 413))
def expectation(caller: Caller, fitted: Succeeded, query: ExpectationQuery) -> Response:
    """The mean of each target with both intervals, or its levels' probabilities, for each row of `given`."""
    points = len(query.given) * len(fitted.model.modelled)
    require_within(caller.settings, "max_grid_points", points, "points (rows of `given` times modelled columns)")
    return json_answer(answers.expectation(fitted.model, query))


@router.post(
    "/sample",
    response_class=Response,
    responses=table_answer("Synthetic rows.", Gmdi_Warnings=DOUBTS) | documented(400, 413),
)
def sample(caller: Caller, fitted: Succeeded, download: Wanted, query: SampleQuery | None = None) -> Response:
    """Synthetic rows of the modelled columns, from the posterior predictive."""
    query = query or SampleQuery()
    require_within(caller.settings, "max_samples", query.n, "synthetic rows")
    return download.of(fitted.sample(query), fitted.dataset.name, "sample")


@router.post(
    "/score",
    response_class=Response,
    responses=table_answer("`log_density`, for each row.", Gmdi_Warnings=WARNINGS) | documented(400, 413, 507),
    openapi_extra=TAKES_A_TABLE,
)
def score(caller: Caller, fitted: Succeeded, download: Wanted, upload: Uploaded) -> Response:
    """The log density of each row's observed cells. A low one marks a row that is unlike the fitted data."""
    scores = fitted.score(upload.source, upload.options, caller.settings.read_limits)
    return download.of(scores, upload.file_name, "scores")


@router.get("/draws", response_class=Response, responses=DRAWS)
def draws(
    fitted: Succeeded, format: Annotated[Literal["json", "npz"], Query(description="npz is NumPy's archive.")] = "json"
) -> Response:
    """The stored draws of the mixture's parameters.

    For `gmdi` and `tbmde`: `columns`, `knots[m][p]`, `theta[L][m]` and `lambda[L][p]`, after each column's transform.
    For `adaptive`: each component's `draw`, `weight`, `mean` and `covariance`, in the model's standardised
    coordinates, with the column of each coordinate in `columns`.
    """
    write, media_type = (as_json, "application/json") if format == "json" else (as_npz, "application/octet-stream")
    headers = {"Content-Disposition": disposition(fitted.dataset.name, "draws", format)}
    return streamed(write(answers.draws(fitted.model)), headers, media_type)
