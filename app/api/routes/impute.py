"""Upload, fit and download in one call."""

from contextlib import suppress
from typing import Annotated, Any

from anyio import to_thread
from fastapi import APIRouter, Depends, Query, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError, create_model

from gmdi.app.api.bodies import StrictRoute
from gmdi.app.api.caller import Caller
from gmdi.app.api.downloads import Wanted, table_answer
from gmdi.app.api.limits import affordable
from gmdi.app.api.parameters import IdempotencyKey, Name, Wait
from gmdi.app.api.problems import documented, problem
from gmdi.app.api.uploads import TAKES_A_TABLE, Uploaded
from gmdi.app.flat_options import FIT_FIELDS, given_options
from gmdi.errors import Conflict, GmdiError, each_once
from gmdi.fitting import FitOptions, check
from gmdi.library import TableAnswer
from gmdi.store import Fit
from gmdi.tables import read_table

router = APIRouter(prefix="/v1/impute", tags=["impute"], route_class=StrictRoute)

ANSWERS = table_answer(
    "The completed table.",
    Content_Location="The fit's address, for further questions.",
    Gmdi_Warnings="The dataset's and the fit's warnings, if any: a JSON list of {code, column, message}.",
) | {202: {"model": Fit, "description": "The fit has outlasted `wait`. Follow it at `Location`."}}
_FIELDS: dict[str, Any] = {name: (field.annotation, field) for name, field in FIT_FIELDS.items()}
_Fitting = create_model("_Fitting", **_FIELDS)


def submit(
    caller: Caller,
    upload: Uploaded,
    fitting: Annotated[_Fitting, Query()],
    name: Name = None,
    idempotency_key: IdempotencyKey = None,
) -> Fit:
    """Store the table and queue its fit. If the fit is refused, no dataset is left behind."""
    try:
        options = FitOptions(**given_options(FIT_FIELDS, dict(fitting)))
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
    response = await to_thread.run_sync(download.of, TableAnswer(table, warnings), fitted.dataset.name, "imputed")
    response.headers["Content-Location"] = address
    return response
