"""Fits, from the queue to their end."""

from anyio import to_thread
from fastapi import APIRouter, Response
from pydantic import ConfigDict, Field

from gmdi.app.api.bodies import StrictRoute
from gmdi.app.api.caller import Caller
from gmdi.app.api.limits import affordable
from gmdi.app.api.parameters import FitId, IdempotencyKey, Paging, Wait
from gmdi.app.api.problems import documented
from gmdi.fitting import FitOptions, check
from gmdi.store import Fit, Page

router = APIRouter(prefix="/v1/fits", tags=["fits"], route_class=StrictRoute, responses=documented(409))


class FitRequest(FitOptions):
    """Only `dataset_id` is required: the defaults need no tuning."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"dataset_id": "5f0c2a9e7b1d4c3a8e6f9b20", "seed": 1, "columns": {"Ozone": {"min": 0}}}]
        }
    )

    dataset_id: str = Field(description="The `id` that POST /v1/datasets gave.")

    @property
    def options(self) -> FitOptions:
        return FitOptions(**self.model_dump(exclude={"dataset_id"}, exclude_unset=True))


@router.post("", status_code=202, responses=documented(400, 404, 413, 507))
def start_fit(caller: Caller, body: FitRequest, response: Response, idempotency_key: IdempotencyKey = None) -> Fit:
    """Queue a fit. Options that cannot work on this dataset are refused here, not on the worker."""
    dataset, options = caller.store.datasets.get(caller.owner, body.dataset_id), body.options
    estimate = affordable(caller.settings, check(caller.store.datasets.table(dataset), options))
    fit = caller.store.fits.create(caller.owner, dataset, options, estimate, idempotency_key)
    caller.created(dataset, fit)
    response.headers["Location"] = f"/v1/fits/{fit.id}"
    return fit


@router.get("")
def list_fits(caller: Caller, paging: Paging) -> Page[Fit]:
    """Your fits, the newest first."""
    return caller.store.fits.page(caller.owner, paging.limit, paging.cursor)


@router.get("/{fit_id}", responses=documented(404))
async def get_fit(caller: Caller, fit_id: FitId, wait: Wait = 0) -> Fit:
    """Its status and progress; once it has ended, its warnings or the cause of its failure."""
    return await caller.watcher.fit(caller.owner, fit_id, wait)


@router.post("/{fit_id}/cancel", responses=documented(404))
def cancel_fit(caller: Caller, fit_id: FitId) -> Fit:
    """Stop a fit that is queued or running. One that has ended stays as it is."""
    return caller.store.fits.cancel(caller.owner, fit_id)


@router.delete("/{fit_id}", status_code=204, responses=documented(404))
async def delete_fit(caller: Caller, fit_id: FitId) -> None:
    """Remove a fit, with its draws and validations. If it is running, it stops."""
    await to_thread.run_sync(caller.store.fits.delete, caller.owner, fit_id)
    caller.posteriors.forget(fit_id)
