"""Starting, awaiting and ending processes."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

EXAMPLES = Path(__file__).parents[2] / "examples"
GMDI = str(Path(sys.executable).with_name("gmdi"))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def environment(**settings):
    """This environment, with these GMDI_ settings and no others."""
    inherited = {name: value for name, value in os.environ.items() if not name.upper().startswith("GMDI_")}
    return inherited | {f"GMDI_{name.upper()}": str(value) for name, value in settings.items()}


def eventually(condition, seconds=60):
    """The condition's value, as soon as it is true."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s: {condition.__code__}"
        time.sleep(0.02)
    return value


def is_gone(process: psutil.Process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Program:
    """A command in a process group of its own, so that nothing it starts outlives the test."""

    def __init__(self, command, env, log: Path):
        self.command, self.env, self.log_path = command, env, log
        self.process = None
        self._groups = []

    def launch(self):
        self.log_path.parent.mkdir(parents=True, exist_ok=True)
        with self.log_path.open("ab") as log:
            self.process = subprocess.Popen(self.command, env=self.env, stdout=log, stderr=log, start_new_session=True)
        self._groups.append(self.process.pid)
        return self

    def log(self):
        return self.log_path.read_text()

    def entries(self):
        """The log's JSON lines."""
        return [json.loads(line) for line in self.log().splitlines(keepends=True) if line[0] + line[-1] == "{\n"]

    def descendants(self):
        return [each for each in psutil.Process(self.process.pid).children(recursive=True) if not is_gone(each)]

    def stop(self):
        """SIGTERM. Gives the exit status."""
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        """SIGKILL, to it and to everything that it has started."""
        doomed = self.descendants() if self.process and self.process.poll() is None else []
        while self._groups:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._groups.pop(), signal.SIGKILL)
        if self.process:
            self.process.wait()
        eventually(lambda: all(map(is_gone, doomed)))

    def start(self):
        return self.launch()

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *_):
        self.kill()
