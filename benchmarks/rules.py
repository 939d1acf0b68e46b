"""What finding rules costs, how often it finds a false one, and whether inference under a rule is sound."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator

from benchmarks import datasets
from benchmarks.measurement import Measurement
from benchmarks.speed import timed
from gmdi import analysis, answers, fitting
from gmdi.compilation import load_kernels
from gmdi.selection.design import design_of
from gmdi.selection.rules import with_rules
from gmdi.selection.subsample import fitted_rows
from gmdi.tables import Chunked, table_of

SHAPES = [(15, 5), (30, 12), (30, 60), (80, 8), (300, 12), (300, 60), (2000, 12)]
REPEATS = 25


def chunked(columns: dict[str, Any]) -> Chunked:
    table = table_of(pl.DataFrame(columns, nan_to_null=True))
    return Chunked.of(table.frame, table.columns)


def _found(table: Chunked) -> tuple[float, list[Any]]:
    """The seconds that discovery takes, with its passes over the whole table, and its rules."""
    design = design_of(table, fitting.FitOptions(seed=0))
    known = fitted_rows(table, design, fitting.adaptive.most_rows(design), np.random.default_rng(0))[0]
    seconds, (design, _) = timed(with_rules, table, design, known)
    return seconds, [own.used.rule for own in design.findings.rules]


def cost_of_discovery() -> Iterator[Measurement]:
    load_kernels()
    for rows, width in [(2_000, 200), (1_000_000, 20)]:
        truth, masked = datasets.simulate(rows, width)
        masked.iloc[:, -1] = (truth.iloc[:, 0].round(3) + truth.iloc[:, 1].round(3)).where(masked.iloc[:, -1].notna())
        table = chunked({name: cells.to_numpy().round(3) for name, cells in masked.items()})
        seconds, rules = _found(table)
        fit_seconds, model = timed(fitting.fit, table, fitting.FitOptions(seed=0), 2)
        fit_seconds += timed(list, answers.imputed(model, table).chunks())[0] / 2  # two workers share the chunks
        print(f"  {rules} in {seconds:.2f} s, of {fit_seconds:.1f} s")
        yield Measurement(f"{rows:,} x {width}, discovery's share of a fit", seconds / fit_seconds, at_most=0.1)


def _without_rules(rows: int, width: int, rng: Generator) -> dict[str, Any]:
    """Closely related columns of many kinds, with noise well above their rounding."""
    z = rng.normal(size=(rows, 3)) @ rng.normal(size=(3, width))
    z = z / z.std(axis=0) + rng.choice([0.1, 0.3, 1], width) * rng.normal(size=z.shape)
    kinds: list[Callable[[Any], Any]] = [
        lambda x: (rng.uniform(-20, 60) + 10 * x).round(2),
        lambda x: np.exp(3 + 0.5 * x).round(2),
        lambda x: (100 + 30 * x).round(),
        lambda x: 1.0 * rng.poisson(np.exp(1 + 0.4 * x)),
        lambda x: 1.0 * (x + rng.normal(size=rows) > rng.normal()),
        lambda x: (3 + x + rng.normal(size=rows)).round().clip(1, 5),
    ]
    cells = [kinds[rng.integers(len(kinds))](x) for x in z.T]
    return {f"v{j}": np.where(rng.random(rows) < 0.15, np.nan, x) for j, x in enumerate(cells)}


def false_rules() -> Iterator[Measurement]:
    rng, wrong = np.random.default_rng(0), 0
    for rows, width in SHAPES:
        found = [rules for _ in range(REPEATS * 4) if (rules := _found(chunked(_without_rules(rows, width, rng)))[1])]
        print(f"  {rows:,} x {width}: {len(found)} of {REPEATS * 4} {found[:3] or ''}")
        wrong += len(found)
    yield Measurement("share of tables with no rule that get one", wrong / (REPEATS * 4 * len(SHAPES)), at_most=0.01)


def regression_on_a_ratio(tables: int = 200, rows: int = 400, slope: float = 10.0) -> Iterator[Measurement]:
    """The ratio is missing whenever a source is, and each source goes missing more where the outcome is high."""
    terms = []
    for seed in range(tables):
        rng = np.random.default_rng(seed)
        hip = rng.normal(100, 9, rows).round(1)
        waist = (hip * rng.normal(0.85, 0.08, rows)).round(1)
        outcome = slope * waist / hip + rng.normal(size=rows)
        gaps = rng.random((2, rows)) < 1 / (1 + np.exp(1.4 - 0.7 * (outcome - outcome.mean())))
        hip, waist = np.where(gaps, np.nan, [hip, waist])
        table = chunked({"hip": hip, "waist": waist, "ratio": (waist / hip).round(4), "outcome": outcome.round(3)})
        model = fitting.fit(table, fitting.FitOptions(seed=seed), 2)
        terms.append(analysis.pool(model, table, analysis.PoolQuery(outcome="outcome", predictors=["ratio"])).terms[1])
    bias = np.mean([term.estimate for term in terms]) / slope - 1
    yield Measurement("relative bias of the ratio's slope", bias, at_least=-0.02, at_most=0.02)
    covered = np.mean([term.lower < slope < term.upper for term in terms])
    yield Measurement("coverage of its pooled 95% interval", covered, at_least=0.92)
