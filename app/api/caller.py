"""What a route has to work with: who is asking, the store, and the fit that is asked."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request

from app.api.parameters import FitId
from app.api.posteriors import Fitted, Posteriors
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


async def _fitted(fit_id: FitId, request: Request) -> Fitted:
    posteriors: Posteriors = request.app.state.posteriors
    return await posteriors.get(request.state.owner, fit_id)


Caller = Annotated[_Caller, Depends(_caller)]
Succeeded = Annotated[Fitted, Depends(_fitted)]
