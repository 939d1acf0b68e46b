"""mice, Amelia and missForest, in one running R process.

Debian's r-cran-mice, r-cran-amelia, r-cran-nnet and r-cran-rpart give two, and conda-forge's r-missforest the third.
Set MISSFOREST_RSCRIPT to its Rscript if that is not the one on the path.
"""

import math
import os
import subprocess
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Timer

import numpy as np
import pandas as pd

from tests.harness import rscript

PATIENCE = 60  # seconds, after which a peer counts as having failed


def impute(peer: str, table: pd.DataFrame) -> tuple[float, list[pd.DataFrame]]:
    """A peer's seconds from reading a CSV to writing its imputations, and those. One that fails takes for ever."""
    labels = {name: pd.factorize(table[name]) for name in table.select_dtypes(exclude="number")}
    coded = {name: np.where(own < 0, None, np.char.add("l", own.astype(str))) for name, (own, _) in labels.items()}
    program = os.environ.get(f"{peer.upper()}_RSCRIPT") or rscript()
    seconds, stacked = _ask(_running(program), peer, table.assign(**coded))
    for name, (_, levels) in labels.items():
        stacked[name] = stacked[name].map({f"l{code}": level for code, level in enumerate(levels)})
    return seconds, [own.reset_index(drop=True) for _, own in stacked.groupby(stacked.index // len(table))]


@cache
def _running(program: str) -> subprocess.Popen:
    """It ends when this process does, as its input closes."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    r = subprocess.Popen([program, Path(__file__).with_suffix(".R")], text=True, bufsize=1, **pipes)
    for peer in ("mice", "amelia"):  # R loads and compiles a function when it is first called
        _ask(r, peer, pd.DataFrame(np.random.default_rng(0).normal(size=(50, 3))).mask(np.eye(50, 3, dtype=bool)))
    return r


def _ask(r: subprocess.Popen, peer: str, table: pd.DataFrame) -> tuple[float, pd.DataFrame]:
    with TemporaryDirectory() as directory:
        source, output, timer = Path(directory, "in.csv"), Path(directory, "out.csv"), Timer(PATIENCE, r.kill)
        table.set_axis([f"c{j}" for j in range(table.shape[1])], axis=1).to_csv(source, index=False)
        timer.start()
        print(peer, source, output, sep="\t", file=r.stdin)
        seconds = next((line.split()[1] for line in r.stdout if line.startswith("seconds")), None)
        timer.cancel()
        if seconds is None:
            _running.cache_clear()
        if seconds in (None, "NA"):
            return math.inf, table[:0].reset_index(drop=True)
        return float(seconds), pd.read_csv(output).set_axis(table.columns, axis=1)
