"""Upload, fit and download in one call."""

from contextlib import suppress
from typing import Annotated, Literal

from anyio import to_thread
from fastapi import APIRouter, Depends, Query, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError

from gmdi.answers import Method
from gmdi.app.api.bodies import StrictRoute
from gmdi.app.api.caller import Caller
from gmdi.app.api.downloads import Wanted, table_answer
from gmdi.app.api.limits import affordable
from gmdi.app.api.parameters import IdempotencyKey, Name, Wait
from gmdi.app.api.problems import documented, problem
from gmdi.app.api.uploads import TAKES_A_TABLE, Uploaded
from gmdi.errors import Conflict, GmdiError, each_once
from gmdi.fitting import FitOptions, check
from gmdi.rules.forms import from_text
from gmdi.store import Fit
from gmdi.tables import read_table

router = APIRouter(prefix="/v1/impute", tags=["impute"], route_class=StrictRoute)

ANSWERS = table_answer(
    "The completed table.",
    Content_Location="The fit's address, for further questions.",
    Gmdi_Warnings="The dataset's and the fit's warnings, if any: a JSON list of {code, column, message}.",
) | {202: {"model": Fit, "description": "The fit has outlasted `wait`. Follow it at `Location`."}}


def submit(
    caller: Caller,
    upload: Uploaded,
    rules: Annotated[
        list[str], Query(default_factory=list, description="A formula, or a rule in JSON. Repeat it for several.")
    ],
    group: Annotated[
        list[str] | None, Query(description="Groups the rows. Repeat it from the outermost inwards.")
    ] = None,
    time: Annotated[
        list[str] | None, Query(description="Gives a row's time. Repeat it for a year and a month.")
    ] = None,
    discover: Annotated[
        bool | None, Query(description="Whether to find groups, time and rules. Default: true.")
    ] = None,
    method: Annotated[Literal["auto", Method], Query(description="`auto` is the best that there is.")] = "auto",
    seed: Annotated[int | None, Query(ge=0, lt=2**63, description="The same seed gives the same answers.")] = None,
    name: Name = None,
    idempotency_key: IdempotencyKey = None,
) -> Fit:
    """Store the table and queue its fit. If the fit is refused, no dataset is left behind."""
    try:
        options = FitOptions(
            method=method,
            seed=seed,
            rules=[from_text(rule) for rule in rules],
            discover=discover,
            group=group,
            time=time,
        )
    except ValidationError as error:
        raise RequestValidationError([fault | {"loc": ("query", *fault["loc"])} for fault in error.errors()]) from None
    table = read_table(upload.source, upload.options, caller.settings.read_limits)
    estimate = affordable(caller.settings, check(table.chunked, options))
    key = idempotency_key and f"impute\n{idempotency_key}"  # no header holds a line break, so no other route's key does
    dataset = caller.store.datasets.create(caller.owner, table, name or upload.file_name, key)
    try:
        fit = caller.store.fits.create(caller.owner, dataset, options, estimate, key)
    except GmdiError:
        with suppress(GmdiError):  # on a retry it is the first request's dataset, which its fit keeps
            caller.store.datasets.delete(caller.owner, dataset.id)
        raise
    caller.created(dataset, fit)
    return fit


@router.post(
    "", response_class=Response, responses=ANSWERS | documented(400, 404, 409, 413, 507), openapi_extra=TAKES_A_TABLE
)
async def impute(
    caller: Caller, download: Wanted, upload: Uploaded, fit: Annotated[Fit, Depends(submit)], wait: Wait = 60
) -> Response:
    """Send a table, and get it back with its gaps filled. The dataset and the fit are kept until you delete them."""
    await upload.close()  # or the wait would keep other uploads from their turn
    fit, address = await caller.watcher.fit(caller.owner, fit.id, wait), f"/v1/fits/{fit.id}"
    if fit.status in ("queued", "running"):
        return Response(fit.model_dump_json(), 202, {"Location": address}, "application/json")
    try:
        fitted = await caller.posteriors.get(caller.owner, fit.id)
    except Conflict as error:  # the caller has no other way to learn of the dataset and the fit, which are kept
        return problem(409, str(error), {"Content-Location": address})
    table = caller.store.fits.imputed(fit, fitted.dataset, fitted.model)
    warnings = each_once(fitted.dataset.warnings + fit.warnings)
    response = await to_thread.run_sync(download.of, table, fitted.dataset.name, "imputed", warnings)
    response.headers["Content-Location"] = address
    return response
