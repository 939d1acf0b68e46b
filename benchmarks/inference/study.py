"""One run of a design, and the scores of many. Rubin's rules are written out here, so gmdi does not judge itself."""

import warnings
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import gmdi
from benchmarks.inference import DESIGNS, mice
from benchmarks.inference.analyses import Estimate
from benchmarks.inference.design import Design, Formula, Tables
from benchmarks.inference.mice import Imputer

IMPUTATIONS = 10
LEVEL = 0.95

MOST_BIAS = 0.05
LEAST_COVERAGE = 0.93
# The chance that an estimate just at a limit is said to miss it. It is small because dozens are judged at once.
FALSE_ALARM = 0.005


@dataclass(frozen=True)
class Run:
    """A design's estimates, by term, from the table with no gaps and from its imputations."""

    complete: dict[str, Estimate]
    pooled: dict[str, Estimate]


@dataclass(frozen=True)
class Score:
    """How one estimate did over many runs."""

    runs: int
    bias: float  # the mean change from the complete table's estimate, over the true value; below 0 is towards zero
    bias_error: float  # its Monte Carlo standard error
    coverage: float
    complete_coverage: float
    width: float  # the mean standard error over the standard deviation of the estimates

    @property
    def is_biased(self) -> bool:
        allowance = stats.t.isf(FALSE_ALARM, self.runs - 1) * self.bias_error
        return not abs(self.bias) <= MOST_BIAS + allowance

    @property
    def undercovers(self) -> bool:
        return self.coverage < stats.binom.ppf(FALSE_ALARM, self.runs, LEAST_COVERAGE) / self.runs


def impute_by_gmdi(
    table: pd.DataFrame, imputations: int, seed: int, formula: Formula | None = None
) -> list[pd.DataFrame]:
    under = {"formula": formula.text, "family": formula.family} if formula else {}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return gmdi.fit(table, seed=seed, threads=1, progress=False).imputations(imputations, **under)


def imputer_of(design: Design, name: str) -> Imputer | None:
    """None if that one cannot take the design."""
    formula = design.formula
    if name == "gmdi":
        return partial(impute_by_gmdi, formula=formula)
    if name == "mice":
        return design.mice_usage.impute
    return (
        partial(mice.impute, model=f"{formula.for_smcfcs};{formula.text}") if formula and formula.for_smcfcs else None
    )


def simulate(design: Design, seed: int) -> Tables:
    """A design's tables depend on its name and the seed alone, so every imputer meets the same ones."""
    return design.simulate(np.random.default_rng([zlib.crc32(design.name.encode()), seed]))


def run(design: Design, impute: Imputer, seed: int) -> Run:
    complete, observed = simulate(design, seed)
    as_numbers = dict.fromkeys(complete.select_dtypes("number"), float)  # a censored column goes in as text
    tables = [table.astype(as_numbers) for table in impute(observed, IMPUTATIONS, seed)]
    if any(table.isna().any(axis=None) for table in tables):
        raise ValueError("an imputation has gaps")
    analyses = [design.analyse(table) for table in tables]
    pooled = {term: pool([analysis[term] for analysis in analyses]) for term in design.truth}
    return Run(design.analyse(complete), pooled)


def run_by_name(design_name: str, imputer: str, seed: int) -> Run:
    """A design holds closures, so it goes to another process by name."""
    design = DESIGNS[design_name]
    return run(design, imputer_of(design, imputer), seed)


def pool(estimates: Sequence[Estimate]) -> Estimate:
    """Rubin's rules, with Barnard and Rubin's degrees of freedom."""
    values = [estimate.value for estimate in estimates]
    within = np.mean([estimate.variance for estimate in estimates])
    between = (1 + 1 / len(values)) * np.var(values, ddof=1)
    missing_share = between / (within + between)
    complete_df = estimates[0].degrees_of_freedom
    observed_df = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - missing_share)
    pooled_df = 1 / (missing_share**2 / (len(values) - 1) + 1 / observed_df)
    return Estimate(np.mean(values), within + between, pooled_df)


def covers(estimate: Estimate, truth: float) -> bool:
    half_width = stats.t.ppf((1 + LEVEL) / 2, estimate.degrees_of_freedom) * np.sqrt(estimate.variance)
    return abs(estimate.value - truth) <= half_width


def score(runs: Sequence[Run], term: str, truth: float) -> Score:
    pooled = [run.pooled[term] for run in runs]
    complete = [run.complete[term] for run in runs]
    values = np.array([estimate.value for estimate in pooled])
    relative_changes = (values - [estimate.value for estimate in complete]) / truth
    return Score(
        runs=len(runs),
        bias=relative_changes.mean(),
        bias_error=stats.sem(relative_changes),
        coverage=np.mean([covers(estimate, truth) for estimate in pooled]),
        complete_coverage=np.mean([covers(estimate, truth) for estimate in complete]),
        width=np.sqrt([estimate.variance for estimate in pooled]).mean() / values.std(ddof=1),
    )
