"""The system's programs. A test that needs a missing one is skipped, except in CI, where it fails."""

import os
import shutil
import subprocess
from functools import cache

import pytest


def installed(program, package=None):
    """The program's path. `package` is Debian's name for it, if that differs."""
    return shutil.which(program) or _missing(program, package or program)


@cache
def rscript():
    """The path of an Rscript that has mice."""
    path = installed("Rscript", "r-cran-mice")
    probe = subprocess.run([path, "-e", "find.package('mice')"], capture_output=True)
    return _missing("R's mice", "r-cran-mice") if probe.returncode else path


def _missing(program, package):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {program}: apt install {package}")
