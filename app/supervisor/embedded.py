"""The embedded server: a real Valkey on a private socket, which syncs every write to the data directory."""

import fcntl
import logging
import os
import signal
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO
from urllib.parse import quote

from gmdi.app.supervisor.children import supervised
from gmdi.app.supervisor.valkey import find_server
from gmdi.errors import GmdiError
from gmdi.store import StoreUnavailable
from gmdi.store.connection import connect
from gmdi.store.housekeeping import forget_workers

LONGEST_SOCKET_PATH = 100  # bytes; the limit is 108 on Linux and 104 on macOS
CONFIGURATION = {
    "port": "0",
    "unixsocketperm": "700",
    "appendonly": "yes",
    "appendfsync": "always",
    "save": "",
    "maxmemory-policy": "noeviction",
    "logfile": "valkey.log",
    "loglevel": "warning",
    "pidfile": "valkey.pid",
}

log = logging.getLogger("gmdi.supervisor")


@contextmanager
def embedded_server(data_dir: Path, most_bytes: int | None) -> Iterator[str]:
    """Run the server until the block ends. Gives its URL."""
    data_dir = data_dir.resolve()
    with ExitStack() as stack:
        try:
            data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
            ours, servers = (stack.enter_context((data_dir / name).open("a")) for name in ("gmdi.lock", "valkey.lock"))
        except OSError as error:
            raise GmdiError(f"Cannot keep data in {data_dir}: {error.strerror}. Choose another --data-dir.") from error
        if not _lock(ours):
            raise GmdiError(f"Another `gmdi serve` is using {data_dir}. Stop it, or choose another --data-dir.")
        binary = find_server(data_dir)
        if not _lock(servers):
            _stop_orphan(data_dir, servers)

        socket = data_dir / "valkey.sock"
        if len(os.fsencode(socket)) > LONGEST_SOCKET_PATH:
            socket = Path(stack.enter_context(TemporaryDirectory(prefix="gmdi-", dir="/tmp"))) / socket.name
        options = CONFIGURATION | {"unixsocket": str(socket), "maxmemory": str(most_bytes or 0)}
        command = [binary, *(word for name, value in options.items() for word in (f"--{name}", value))]

        url = f"unix://{quote(str(socket))}"
        server = stack.enter_context(supervised("the embedded server", lambda: _start(command, data_dir, servers)))
        _await_loading(server, url, data_dir)
        yield url


def _start(command: list[str], data_dir: Path, lock: IO[str]) -> subprocess.Popen[bytes]:
    """The server inherits its lock, which then tells whether it is alive even when this process is not."""
    # It also inherits this mask. Ctrl-C reaches every process at once, and the server must be the last to stop.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        return subprocess.Popen(command, cwd=data_dir, pass_fds=[lock.fileno()], umask=0o077)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _lock(file: IO[str]) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _stop_orphan(data_dir: Path, lock: IO[str]) -> None:
    """Stop the server of a `gmdi serve` that was killed, and take its lock."""
    log.warning("Stopping the embedded server that an earlier run left behind.")
    with suppress(FileNotFoundError, ValueError, ProcessLookupError, PermissionError):
        os.kill(int((data_dir / CONFIGURATION["pidfile"]).read_text()), signal.SIGTERM)
    deadline = time.monotonic() + 60
    while not _lock(lock):
        if time.monotonic() > deadline:
            raise GmdiError(f"A valkey-server is still using {data_dir}. Stop it, or choose another --data-dir.")
        time.sleep(0.02)


def _await_loading(server: subprocess.Popen[bytes], url: str, data_dir: Path) -> None:
    with connect(url) as redis:
        while server.poll() is None:
            with suppress(StoreUnavailable):
                forget_workers(redis)
                return
            time.sleep(0.01)
    raise GmdiError(f"The embedded server did not start. {data_dir / CONFIGURATION['logfile']} says why.")
