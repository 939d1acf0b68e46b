"""Questions to a fit. Each runs on a thread, so that none holds up the event loop."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response

from app.api.bodies import StrictRoute
from app.api.caller import Caller, Succeeded
from app.api.downloads import WRITING, Wanted, choose_download, disposition, json_answer, streamed, table_answer
from app.api.draws import as_json, as_npz
from app.api.limits import require_within
from app.api.parameters import FitId, Level, Window, parse_shifts
from app.api.problems import documented
from app.api.uploads import TAKES_A_TABLE, received
from gmdi import answers
from gmdi.answers import DensityAnswer, DensityQuery, ExpectationAnswer, ExpectationQuery, Model, SampleQuery
from gmdi.answers.rows import NewRows
from gmdi.tables import Chunked

router = APIRouter(
    prefix="/v1/fits/{fit_id}", tags=["answers"], route_class=StrictRoute, responses=documented(404, 409)
)

WARNINGS = "What was guessed or doubted in reading the rows, if anything: a JSON list of {code, column, message}."
TAKES_ROWS = TAKES_A_TABLE | {"parameters": WRITING.openapi + TAKES_A_TABLE["parameters"]}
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
    return download.of(table, fitted.dataset.name, "imputed")


@router.get("/imputations", response_class=Response, responses=table_answer("The tables, stacked."))
def imputations(
    caller: Caller,
    fitted: Succeeded,
    download: Wanted,
    shift: Shifts,
    m: Annotated[int, Query(ge=1, description="How many tables.")] = 20,
    include: Annotated[bool, Query(description="Put the incomplete table first, for R's `mice::as.mids`.")] = False,
) -> Response:
    """Multiple imputation: m tables from the posterior predictive, led by `.imp` (1 to m) and `.id` (1 to n)."""
    require_within(caller.settings, "max_imputations", m, "imputations")
    stacked = answers.imputations(fitted.model, fitted.table, m, include, parse_shifts(shift))
    if include:
        download = replace(download, gap="NA")  # R would read an empty cell of a category as a level
    return download.of(stacked, fitted.dataset.name, "imputations")


@router.get("/cells", response_class=Response, responses=table_answer("A row for each imputed cell."))
def cells(caller: Caller, fitted: Succeeded, window: Window, download: Wanted, level: Level = 0.95) -> Response:
    """Each imputed cell, and how sure it is. `offset` and `limit` count the dataset's rows, not the answer's.

    The columns are `row`, `column`, `value`, `mean`, `sd`, `lower`, `upper`, `predictive_lower`, `predictive_upper`
    and, for a category's `value`, `probability`.
    """
    rows = caller.store.datasets.table(fitted.dataset, window.offset, window.limit)
    return download.of(answers.cells(fitted.model, rows, level, window.offset), fitted.dataset.name, "cells")


@router.post(
    "/impute",
    response_class=Response,
    responses=table_answer("The rows, completed.", Gmdi_Warnings=WARNINGS) | documented(400, 413, 507),
    openapi_extra=TAKES_ROWS,
)
async def impute_rows(caller: Caller, fit_id: FitId) -> Response:
    """Complete new rows, with any of the fit's columns in any order. They do not change the fit."""
    return await answer_rows(caller, fit_id, NewRows.imputed, "imputed")


@router.post("/density", response_model=DensityAnswer, responses=documented(400, 413))
def density(caller: Caller, fitted: Succeeded, query: DensityQuery) -> Response:
    """A joint, marginal or conditional density on a grid, with its credible band; or one column's CDF."""
    require_within(caller.settings, "max_grid_points", answers.grid_points(fitted.model, query), "grid points")
    return json_answer(answers.density(fitted.model, query))


@router.post("/expectation", response_model=ExpectationAnswer, responses=documented(400, 413))
async def expectation(caller: Caller, fit_id: FitId, query: ExpectationQuery) -> Response:
    """The mean of each target with both intervals, or its levels' probabilities, for each row of `given`."""

    def answer(model: Model) -> Response:
        points = len(query.given) * len(model.modelled)
        require_within(caller.settings, "max_grid_points", points, "points (rows of `given` times modelled columns)")
        return json_answer(answers.expectation(model, query))

    return await caller.posteriors.ask(caller.owner, fit_id, answer)


@router.post("/sample", response_class=Response, responses=table_answer("Synthetic rows.") | documented(400, 413))
def sample(caller: Caller, fitted: Succeeded, download: Wanted, query: SampleQuery | None = None) -> Response:
    """Synthetic rows of the modelled columns, from the posterior predictive."""
    query = query or SampleQuery()
    require_within(caller.settings, "max_samples", query.n, "synthetic rows")
    return download.of(answers.sample(fitted.model, query), fitted.dataset.name, "sample")


@router.post(
    "/score",
    response_class=Response,
    responses=table_answer("`log_density`, for each row.", Gmdi_Warnings=WARNINGS) | documented(400, 413, 507),
    openapi_extra=TAKES_ROWS,
)
async def score(caller: Caller, fit_id: FitId) -> Response:
    """The log density of each row's observed cells. A low one marks a row that is unlike the fitted data."""
    return await answer_rows(caller, fit_id, NewRows.scores, "scores")


async def answer_rows(caller: Caller, fit_id: str, question: Callable[[NewRows], Chunked], what: str) -> Response:
    """Nothing here is a dependency, since solving those would be a good part of one row's time."""
    download = await choose_download(caller, WRITING.read(caller.query_params))
    async with received(caller) as upload:

        def answer(model: Model) -> Response:
            rows = answers.read_new_rows(model, upload.source, upload.options, caller.settings.read_limits)
            return download.of(question(rows), upload.file_name, what, rows.warnings)

        return await caller.posteriors.ask(caller.owner, fit_id, answer)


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
