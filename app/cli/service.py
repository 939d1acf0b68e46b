"""`gmdi serve` and `gmdi worker`."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from gmdi.errors import GmdiError

if TYPE_CHECKING:
    from gmdi.settings import Settings

BlobUrl = Annotated[str | None, Option(help="Keep tables at file:///DIR or s3://BUCKET/PREFIX, and not in Redis.")]


def serve(
    host: Annotated[str | None, Option(help="The address to listen on.", show_default="127.0.0.1")] = None,
    port: Annotated[int | None, Option(help="The port to listen on.", show_default="8000")] = None,
    data_dir: Annotated[Path | None, Option(help="Where the embedded server keeps data.", show_default=".gmdi")] = None,
    workers: Annotated[int | None, Option(help="How many to run; 0 for none.", show_default="one per core")] = None,
    redis_url: Annotated[str | None, Option(help="Use this server, and not an embedded one.")] = None,
    blob_url: BlobUrl = None,
    root_path: Annotated[str | None, Option(help="The prefix under which a proxy serves the API.")] = None,
    allow_open: Annotated[bool, Option("--allow-open", help="Listen beyond loopback without API keys.")] = False,
) -> None:
    """Run the API, its workers and, with no Redis URL, an embedded server.

    Every setting is also an environment variable, such as GMDI_PORT or GMDI_API_KEYS.
    """
    settings = _settings(
        host=host,
        port=port,
        data_dir=data_dir,
        workers=workers,
        redis_url=redis_url,
        blob_url=blob_url,
        root_path=root_path,
        allow_open=allow_open or None,
    )
    from gmdi import logs
    from gmdi.app.supervisor import service

    logs.configure(settings.log_level)
    service.serve(settings)


def worker(
    redis_url: Annotated[str | None, Option(help="The server that the API uses.")] = None, blob_url: BlobUrl = None
) -> None:
    """Run one supervised worker, on any machine."""
    settings = _settings(redis_url=redis_url, blob_url=blob_url, workers=1)
    if not settings.redis_url:
        raise GmdiError("A worker needs the server that the API uses. Pass --redis-url, or set GMDI_REDIS_URL.")
    from gmdi.app.supervisor.children import WORKER_COMMAND, worker_environment

    os.execve(sys.executable, WORKER_COMMAND, worker_environment(settings))


def _settings(**flags: Any) -> "Settings":
    """The flags that were given, over the environment."""
    from gmdi.settings import Settings

    if not hasattr(os, "fork"):
        raise GmdiError("The service runs on Linux and macOS. On Windows, use WSL or Docker; `gmdi impute` works here.")
    return Settings(**{name: value for name, value in flags.items() if value is not None})
