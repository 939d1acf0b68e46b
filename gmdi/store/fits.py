"""Fits and their validations, as their owners see them."""

from dataclasses import dataclass, replace

import polars as pl

from gmdi.analysis import ValidationOptions
from gmdi.answers import Model, imputed
from gmdi.errors import Conflict
from gmdi.fitting import Estimate, FitOptions
from gmdi.settings import Settings
from gmdi.store import catalog, keys, work
from gmdi.store.blobs import Blobs
from gmdi.store.catalog import Fields, IdempotencyKey
from gmdi.store.connection import Connection
from gmdi.store.datasets import Datasets, window
from gmdi.store.formats import decode_chunk, decode_model
from gmdi.store.queues import Task
from gmdi.store.records import UNFINISHED, Dataset, Fit, Page, Validation
from gmdi.tables.chunked import Chunked


def require_succeeded(status: str, error: str | None) -> None:
    if status in UNFINISHED:
        raise Conflict(f"The fit is still {status}. Wait for it with GET /v1/fits/{{id}}?wait=60, then ask again.")
    if status == "failed":
        raise Conflict(f"The fit failed, so it has no answers. {error}")
    if status == "cancelled":
        raise Conflict("The fit was cancelled, so it has no answers. Start another.")


def of_fit(fields: Fields, fit_id: str) -> Fields:
    """A validation's fields, if it is this fit's."""
    if fields["fit_id"] != fit_id:
        raise catalog.not_found("validation", fields["id"])
    return fields


def _most_unfinished(settings: Settings) -> int | None:
    return settings.max_queued_fits if settings.api_keys else None


@dataclass(frozen=True)
class Fits:
    redis: Connection
    settings: Settings

    def create(
        self, owner: str, dataset: Dataset, options: FitOptions, estimate: Estimate, idempotency_key: str | None = None
    ) -> Fit:
        """Queue a fit. Its seed is picked here, so that a retry of a request without one is still the same request."""
        request_key = IdempotencyKey.of(owner, "fit", idempotency_key, dataset.id, options.model_dump(mode="json"))
        options = options.seeded()
        assert options.seed is not None
        fit = Fit(dataset_id=dataset.id, method=estimate.method, seed=options.seed, options=options)
        large = estimate.seconds > self.settings.spread_seconds or dataset.chunks > 1
        first = Task(name="prepare_fit") if large else Task(name="fit_whole", share=1)
        return work.submit(self.redis, owner, fit, first, request_key, _most_unfinished(self.settings))

    def get(self, owner: str, id: str) -> Fit:
        return catalog.record_of(Fit, catalog.read_owned(self.redis, owner, "fit", id))

    def page(self, owner: str, limit: int, cursor: str | None = None) -> Page[Fit]:
        return catalog.page(self.redis, Fit, owner, limit, cursor)

    def cancel(self, owner: str, id: str) -> Fit:
        """Cancel a fit that is queued or running. One that has ended stays as it is."""
        return catalog.record_of(Fit, work.cancel_work(self.redis, owner, "fit", id))

    def delete(self, owner: str, id: str) -> None:
        Blobs(self.redis, "fit", self.get(owner, id).id).require_reachable()
        work.delete_work(self.redis, owner, "fit", id)

    def model(self, fit: Fit) -> Model:
        require_succeeded(fit.status, fit.error)
        return decode_model(Blobs(self.redis, "fit", fit.id).get("model"))

    def imputed(self, fit: Fit, dataset: Dataset, model: Model, offset: int = 0, limit: int | None = None) -> Chunked:
        """The completed table: filled on demand if it is one chunk, and otherwise as the workers stored it."""

        def filled(index: int) -> pl.DataFrame:
            return decode_chunk(Blobs(self.redis, "fit", fit.id).get(f"filled/{index}"))

        table = imputed(model, Datasets(self.redis).table(dataset, offset, limit))
        return replace(table, chunks=window(dataset, filled, offset, limit).chunks) if dataset.chunks > 1 else table


@dataclass(frozen=True)
class Validations:
    redis: Connection
    settings: Settings

    def create(
        self, owner: str, fit: Fit, options: ValidationOptions, idempotency_key: str | None = None
    ) -> Validation:
        require_succeeded(fit.status, fit.error)
        request_key = IdempotencyKey.of(owner, "validation", idempotency_key, fit.id, options.model_dump(mode="json"))
        validation = Validation(dataset_id=fit.dataset_id, fit_id=fit.id, options=options)
        first = Task(name="validate_fit", share=1)
        return work.submit(self.redis, owner, validation, first, request_key, _most_unfinished(self.settings))

    def get(self, owner: str, fit_id: str, id: str) -> Validation:
        return catalog.record_of(Validation, of_fit(catalog.read_owned(self.redis, owner, "validation", id), fit_id))

    def of(self, owner: str, fit_id: str) -> list[Validation]:
        """A fit's validations, the newest first."""
        catalog.read_owned(self.redis, owner, "fit", fit_id)
        ids = catalog.texts(self.redis.smembers(keys.dependents(keys.record("fit", fit_id))))
        return sorted(catalog.records(self.redis, Validation, ids), key=lambda own: own.created_at, reverse=True)

    def cancel(self, owner: str, fit_id: str, id: str) -> Validation:
        self.get(owner, fit_id, id)
        return catalog.record_of(Validation, work.cancel_work(self.redis, owner, "validation", id))
