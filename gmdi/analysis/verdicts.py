"""What a validation found, in figures and in plain sentences."""

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field
from scipy import special

from gmdi.analysis.holdout import Hidden, is_judged_by_level
from gmdi.answers import Method
from gmdi.errors import Notice
from gmdi.models.arrays import Bools, Floats
from gmdi.tables import Column, ColumnType

Verdict = Literal["good", "fair", "no_better", "overconfident"]
GOOD, FAIR = 0.7, 0.95  # the greatest relative error of each
OFTEN_WRONG = 0.25  # a category with a greater share of wrong levels is not good, however poor its baseline
SHORTFALL = 0.03  # of coverage, that is worth a warning if chance does not explain it
CLOSE = 0.02  # in relative error, between methods that did about as well
BANDS = [0.5, 0.7, 0.9]  # of a filled level's probability
_SPANS = [("days", 86_400), ("hours", 3_600), ("minutes", 60)]
_ADVICE: dict[Verdict, str] = {
    "good": "The filled values are good estimates; keep their uncertainty in view for any single row.",
    "fair": "The filled values are rough; use multiple imputations for any analysis that depends on this column.",
    "no_better": "The other columns say little about this one, so do not rely on a single filled value; use multiple "
    "imputations, or add columns that are related to it.",
    "overconfident": "The fit is too sure of itself, so treat results that depend on this column as less certain than "
    "they look; check its type and look for mistaken values.",
}


class CalibrationBand(BaseModel):
    """A category's hidden cells whose filled levels were given about the same probability."""

    cells: int = Field(description="How many.")
    stated: float = Field(description="The mean of those probabilities.")
    right: float = Field(description="The share that got the right level, which should be near `stated`.")


class ColumnTrial(BaseModel):
    """How well one method recovered one column's hidden cells."""

    column: str = Field(description="Its name.", examples=["Ozone"])
    type: ColumnType = Field(description="As it was fitted.")
    cells: int = Field(description="How many were hidden.")
    error: float = Field(
        description="A number's root mean squared error, a date's in seconds, or the share of a category's cells that "
        "got the wrong level. A flag of two whole numbers, such as 0 and 1, is judged as a category."
    )
    baseline_error: float = Field(description="The same for filling with the column's mean, or its commonest level.")
    relative_error: float | None = Field(description="`error` over `baseline_error`, unless that is zero.")
    coverage: float | None = Field(description="The share of numbers or dates that their predictive intervals held.")
    confidence: float | None = Field(
        default=None, description="For a category: the mean probability of its filled levels, to set by 1 - `error`."
    )
    calibration: list[CalibrationBand] | None = Field(
        default=None, description="For a category: the same for probabilities below 0.5, 0.7, 0.9 and above."
    )
    verdict: Verdict = Field(
        description=f"`good` is a relative error up to {GOOD}, with at most {OFTEN_WRONG:.0%} of a category's cells "
        f"wrong; `fair` is up to {FAIR}; `no_better` is above that. `overconfident` means that the intervals are too "
        "narrow, or a category's probabilities too high."
    )
    summary: str = Field(description="The finding and what to do about it, in plain words.")


class MethodTrial(BaseModel):
    """How well one method did."""

    method: Method = Field(description="The method that was tried.")
    relative_error: float | None = Field(description="The mean over the columns that every method tried has modelled.")
    coverage: float | None = Field(description="Over all its hidden numbers and dates.")
    columns: list[ColumnTrial] = Field(description="Each column that it models and that had cells to spare.")


class ValidationReport(BaseModel):
    """What hiding observed cells and fitting again has shown."""

    summary: str = Field(description="The findings in plain words.")
    methods: list[MethodTrial] = Field(description="The most accurate first.")
    seed: int = Field(description="The one that picked the hidden cells.", examples=[1])
    level: float = Field(description="The coverage that the intervals should have.", examples=[0.95])
    rounds: int = Field(description="How many times each method was fitted, with different cells hidden.")
    warnings: list[Notice] = Field(description="The columns and methods that could not be tried, and why.")


def judge_column(hidden: Hidden, answers: Floats, level: float) -> ColumnTrial:
    """`answers` is (cells, 4): each imputed value, the ends of its predictive interval, and a level's probability."""
    column, truths, (values, lower, upper, stated) = hidden.column, hidden.truths, answers.T
    is_category = is_judged_by_level(column)
    error, baseline = (_error(column, filled, truths) for filled in (values, hidden.baselines))
    if column.min is not None and column.min == column.max:
        baseline = 0.0  # whatever rounding made of the mean
    relative = error / baseline if baseline else None
    coverage = None if is_category else float(((lower <= truths) & (truths <= upper)).mean())
    verdict: Verdict = "no_better" if relative is None or relative > FAIR else "fair" if relative > GOOD else "good"
    if verdict == "good" and is_category and error > OFTEN_WRONG:
        verdict = "fair"
    held, promised = (1 - error, float(stated.mean())) if coverage is None else (coverage, level)
    if _falls_short(held, len(truths), promised):
        verdict = "overconfident"
    if is_category:
        finding = (
            f"were wrong {error:.0%} of the time, against {baseline:.0%} for always taking the commonest level, and "
            f"their probabilities foretold {1 - promised:.0%}"
        )
    else:
        finding = (
            f"were typically off by {_amount(column, error)}, against {_amount(column, baseline)} for the column's "
            f"mean, and their {100 * level:.4g}% intervals held {coverage:.0%} of the true values"
        )
    advice = "Every hidden cell had the column's usual value." if relative is None else _ADVICE[verdict]
    return ColumnTrial(
        column=column.name,
        type=column.type,
        cells=len(truths),
        error=error,
        baseline_error=baseline,
        relative_error=relative,
        coverage=coverage,
        confidence=promised if is_category else None,
        calibration=_calibration(stated, values == truths) if is_category else None,
        verdict=verdict,
        summary=f"On {len(truths):,} hidden cells of {column.name!r}, the filled values {finding}. {advice}",
    )


def judge_methods(
    results: Mapping[Method, list[ColumnTrial]], seed: int, level: float, rounds: int, warnings: list[Notice]
) -> ValidationReport:
    common = set.intersection(*({trial.column for trial in trials} for trials in results.values()))
    methods = [_overall(method, trials, common) for method, trials in results.items()]
    methods.sort(key=lambda method: method.relative_error or 0)
    summary = " ".join([*_ranking(methods), *_findings(methods[0])])
    return ValidationReport(summary=summary, methods=methods, seed=seed, level=level, rounds=rounds, warnings=warnings)


def _error(column: Column, filled: Floats, truths: Floats) -> float:
    if is_judged_by_level(column):
        return float((filled != truths).mean())
    return float(np.hypot.reduce(filled - truths, initial=0) / np.sqrt(len(truths)))


def _calibration(stated: Floats, is_right: Bools) -> list[CalibrationBand]:
    bands = np.digitize(stated, BANDS)
    each = (bands == band for band in np.unique(bands))
    return [CalibrationBand(cells=own.sum(), stated=stated[own].mean(), right=is_right[own].mean()) for own in each]


def _falls_short(coverage: float, cells: int, level: float) -> bool:
    return coverage < level - SHORTFALL and special.bdtr(round(coverage * cells), cells, level) < 0.005


def _amount(column: Column, error: float) -> str:
    if column.type != "datetime":
        return f"{error:,.0f}" if 100 <= error < 1e12 else f"{error:.3g}"
    unit, seconds = next((span for span in _SPANS if error >= 2 * span[1]), ("seconds", 1))
    return f"{error / seconds:,.0f} {unit}"


def _overall(method: Method, trials: list[ColumnTrial], common: set[str]) -> MethodTrial:
    errors = [t.relative_error for t in trials if t.column in common and t.relative_error is not None]
    covered = [(trial.coverage, trial.cells) for trial in trials if trial.coverage is not None]
    return MethodTrial(
        method=method,
        relative_error=fmean(errors) if errors else None,
        coverage=fmean(*zip(*covered, strict=True)) if covered else None,
        columns=trials,
    )


def _ranking(methods: Sequence[MethodTrial]) -> list[str]:
    if len(methods) == 1:
        return []
    best, second = methods[:2]
    if (second.relative_error or 0) - (best.relative_error or 0) < CLOSE:
        return [f"Methods {best.method} and {second.method} did about as well."]
    return [f"Method {best.method} was the most accurate, so prefer it for this table."]


def _findings(method: MethodTrial) -> list[str]:
    def named(verdict: Verdict) -> str:
        names = [repr(t.column) for t in method.columns if t.verdict == verdict and t.relative_error is not None]
        return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")

    better = sum(trial.relative_error is not None and trial.relative_error <= FAIR for trial in method.columns)
    sentences = [
        f"Method {method.method} beat filling with the mean or the commonest level in {better} of "
        f"{len(method.columns)} columns."
    ]
    if names := named("no_better"):
        sentences.append(f"Do not rely on single filled values of {names}: use multiple imputations.")
    if names := named("overconfident"):
        sentences.append(
            f"The fit is too sure of {names}: its intervals are too narrow, or its probabilities too high."
        )
    return [*sentences, "The test assumes that the real gaps are like the cells that were hidden."]
