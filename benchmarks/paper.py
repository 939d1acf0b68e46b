"""The paper's experiments, with our figures beside the published ones, as Markdown tables.

Usage: python -m benchmarks.paper
"""

import itertools
from pathlib import Path

import numpy as np
import polars as pl
from scipy import stats
from sklearn.datasets import load_iris

from gmdi.answers.completion import estimate
from gmdi.fitting import FitOptions, fit
from gmdi.models.known import Known
from gmdi.tables import Chunked, Column

AIRQUALITY = Path(__file__).parent.parent / "examples" / "airquality.csv"
REPLICATES, RATES, METHODS = 30, (0.1, 0.2, 0.4), ("gmdi", "tbmde")
COLUMNS = {
    "simulation": ["x", "y"],
    "airquality": ["Ozone", "Solar.R", "Wind", "Temp"],
    "iris": ["sepal length", "sepal width", "petal length", "petal width"],
}
# The paper's means, for each column: GMDI's and TBMDE's MSE, then GMDI's and TBMDE's Kolmogorov-Smirnov p-value.
PUBLISHED = {
    ("simulation", 0.1): [(1.68, 1.71, 0.97, 0.91), (0.25, 0.26, 0.66, 0.59)],
    ("simulation", 0.2): [(1.67, 1.78, 0.92, 0.63), (0.30, 0.32, 0.51, 0.34)],
    ("simulation", 0.4): [(2.28, 2.43, 0.61, 0.19), (0.79, 0.82, 0.19, 0.08)],
    ("airquality", 0.1): [
        (361.24, 370.29, 0.29, 0.26),
        (9946.87, 10141.28, 0.60, 0.45),
        (11.83, 11.95, 0.32, 0.27),
        (48.08, 48.37, 0.56, 0.51),
    ],
    ("airquality", 0.2): [
        (476.72, 495.66, 0.28, 0.24),
        (8749.21, 9477.48, 0.51, 0.25),
        (11.42, 11.73, 0.31, 0.17),
        (54.57, 57.26, 0.48, 0.20),
    ],
    ("airquality", 0.4): [
        (593.52, 665.91, 0.10, 0.04),
        (9815.57, 11361.53, 0.16, 0.06),
        (11.01, 12.58, 0.12, 0.04),
        (58.33, 64.96, 0.16, 0.07),
    ],
    ("iris", 0.1): [
        (0.15, 0.16, 0.76, 0.51),
        (0.10, 0.10, 0.09, 0.04),
        (0.13, 0.15, 0.25, 0.15),
        (0.05, 0.05, 0.06, 0.04),
    ],
    ("iris", 0.2): [
        (0.18, 0.19, 0.59, 0.30),
        (0.11, 0.11, 0.09, 0.04),
        (0.25, 0.28, 0.22, 0.09),
        (0.07, 0.08, 0.06, 0.04),
    ],
    ("iris", 0.4): [
        (0.25, 0.30, 0.36, 0.12),
        (0.12, 0.15, 0.05, 0.03),
        (0.47, 0.58, 0.09, 0.01),
        (0.12, 0.16, 0.04, 0.02),
    ],
}


def replicate(name: str, rate: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The true values and the gaps of one table, as the paper's section 3.1 makes them."""
    if name == "simulation":
        x = rng.normal(0, 2, 100)
        truth = np.column_stack([x, rng.normal(np.exp(x / 6) - x + np.log(x**4 + 1), x**2 * np.exp(-abs(x)))])
        return truth, (rng.permutation(100) // round(100 * rate))[:, None] == [0, 1]  # no row loses both
    truth = (
        load_iris().data if name == "iris" else pl.read_csv(AIRQUALITY, null_values="NA")[:, :4].drop_nulls().to_numpy()
    )
    gaps = rng.permuted(np.indices(truth.shape)[0], axis=0) < round(rate * len(truth))
    return truth[~gaps.all(axis=1)], gaps[~gaps.all(axis=1)]


def measure(name: str, method: str, truth: np.ndarray, gaps: np.ndarray, seed: int) -> np.ndarray:
    """Each column's MSE, and the p-value of its true values under its mean estimated marginal: (2, columns)."""
    names, values = COLUMNS[name], np.where(gaps, np.nan, truth)
    frame = pl.DataFrame(values, schema=names, orient="row").fill_nan(None)
    table = Chunked.of(frame, [Column(name=column, type="continuous") for column in names])
    logged = {column: {"transform": "log"} for column in names if name == "airquality"}
    model = fit(table, FitOptions(method=method, seed=seed, columns=logged))
    posterior, nothing = model.posterior, np.full(len(names), np.nan)
    cdfs = [next(posterior.grid([(j, x.copy())], nothing, cumulative=True)).mean(axis=0) for j, x in enumerate(truth.T)]
    errors = ((estimate(model, Known(values)).values - truth) ** 2).sum(axis=0) / gaps.sum(axis=0)
    return np.array([errors, [stats.kstest(cdf, "uniform").pvalue for cdf in cdfs]])


def experiment(name: str, rate: float) -> np.ndarray:
    """(replicates, methods, measures, columns)"""
    tables = [replicate(name, rate, np.random.default_rng(seed)) for seed in range(REPLICATES)]
    return np.array([[measure(name, method, *table, seed) for method in METHODS] for seed, table in enumerate(tables)])


def print_table(results: dict[tuple[str, float], np.ndarray], which: int) -> None:
    print("| data | missing | column | GMDI | published | TBMDE | published |\n" + "| --- " * 3 + "| ---: " * 4 + "|")
    ratios = []
    for (name, rate), figures in results.items():
        for j, column in enumerate(COLUMNS[name]):
            ours, theirs = figures[:, :, which, j], PUBLISHED[name, rate][j][2 * which : 2 * which + 2]
            digits = 0 if theirs[0] > 100 else 2
            cells = [
                f"{mean:.{digits}f} ± {error:.{digits}f} | {published:.{digits}f}"
                for mean, error, published in zip(ours.mean(axis=0), stats.sem(ours), theirs, strict=True)
            ]
            print(f"| {name} | {rate:.0%} | {column} | {' | '.join(cells)} |")
            ratios.append(ours.mean(axis=0) / theirs)
    print("\nGeometric mean of ours over published: GMDI {:.2f}, TBMDE {:.2f}.\n".format(*stats.gmean(ratios)))


def main() -> None:
    results = {(name, rate): experiment(name, rate) for name, rate in itertools.product(COLUMNS, RATES)}
    for which, title in enumerate(["Mean squared error", "Kolmogorov–Smirnov p-value"]):
        print(f"### {title}\n")
        print_table(results, which)


if __name__ == "__main__":
    main()
