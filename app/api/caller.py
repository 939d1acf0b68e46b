"""What a route has to work with: who is asking, the store, and the fit that is asked."""

from typing import Annotated

from fastapi import Depends, Request

from app.api.parameters import FitId
from app.api.posteriors import Fitted, Posteriors
from gmdi.settings import Settings
from gmdi.store import Store, Watcher
from gmdi.store.records import Record


class Caller(Request):
    """The request, as `StrictRoute` hands it to a route. That costs far less than a dependency would."""

    def __init__(self, request: Request) -> None:
        super().__init__(request.scope, request.receive)
        shared = request.app.state
        self.owner: str = request.state.owner
        self.settings: Settings = shared.settings
        self.store: Store = shared.store
        self.watcher: Watcher = shared.watcher
        self.posteriors: Posteriors = shared.posteriors

    def created(self, *records: Record) -> None:
        """Name new records in the request's line of the log."""
        self.state.created = {f"{record.kind}_id": record.id for record in records}


async def _fitted(fit_id: FitId, caller: Caller) -> Fitted:
    return await caller.posteriors.get(caller.owner, fit_id)


Succeeded = Annotated[Fitted, Depends(_fitted)]
