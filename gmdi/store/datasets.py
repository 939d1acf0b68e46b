"""Datasets: a record, and the table in compressed chunks."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import polars as pl

from gmdi.errors import Conflict, NotFound
from gmdi.store import catalog, keys
from gmdi.store.blobs import Blobs
from gmdi.store.catalog import IdempotencyKey
from gmdi.store.connection import Batch, Connection
from gmdi.store.errors import StoreFull, StoreUnavailable
from gmdi.store.formats import decode_chunk, encode_chunk
from gmdi.store.loose import STAGING_SECONDS
from gmdi.store.records import Dataset, Page
from gmdi.store.work import delete_work
from gmdi.tables import Table, gap_patterns
from gmdi.tables.chunked import Chunked, chunk_rows

_LOST = "The store lost part of the upload before it was complete. Send it again."


def window(dataset: Dataset, chunk: Callable[[int], pl.DataFrame], offset: int, limit: int | None) -> Chunked:
    """Rows from the chunks that hold them. A window of no rows is one empty chunk."""
    size, start = chunk_rows(len(dataset.columns)), min(offset, dataset.rows)
    stop = dataset.rows if limit is None else min(start + limit, dataset.rows)

    def chunks() -> Iterator[pl.DataFrame]:
        if start == stop:
            yield chunk(0).clear()
            return
        for first in range(start - start % size, stop, size):
            yield chunk(first // size)[max(start - first, 0) : stop - first]

    return Chunked(dataset.columns, stop - start, chunks)


def _stage(blobs: Blobs, table: Table) -> tuple[Batch, str]:
    """Put the chunks under an expiry. Gives a batch that keeps them if all are still there, and their digest."""
    digest, parts = hashlib.sha256(), 0

    def expiring(batch: Batch) -> None:
        nonlocal parts
        batch.write.expire(blobs.key, STAGING_SECONDS)
        if not batch.commit():
            raise StoreUnavailable(_LOST)
        parts += 1

    for index, chunk in enumerate(table.chunked.chunks()):
        digest.update(stored := encode_chunk(chunk))
        blobs.put(str(index), stored, expiring)
    batch = Batch(blobs.redis)
    batch.expect(parts, "HLEN", blobs.key)
    batch.write.persist(blobs.key)
    return batch, digest.hexdigest()


def _unstage(blobs: Blobs) -> None:
    """Drop the chunks of an upload that did not become a dataset."""
    batch = Batch(blobs.redis)
    batch.expect(0, "EXISTS", keys.record("dataset", blobs.id))
    with suppress(StoreUnavailable, StoreFull):
        blobs.delete("", batch)
        batch.commit(even_if_full=True)


@dataclass(frozen=True)
class Datasets:
    redis: Connection

    def create(self, owner: str, table: Table, name: str | None = None, idempotency_key: str | None = None) -> Dataset:
        dataset = Dataset(
            name=name,
            rows=table.cells.rows,
            columns=table.columns,
            dialect=table.dialect,
            gap_patterns=gap_patterns(table),
            warnings=table.warnings,
        )
        blobs, found = Blobs(self.redis, "dataset", dataset.id), None
        try:
            batch, digest = _stage(blobs, table)
            # The same cells, read another way, are another request.
            understood = dataset.model_dump(mode="json", include={"name", "columns", "dialect"})
            request_key = IdempotencyKey.of(owner, "dataset", idempotency_key, understood, digest)
            catalog.enter(batch, owner, dataset, request_key)
            found = dataset if batch.commit() else request_key and request_key.first_result(self.redis, Dataset)
            if not found:
                raise StoreUnavailable(_LOST)
            return found
        finally:
            if found is not dataset:
                _unstage(blobs)

    def get(self, owner: str, id: str) -> Dataset:
        return catalog.record_of(Dataset, catalog.read_owned(self.redis, owner, "dataset", id))

    def page(self, owner: str, limit: int, cursor: str | None = None) -> Page[Dataset]:
        return catalog.page(self.redis, Dataset, owner, limit, cursor)

    def table(self, dataset: Dataset, offset: int = 0, limit: int | None = None) -> Chunked:
        """The table, or some rows of it. Nothing is fetched until its chunks are asked for."""
        return window(dataset, lambda index: self.chunk(dataset, index), offset, limit)

    def chunk(self, dataset: Dataset, index: int) -> pl.DataFrame:
        return decode_chunk(Blobs(self.redis, "dataset", dataset.id).get(str(index)))

    def delete(self, owner: str, id: str, cascade: bool = False) -> None:
        while True:
            fields = catalog.read_owned(self.redis, owner, "dataset", id)
            fits = sorted(catalog.texts(self.redis.smembers(keys.dependents(keys.record("dataset", id)))))
            if fits and not cascade:
                raise Conflict(
                    f"The dataset is used by {len(fits)} fit(s), such as {fits[0]}. "
                    "Delete them first, or pass cascade=true to delete them with it."
                )
            Blobs(self.redis, "dataset", id).require_reachable()
            for fit in fits:
                with suppress(NotFound):
                    delete_work(self.redis, owner, "fit", fit)
            batch = Batch(self.redis)
            catalog.remove(batch, fields)
            Blobs(self.redis, "dataset", id).delete("", batch)
            if batch.commit(even_if_full=True):
                return
