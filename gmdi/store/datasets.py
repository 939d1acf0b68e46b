"""Datasets: a record, and the table in compressed chunks."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import polars as pl

from gmdi.errors import Conflict, NotFound
from gmdi.store import catalog, keys
from gmdi.store.catalog import Receipt
from gmdi.store.connection import Batch, Connection
from gmdi.store.errors import StoreUnavailable
from gmdi.store.formats import decode_chunk, encode_chunk
from gmdi.store.records import Dataset, Page
from gmdi.store.work import delete_work
from gmdi.tables import Table, gap_patterns
from gmdi.tables.chunked import Chunked, chunk_rows

STAGING_SECONDS = 600  # the chunks of an upload that was cut off vanish after this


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


@dataclass(frozen=True)
class Datasets:
    redis: Connection

    def create(self, owner: str, table: Table, name: str | None = None, idempotency_key: str | None = None) -> Dataset:
        dataset = Dataset(
            name=name,
            rows=table.frame.height,
            columns=table.columns,
            dialect=table.dialect,
            gap_patterns=gap_patterns(table),
            warnings=table.warnings,
        )
        key = keys.record("dataset", dataset.id)
        try:
            batch, digest = self._stage(keys.data(key), table)
            receipt = None
            if idempotency_key is not None:  # the same cells, read another way, are another request
                understood = dataset.model_dump(mode="json", include={"name", "columns", "dialect"})
                receipt = Receipt.of(owner, "dataset", idempotency_key, understood, digest)
            batch.write.persist(keys.data(key))
            catalog.enter(batch, owner, dataset, receipt)
            if earlier := receipt and receipt.redeem(self.redis, Dataset):
                return earlier
            if batch.commit():
                return dataset
            if earlier := receipt and receipt.redeem(self.redis, Dataset):
                return earlier
            raise StoreUnavailable("Redis lost part of the upload before it was complete. Send it again.")
        finally:
            if dataset.chunks > 1:
                self._unstage(key)

    def _stage(self, data_key: str, table: Table) -> tuple[Batch, str]:
        """Write all chunks but the last under an expiry. Gives a batch that holds the last, and a digest of all."""
        digest = hashlib.sha256()
        batch = Batch(self.redis)
        for index, chunk in enumerate(Chunked.of(table.frame, table.columns).chunks()):
            if index:
                batch.write.expire(data_key, STAGING_SECONDS)
                batch.commit()
                batch = Batch(self.redis)
                batch.expect(index, "HLEN", data_key)
            stored = encode_chunk(chunk)
            digest.update(stored)
            batch.write.hset(data_key, str(index), stored)
        return batch, digest.hexdigest()

    def _unstage(self, key: str) -> None:
        """Drop the chunks of an upload that did not become a dataset."""
        batch = Batch(self.redis)
        batch.expect(0, "EXISTS", key)
        batch.write.delete(keys.data(key))
        with suppress(StoreUnavailable):
            batch.commit(even_if_full=True)

    def get(self, owner: str, id: str) -> Dataset:
        return catalog.record_of(Dataset, catalog.read_owned(self.redis, owner, "dataset", id))

    def page(self, owner: str, limit: int, cursor: str | None = None) -> Page[Dataset]:
        return catalog.page(self.redis, Dataset, owner, limit, cursor)

    def table(self, dataset: Dataset, offset: int = 0, limit: int | None = None) -> Chunked:
        """The table, or some rows of it. Nothing is fetched until its chunks are asked for."""
        return window(dataset, lambda index: self.chunk(dataset, index), offset, limit)

    def chunk(self, dataset: Dataset, index: int) -> pl.DataFrame:
        stored = self.redis.hget(keys.data(keys.record("dataset", dataset.id)), str(index))
        if not isinstance(stored, bytes):
            raise catalog.not_found("dataset", dataset.id)
        return decode_chunk(stored)

    def delete(self, owner: str, id: str, cascade: bool = False) -> None:
        while True:
            fields = catalog.read_owned(self.redis, owner, "dataset", id)
            fits = sorted(catalog.texts(self.redis.smembers(keys.dependents(keys.record("dataset", id)))))
            if fits and not cascade:
                raise Conflict(
                    f"The dataset is used by {len(fits)} fit(s), such as {fits[0]}. "
                    "Delete them first, or pass cascade=true to delete them with it."
                )
            for fit in fits:
                with suppress(NotFound):
                    delete_work(self.redis, owner, "fit", fit)
            batch = Batch(self.redis)
            catalog.remove(batch, fields)
            if batch.commit(even_if_full=True):
                return
