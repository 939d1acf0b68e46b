"""The benchmark's results as Markdown."""

from collections.abc import Iterable, Sequence

import numpy as np

from benchmarks.inference.design import Design
from benchmarks.inference.study import Score

Scores = dict[tuple[str, str], Score]  # by the design's name and the term

MEASURES = ["bias", "coverage", "width"]
ABSENT = "–"


def designs_table(designs: Sequence[Design], with_mice: bool) -> str:
    lines = [_row(["design", "table"]), _row(["---", "---"])]
    for design in designs:
        note = f" Here {design.mice_usage.note}." if with_mice and design.mice_usage.note else ""
        lines.append(_row([design.name, design.description + note]))
    return "\n".join(lines)


def scores_table(designs: Sequence[Design], scores: dict[str, Scores]) -> str:
    """`scores` is by imputer."""
    figures = ["coverage with no gaps", *(f"{imputer} {measure}" for imputer in scores for measure in MEASURES)]
    lines = [_row(["design", "estimate", *figures]), _row(["---", "---", *["---:"] * len(figures)])]
    for design in designs:
        for term in design.truth:
            by_imputer = [imputer_scores.get((design.name, term)) for imputer_scores in scores.values()]
            complete_coverage = next((f"{score.complete_coverage:.0%}" for score in by_imputer if score), ABSENT)
            cells = [cell for score in by_imputer for cell in _cells(score)]
            lines.append(_row([design.name, f"`{term}`", complete_coverage, *cells]))
    return "\n".join(lines)


def summary(imputer: str, scores: Scores) -> str:
    if not scores:
        return f"{imputer} has no estimates."
    biases = [abs(score.bias) for score in scores.values()]
    coverages = [score.coverage for score in scores.values()]
    return (
        f"{imputer}, over {len(scores)} estimates: "
        f"absolute bias {np.median(biases):.1%} at the median and {max(biases):.1%} at worst, "
        f"coverage {np.mean(coverages):.1%} on average and {min(coverages):.0%} at least."
    )


def _cells(score: Score | None) -> list[str]:
    if score is None:
        return [ABSENT] * len(MEASURES)
    bias = f"{score.bias:+z.1%} ± {score.bias_error:.1%}".replace("-", "−")
    return [bias, f"{score.coverage:.0%}", f"{score.width:.2f}"]


def _row(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"
