"""`python -m gmdi.worker [PARENT_PID]`, as `gmdi serve` and `gmdi worker` run it. Settings are in the environment."""

import logging
import sys

from threadpoolctl import threadpool_limits

from gmdi import logs
from gmdi.compilation import load_kernels
from gmdi.errors import GmdiError
from gmdi.settings import Settings
from gmdi.store.connection import connect
from gmdi.store.server import inspect_server
from gmdi.worker.pool import Pool


def main() -> None:
    settings, parent = Settings(), int(sys.argv[1]) if sys.argv[1:] else None
    logs.configure(settings.log_level)
    assert settings.redis_url
    if parent is None:  # a parent has done this already
        try:
            inspect_server(connect(settings.redis_url, settings.blob_url))
        except GmdiError as error:
            logging.getLogger("gmdi.worker").error(error)
            sys.exit(1)
    threadpool_limits(1)  # BLAS's threads would change the last digits, and do not survive a fork
    load_kernels()
    Pool(settings, connect(settings.redis_url), parent).run()  # its horses see to the blob store


main()
