"""The application: its routes, what they share, and what every request passes through."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import FastAPI

from gmdi.app.api.access import Access
from gmdi.app.api.conventions import Conventions
from gmdi.app.api.metrics import Metrics
from gmdi.app.api.openapi import documented_app
from gmdi.app.api.page import add_page
from gmdi.app.api.posteriors import Posteriors
from gmdi.app.api.problems import answer_errors_as_problems, documented
from gmdi.app.api.request_log import RequestLog
from gmdi.app.api.routes import analysis, answers, datasets, fits, health, impute, validations
from gmdi.app.api.uploads import Turns
from gmdi.settings import Settings
from gmdi.store import Store, Watcher


def create_app(settings: Settings) -> FastAPI:
    """`settings.redis_url` must be set. Call `app.state.watcher.release()` to end every `?wait=` before stopping."""
    store, watcher, metrics = Store(settings), Watcher(settings), Metrics()

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        yield
        await watcher.close()
        store.close()

    app = documented_app(lifespan=lifespan, redirect_slashes=False)
    app.state.settings, app.state.store, app.state.watcher, app.state.metrics = settings, store, watcher, metrics
    app.state.posteriors = Posteriors(store, watcher, settings.cache_bytes)
    app.state.turns = Turns()

    app.include_router(health.router)
    for noun in (answers, fits, datasets, analysis, validations, impute):
        app.include_router(noun.router, responses=documented(401, 403, 422, 429, 503))
    add_page(app)

    answer_errors_as_problems(app)
    app.add_middleware(Access, settings=settings, watcher=watcher)
    app.add_middleware(RequestLog, metrics=metrics)
    app.add_middleware(Conventions)
    return app
