"""Trials of a fit's options on cells whose values are known."""

from fastapi import APIRouter, Response

from gmdi.analysis import ValidationOptions, check_validation
from gmdi.app.api.bodies import StrictRoute
from gmdi.app.api.caller import Caller, Succeeded
from gmdi.app.api.limits import affordable
from gmdi.app.api.parameters import FitId, IdempotencyKey, ValidationId, Wait
from gmdi.app.api.problems import documented
from gmdi.store import Page, Validation

router = APIRouter(
    prefix="/v1/fits/{fit_id}/validations",
    tags=["validations"],
    route_class=StrictRoute,
    responses=documented(404, 409),
)


@router.post("", status_code=202, responses=documented(400, 413, 507))
def start_validation(
    caller: Caller,
    fitted: Succeeded,
    response: Response,
    options: ValidationOptions | None = None,
    idempotency_key: IdempotencyKey = None,
) -> Validation:
    """Queue a job that hides some observed cells, fits again, and measures each column's error and coverage."""
    fit, options = fitted.fit, options or ValidationOptions()
    affordable(caller.settings, check_validation(fitted.table, fit.options, options))
    validation = caller.store.validations.create(caller.owner, fit, options, idempotency_key)
    caller.created(validation)
    response.headers["Location"] = f"/v1/fits/{fit.id}/validations/{validation.id}"
    return validation


@router.get("")
def list_validations(caller: Caller, fit_id: FitId) -> Page[Validation]:
    """All of the fit's validations on one page, the newest first."""
    return Page(items=caller.store.validations.of(caller.owner, fit_id), next_cursor=None)


@router.get("/{validation_id}")
async def get_validation(caller: Caller, fit_id: FitId, validation_id: ValidationId, wait: Wait = 0) -> Validation:
    """Its status and progress; once it has succeeded, its `report`."""
    return await caller.watcher.validation(caller.owner, fit_id, validation_id, wait)


@router.post("/{validation_id}/cancel")
def cancel_validation(caller: Caller, fit_id: FitId, validation_id: ValidationId) -> Validation:
    """Stop a validation that is queued or running. One that has ended stays as it is."""
    return caller.store.validations.cancel(caller.owner, fit_id, validation_id)
