"""The default fit against the best peer of each case. A ratio below 1 beats every peer.

    python -m benchmarks.accuracy [TABLE ...]

Errors are in units of each column's standard deviation. A peer that draws is scored on its draws' mean or mode.
The peers take about twenty minutes, so their scores are kept in .cache.
"""

import argparse
import io
import os
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context

import numpy as np
import pandas as pd
from joblib import Memory
from scipy.spatial.distance import cdist, pdist

from benchmarks import datasets
from benchmarks.peers import IMPUTATIONS, PEERS
from gmdi import answers, fitting
from gmdi.tables import Chunked, read_table, write_table

MEASURES = ["numeric error", "CRPS", "category error", "energy distance"]


def measure(truth: pd.DataFrame, masked: pd.DataFrame, point: pd.DataFrame, draws: list[pd.DataFrame]) -> pd.Series:
    numbers = truth.select_dtypes("number").columns
    labels, gaps = truth.columns.difference(numbers), masked[numbers].isna().to_numpy()

    def errors(table: pd.DataFrame) -> np.ndarray:
        return ((table[numbers].astype(float) - truth[numbers]) / truth[numbers].std()).to_numpy()[gaps]

    def positions(table: pd.DataFrame) -> np.ndarray:
        levels = [np.equal.outer(table[name].to_numpy(object), truth[name].unique().tolist()) for name in labels]
        return np.hstack([(table[numbers] / truth[numbers].std()).to_numpy(float), *levels])

    result = pd.Series(np.nan, MEASURES)
    result["numeric error"] = np.sqrt(np.mean(errors(point) ** 2))
    if len(labels):
        wrong = point[labels].to_numpy(object) != truth[labels].to_numpy(object)
        result["category error"] = wrong[masked[labels].isna().to_numpy()].mean()
    drawn = np.array([errors(draw) for draw in draws])
    if len(draws) > 1:
        result["CRPS"] = abs(drawn).mean() - pdist(drawn, "cityblock").mean() / (2 * gaps.sum())
    real = positions(truth)
    apart = [cdist(real, made).sum() - pdist(made).sum() for made in map(positions, draws)]
    result["energy distance"] = (np.mean(apart) - pdist(real).sum()) / len(truth)
    return result


def consensus(draws: list[pd.DataFrame]) -> pd.DataFrame:
    columns = {name: pd.concat([draw[name] for draw in draws], axis=1) for name in draws[0]}
    is_number = set(draws[0].select_dtypes("number"))
    return pd.DataFrame(
        {name: own.mean(axis=1) if name in is_number else own.mode(axis=1)[0] for name, own in columns.items()}
    )


def ours(truth: pd.DataFrame, masked: pd.DataFrame) -> pd.Series:
    def frame(answer: Chunked) -> pd.DataFrame:
        return pd.read_csv(io.BytesIO(b"".join(write_table(answer, "csv"))), keep_default_na=False, na_values=[""])

    read = read_table(masked.to_csv(index=False).encode())
    table = Chunked.of(read.frame, read.columns)
    model = fitting.fit(table, fitting.FitOptions(seed=1))
    point, cells, covered = frame(answers.imputed(model, table)), frame(answers.cells(model, table, 0.95)), []
    for name, own in cells.dropna(subset="mean").groupby("column"):
        point[name] = point[name].astype(float)
        point.loc[own["row"], name] = own["mean"].to_numpy()  # not rounded, as the peers' are not
        actual = truth.loc[own["row"], name].to_numpy()
        covered.extend((own["predictive_lower"] <= actual) & (actual <= own["predictive_upper"]))
    stacked = frame(answers.imputations(model, table, IMPUTATIONS))
    draws = [draw.reset_index(drop=True) for _, draw in stacked.groupby(".imp")]
    return pd.concat([measure(truth, masked, point, draws), pd.Series({"coverage": np.mean(covered)})])


@Memory(".cache", verbose=0).cache
def peer_scores(truth: pd.DataFrame, masked: pd.DataFrame) -> pd.DataFrame:
    """A peer that fails on a case has no scores for it."""
    scores = {}
    for peer, impute in PEERS.items():
        with suppress(Exception):
            draws = impute(masked)
            scores[peer] = measure(truth, masked, consensus(draws), draws)
    return pd.DataFrame(scores)


def run_case(name: str, mechanism: str) -> pd.Series:
    truth = datasets.load(name)
    masked = datasets.punch(truth, mechanism)
    scores, own = peer_scores(truth, masked), ours(truth, masked)
    ratios, best = own[MEASURES] / scores.min(axis=1), scores.loc["numeric error"].idxmin()
    return pd.Series({**ratios, "coverage": own["coverage"], "peers": scores.shape[1], "best": best})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*", default=datasets.NAMES, help=", ".join(datasets.NAMES))
    cases = [(name, mechanism) for name in parser.parse_args().tables for mechanism in ("mcar", "mar")]
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # each core has a case of its own
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        results = pd.DataFrame(pool.map(run_case, *zip(*cases, strict=True)), index=map(".".join, cases))
    print(results.round(3).to_string())
    print(np.exp(np.log(results[MEASURES]).mean()).round(3).to_string())
    wins = (results["numeric error"] < 1).sum()
    print(f"lowest numeric error in {wins} of {len(results)} cases; coverage {results['coverage'].mean():.3f}")


if __name__ == "__main__":
    main()
