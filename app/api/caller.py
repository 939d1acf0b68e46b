"""What a route has to work with: who is asking, the store, and the fit that is asked."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request

from gmdi.app.api.parameters import FitId
from gmdi.app.api.posteriors import Posteriors, StoredFit
from gmdi.settings import Settings
from gmdi.store import Store, Watcher
from gmdi.store.records import Record


@dataclass(frozen=True)
class _Caller:
    request: Request
    owner: str
    settings: Settings
    store: Store
    watcher: Watcher
    posteriors: Posteriors

    def created(self, *records: Record) -> None:
        """Name new records in the request's line of the log."""
        self.request.state.created = {f"{record.kind}_id": record.id for record in records}


async def _caller(request: Request) -> _Caller:
    shared = request.app.state
    return _Caller(request, request.state.owner, shared.settings, shared.store, shared.watcher, shared.posteriors)


Caller = Annotated[_Caller, Depends(_caller)]


async def _fitted(fit_id: FitId, caller: Caller) -> StoredFit:
    return await caller.posteriors.get(caller.owner, fit_id)


Succeeded = Annotated[StoredFit, Depends(_fitted)]
