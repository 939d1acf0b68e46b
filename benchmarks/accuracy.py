"""The default fit against the best peer of each table. A ratio below 1 beats every peer.

    python -m benchmarks.accuracy              # the tables that are set aside
    python -m benchmarks.accuracy --develop    # those to tune on

Errors are in units of each column's standard deviation. A peer that draws is scored on its draws' mean or mode.
The peers take minutes, so their scores are kept in .cache.
"""

import argparse
import io
import os
from concurrent.futures import ProcessPoolExecutor
from itertools import islice
from multiprocessing import get_context

import numpy as np
import pandas as pd
from joblib import Memory
from scipy.spatial.distance import cdist, pdist

from benchmarks import collection, datasets, r_peers
from benchmarks.peers import IMPUTATIONS
from gmdi import answers, fitting
from gmdi.tables import Chunked, read_table, write_table

MEASURES = ["numeric error", "CRPS", "category error", "energy distance"]
FLOOR = 0.01  # is added to each score, so that a zero has a ratio
PEERS = ["missForest", "mice", "mice_cart", "amelia"]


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
    table, numbers = Chunked.of(read.frame, read.columns), truth.select_dtypes("number")
    codes = [own.name for own in read.columns if own.name in numbers and own.type in ("passthrough", "categorical")]
    types = {name: {"type": "continuous"} for name in codes}  # they are scored as numbers
    model = fitting.fit(table, fitting.FitOptions.model_validate({"seed": 1, "columns": types}))
    point, cells, covered = frame(answers.imputed(model, table)), frame(answers.cells(model, table, 0.95)), []
    for name, own in cells.dropna(subset="mean").groupby("column"):
        if truth[name].dtype.kind not in "if":
            continue
        point[name] = point[name].astype(float)
        point.loc[own["row"], name] = own["mean"].to_numpy()  # not rounded, as the peers' are not
        actual = truth.loc[own["row"], name].to_numpy()
        covered.extend((own["predictive_lower"] <= actual) & (actual <= own["predictive_upper"]))
    stacked = frame(answers.imputations(model, table, IMPUTATIONS))
    draws = [draw.reset_index(drop=True) for _, draw in stacked.groupby(".imp")]
    return pd.concat([measure(truth, masked, point, draws), pd.Series({"coverage": np.mean(covered)})])


@Memory(".cache", verbose=0).cache
def peer_scores(truth: pd.DataFrame, masked: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """A peer that fails on a table, or leaves a gap, has no scores for it."""
    scores = {}
    for peer in names:
        draws = r_peers.impute(peer, masked)[1]
        if draws and not any(draw.isna().any(axis=None) for draw in draws):
            scores[peer] = measure(truth, masked, consensus(draws), draws)
    return pd.DataFrame(scores, MEASURES, names, dtype=float)


def run_case(case: str, truth: pd.DataFrame, names: list[str]) -> pd.Series:
    masked = datasets.punch(truth, case.rpartition(".")[2])
    scores, own = peer_scores(truth, masked, names) + FLOOR, ours(truth, masked)
    ratios = (own[MEASURES] + FLOOR) / scores.min(axis=1)
    beside = (own["numeric error"] + FLOOR) / scores.loc["numeric error"]
    return pd.Series({**ratios, **beside, "coverage": own["coverage"], "rows": len(truth)}, name=case)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--develop", action="store_true")
    parser.add_argument("--tables", type=int, default=30, help="how many")
    parser.add_argument("--peers", nargs="+", default=PEERS, choices=PEERS)
    arguments = parser.parse_args()
    cases = [(*own, arguments.peers) for own in islice(collection.tables(not arguments.develop), arguments.tables)]
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # each core has a case of its own
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        results = pd.DataFrame(pool.map(run_case, *zip(*cases, strict=True))).sort_values("numeric error")
    print(results.round(3).to_string())
    print(np.exp(np.log(results[[*MEASURES, *arguments.peers]]).mean()).round(3).to_string())
    wins = (results["numeric error"] < 1).sum()
    print(f"lowest numeric error in {wins} of {len(results)} tables; coverage {results['coverage'].mean():.3f}")


if __name__ == "__main__":
    main()
