"""The bias, coverage and width of estimates from gmdi's imputations, beside mice's and smcfcs's, on simulated designs.

bias      the mean change from the same table with no gaps, over the true value, with its Monte Carlo standard error
coverage  the share of pooled 95% intervals that hold the true value, by Rubin's rules on 10 imputations
width     the mean standard error over the standard deviation of the estimates; 1 is right, and less is too sure
"""

import argparse
import os
import sys
import time
from concurrent.futures import Executor, ProcessPoolExecutor
from multiprocessing import get_context

from benchmarks.inference import DESIGNS, mice, report, study
from benchmarks.inference.design import Design

THREAD_LIMITS = ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"]
PEERS = ["mice", "smcfcs"]
FEWEST_RUNS = 2  # that have a spread
LIMITS = (
    f"a bias of at most {study.MOST_BIAS:.0%} and a coverage of at least {study.LEAST_COVERAGE:.0%}, "
    f"each beyond Monte Carlo error (a one-sided test at {study.FALSE_ALARM:.1%})"
)


def measure(pool: Executor, designs: list[Design], imputer: str, runs: int) -> tuple[report.Scores, list[str]]:
    """The scores of the runs that ended well, and a line for each run that did not."""
    scores = {}
    failures = []
    for design in designs:
        started = time.perf_counter()
        futures = {seed: pool.submit(study.run_by_name, design.name, imputer, seed) for seed in range(1, runs + 1)}
        finished = []
        for seed, future in futures.items():
            if (error := future.exception()) is None:
                finished.append(future.result())
            else:
                failures.append(f"{design.name}: {imputer} failed on seed {seed} with {error!r}")
        if len(finished) >= FEWEST_RUNS:
            for term, truth in design.truth.items():
                scores[design.name, term] = study.score(finished, term, truth)
        print(f"{imputer}, {design.name}: {time.perf_counter() - started:.1f} s", file=sys.stderr)
    return scores, failures


def misses(scores: report.Scores) -> list[str]:
    lines = []
    for (design_name, term), score in scores.items():
        if score.is_biased:
            lines.append(f"{design_name}, {term}: bias of {score.bias:+.1%} ± {score.bias_error:.1%}")
        if score.undercovers:
            lines.append(f"{design_name}, {term}: coverage of {score.coverage:.0%}")
    return lines


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.inference",
        description=__doc__,
        epilog="designs:\n" + "\n".join(f"  {name}: {design.description}" for name, design in DESIGNS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--runs", type=int, default=100, help="tables for each design (default: 100)")
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS, metavar="NAME", help="default: all")
    parser.add_argument("--processes", type=int, help="default: one for each core")
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=PEERS, help="default: both; with none, gmdi alone")
    arguments = parser.parse_args()
    if arguments.runs < FEWEST_RUNS:
        parser.error(f"--runs must be at least {FEWEST_RUNS}")
    if arguments.processes is not None and arguments.processes < 1:
        parser.error("--processes must be at least 1")
    if arguments.peers and not mice.is_installed():
        parser.error("install Debian's r-cran-mice, r-cran-nnet and r-cran-smcfcs, or pass --peers with none")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    designs = [design for name, design in DESIGNS.items() if name in arguments.designs]
    os.environ.update(dict.fromkeys(THREAD_LIMITS, "1"))  # each core has a run of its own
    scores = {}
    peer_failures = []
    pool = ProcessPoolExecutor(arguments.processes, mp_context=get_context("spawn"))
    try:
        scores["gmdi"], gmdi_failures = measure(pool, designs, "gmdi", arguments.runs)
        for peer in arguments.peers:
            if taken := [design for design in designs if study.imputer_of(design, peer)]:
                scores[peer], failures = measure(pool, taken, peer, arguments.runs)
                peer_failures += failures
    finally:
        pool.shutdown(cancel_futures=True)

    print(report.designs_table(designs, with_mice="mice" in arguments.peers), end="\n\n")
    print(report.scores_table(designs, scores), end="\n\n")
    summaries = [report.summary(imputer, imputer_scores) for imputer, imputer_scores in scores.items()]
    print(f"{arguments.runs} runs of each design.", *summaries, end="\n\n", flush=True)
    for failure in peer_failures:
        print(failure, file=sys.stderr)
    if missed := misses(scores["gmdi"]) + gmdi_failures:
        sys.exit("\n  ".join([f"gmdi misses its limits, which are {LIMITS}:", *missed]))
    print(f"gmdi holds its limits, which are {LIMITS}.")


if __name__ == "__main__":
    main()
