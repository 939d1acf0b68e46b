"""R's mice and smcfcs with their defaults. Each Python process keeps one R process for all its tables."""

import shutil
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

Imputer = Callable[[pd.DataFrame, int, int], list[pd.DataFrame]]  # takes a table, how many imputations, and a seed


@dataclass(frozen=True)
class Usage:
    """How mice is given a design's table. `note` tells the reader of any workaround."""

    impute: Imputer | None
    note: str = ""


def is_installed() -> bool:
    """mice needs nnet for unordered categories, and Debian does not always install it along with mice."""
    if shutil.which("Rscript") is None:
        return False
    probe = subprocess.run(["Rscript", "-e", "library(mice); library(nnet); library(smcfcs)"], capture_output=True)
    return probe.returncode == 0


def impute(table: pd.DataFrame, imputations: int, seed: int, model: str = "mice") -> list[pd.DataFrame]:
    """Labels and columns of two values are factors, as a user of mice would make them.

    For smcfcs in place of mice, `model` is its kind of model, a semicolon, and the formula.
    """
    kinds = {name: _kind(table[name]) for name in table}
    factors = {name: pd.Categorical(table[name]) for name in table if kinds[name] != "number"}
    codes = {name: pd.Series(factor.codes, table.index).where(factor.codes >= 0) for name, factor in factors.items()}
    stacked = _ask_r(table.assign(**codes), list(kinds.values()), imputations, seed, model)
    for name, factor in factors.items():
        stacked[name] = stacked[name].map(dict(enumerate(factor.categories))).astype(table[name].dtype)
    return [completed.set_axis(table.index) for _, completed in stacked.groupby(stacked.index // len(table))]


def in_wide_form(group: str, time: str, outcome: str) -> Usage:
    """The usual way with repeated measures: a row for each group, and a column of the outcome for each time."""

    def impute_wide(table: pd.DataFrame, imputations: int, seed: int) -> list[pd.DataFrame]:
        series = table.pivot(index=group, columns=time, values=outcome)
        fixed_columns = table.drop(columns=[time, outcome]).groupby(group).first()
        wide_tables = impute(fixed_columns.join(series.rename(columns=str)), imputations, seed)
        cells = list(zip(table[group], table[time].astype(str), strict=True))
        return [table.assign(**{outcome: wide.stack().loc[cells].to_numpy(float)}) for wide in wide_tables]

    return Usage(impute_wide, "mice imputes the table in wide form")


def with_the_hazard(time: str, event: str) -> Usage:
    """As White and Royston (2009) advise."""

    def impute_survival(table: pd.DataFrame, imputations: int, seed: int) -> list[pd.DataFrame]:
        ordered = table.sort_values(time)
        hazards = (ordered[event] / range(len(table), 0, -1)).cumsum()
        return [
            each.assign(**{time: table[time]}) for each in impute(table.assign(**{time: hazards}), imputations, seed)
        ]

    return Usage(impute_survival, "mice takes the cumulative hazard for the time")


AS_IT_IS = Usage(impute)
GROUP_AS_FACTOR = Usage(impute, "mice takes the group as a factor")
NO_CENSORING = Usage(None, "mice is left out, as it takes no censored cells")


def _kind(column: pd.Series) -> str:
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        return "ordered"
    if pd.api.types.is_numeric_dtype(column) and column.nunique() > 2:
        return "number"
    return "factor"


def _ask_r(table: pd.DataFrame, kinds: list[str], imputations: int, seed: int, model: str) -> pd.DataFrame:
    process = _r_process()
    with TemporaryDirectory() as directory:
        source = Path(directory, "gaps.csv")
        output = Path(directory, "imputations.csv")
        table.to_csv(source, index=False)
        print(source, output, imputations, seed, model, *kinds, sep="\t", file=process.stdin, flush=True)
        answer = process.stdout.readline().strip()
        if not answer:
            _r_process.cache_clear()
            raise RuntimeError("R ended without an answer")
        if answer != "done":
            raise RuntimeError(answer)
        return pd.read_csv(output).set_axis(table.columns, axis=1)


@cache
def _r_process() -> subprocess.Popen[str]:
    """It ends when this process does, as its input closes."""
    command = ["Rscript", Path(__file__).with_suffix(".R")]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
