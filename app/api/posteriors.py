"""Decoded posteriors, the most recently used of which stay in memory."""

from collections import OrderedDict
from dataclasses import dataclass
from weakref import WeakValueDictionary

from anyio import Lock, to_thread

from gmdi.errors import NotFound
from gmdi.library import Fitted
from gmdi.report import Reading
from gmdi.store import Dataset, Fit, Store, Watcher


@dataclass(frozen=True)
class StoredFit(Fitted):
    """A fit that has succeeded, with its records."""

    fit: Fit
    dataset: Dataset


class Posteriors:
    """Only the event loop touches it. The store is asked on every use, so a delete holds in every API process."""

    def __init__(self, store: Store, watcher: Watcher, capacity: int) -> None:
        self._store, self._watcher, self._capacity = store, watcher, capacity
        self._kept: OrderedDict[tuple[str, str], StoredFit] = OrderedDict()
        self._decoding: WeakValueDictionary[tuple[str, str], Lock] = WeakValueDictionary()
        self.nbytes = 0

    async def get(self, owner: str, fit_id: str) -> StoredFit:
        key = owner, fit_id
        try:
            await self._watcher.require_succeeded(owner, fit_id)
        except NotFound:
            self._drop(key)
            raise
        if key not in self._kept:
            async with self._decoding.setdefault(key, Lock()):  # requests that arrive together share one copy
                if key not in self._kept:
                    return self._keep(key, await to_thread.run_sync(self._decode, owner, fit_id))
                return self._kept[key]
        self._kept.move_to_end(key)
        return self._kept[key]

    def forget(self, id: str) -> None:
        """Free the memory of a fit, or of a dataset's fits, that this process has deleted."""
        for key in [key for key, fitted in self._kept.items() if id in (fitted.fit.id, fitted.dataset.id)]:
            self._drop(key)

    def _decode(self, owner: str, fit_id: str) -> StoredFit:
        fit = self._store.fits.get(owner, fit_id)
        dataset = self._store.datasets.get(owner, fit.dataset_id)
        return StoredFit(
            model=self._store.fits.model(fit),
            options=fit.options,
            reading=Reading.model_validate(dataset, from_attributes=True),
            fitted_at=fit.created_at,
            kept_table=self._store.datasets.table(dataset),
            fit=fit,
            dataset=dataset,
        )

    def _keep(self, key: tuple[str, str], fitted: StoredFit) -> StoredFit:
        if fitted.model.nbytes <= self._capacity:
            self._kept[key] = fitted
            self.nbytes += fitted.model.nbytes
            while self.nbytes > self._capacity:
                self._drop(next(iter(self._kept)))
        return fitted

    def _drop(self, key: tuple[str, str]) -> None:
        if fitted := self._kept.pop(key, None):
            self.nbytes -= fitted.model.nbytes
