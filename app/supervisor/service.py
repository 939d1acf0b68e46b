"""`gmdi serve`: the parts start in order, and stop in the opposite order."""

import logging
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack

import uvicorn
from fastapi import FastAPI

from gmdi.app.api import create_app
from gmdi.app.supervisor.address import bind
from gmdi.app.supervisor.children import WORKER_COMMAND, supervised, worker_environment
from gmdi.app.supervisor.embedded import embedded_server
from gmdi.compilation import load_kernels
from gmdi.settings import Settings
from gmdi.store.connection import connect
from gmdi.store.server import inspect_objects, inspect_server

DRAIN_SECONDS = 8  # for requests in flight; Docker waits 10 s before it kills
_DECLINED = re.compile("Unsupported upgrade|WebSocket library")  # declining an offer is no fault

log = logging.getLogger("gmdi.supervisor")


def serve(settings: Settings) -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, _exit)
    with ExitStack() as stack:
        url = settings.redis_url or stack.enter_context(embedded_server(settings.data_dir, settings.max_stored_bytes))
        settings = settings.model_copy(update={"redis_url": url})
        listener = stack.enter_context(bind(settings))
        with connect(url, settings.blob_url) as redis:
            inspect_server(redis, is_api=True)
            inspect_objects(redis)
        if settings.workers:
            command, environment = [*WORKER_COMMAND, str(os.getpid())], worker_environment(settings)
            stack.enter_context(supervised("the workers", lambda: subprocess.Popen(command, env=environment)))
        load_kernels()
        _Server(create_app(settings)).run([listener])


def _exit(*_: object) -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: None)  # a second signal must not cut the tidying short
    sys.exit(0)


class _Server(uvicorn.Server):
    def __init__(self, app: FastAPI) -> None:
        config = uvicorn.Config(
            app,
            http="h11",  # httptools drops the body of a request that offers an upgrade, as Java's client does
            ws="none",
            root_path=app.state.settings.root_path,
            log_config=None,
            access_log=False,
            server_header=False,
            timeout_graceful_shutdown=DRAIN_SECONDS,
        )
        super().__init__(config)
        logging.getLogger("uvicorn.error").addFilter(lambda record: not _DECLINED.search(record.getMessage()))
        self._app = app

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        for listener in sockets or []:
            host, port = listener.getsockname()[:2]
            log.info("Serving at http://%s:%d", f"[{host}]" if ":" in host else host, port)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._app.state.watcher.release()
        await super().shutdown(sockets)
