"""How long the first answer takes: with no compiled kernels, and afterwards."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measurement import Measurement
from benchmarks.speed import timed
from gmdi import compilation
from tests.harness import EXAMPLES, Service

LATER_RUNS = 7


def of_the_service() -> Iterator[Measurement]:
    """Two starts that share a kernel cache, which is empty before the first."""
    with TemporaryDirectory() as directory:
        for name, announcements in (("first", 1), ("second", 0)):
            service = Service(Path(directory, name))
            service.env["NUMBA_CACHE_DIR"] = str(Path(directory, "kernels"))
            started = time.perf_counter()
            with service:
                ready = time.perf_counter() - started
                first_fit, _ = timed(service.fit, EXAMPLES / "penguins.csv")
            print(f"  the {name} start is ready in {ready:.1f} s, and its first fit takes {first_fit:.1f} s")
            said = service.log().count(compilation.MESSAGE)
            yield Measurement(f"the {name} start, notices of compiling", said, announcements, announcements)


def of_the_command(beside: Path | None) -> Iterator[Measurement]:
    """`gmdi impute` of airquality. `beside` is the `gmdi` command of an install of commit 897e204."""
    commands = [Path(sys.executable).with_name("gmdi"), *filter(None, [beside])]
    with TemporaryDirectory() as directory:
        folders = [Path(directory, str(number)) for number in range(len(commands))]
        rounds = [list(map(_seconds_to_impute, commands, folders)) for _ in range(1 + LATER_RUNS)]
    first = rounds[0]
    later = [statistics.median(seconds) for seconds in zip(*rounds[1:], strict=True)]
    for name, seconds, target in (("the first run", first, 0.45), ("a later run", later, 0.6)):
        print(f"  {name}:", " beside ".join(f"{each:.1f} s" for each in seconds))
        if beside:
            yield Measurement(f"{name}, time over the other's", seconds[0] / seconds[1], at_most=target)


def _seconds_to_impute(command: Path, folder: Path) -> float:
    folder.mkdir(exist_ok=True)
    arguments = [command, "impute", EXAMPLES / "airquality.csv", "--output", folder / "completed.csv"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
    seconds, _ = timed(subprocess.run, arguments, env=environment, cwd=folder, capture_output=True, check=True)
    return seconds
