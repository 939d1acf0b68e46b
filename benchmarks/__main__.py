"""Run the benchmarks, and say whether each target holds. Keep the machine otherwise idle."""

import argparse
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks import blobs, kernel, panels, paper_sampler, rules, speed, start
from benchmarks.measurement import Measurement


def main() -> None:
    benchmarks: dict[str, Callable[[], Iterator[Measurement]]] = {
        "small": lambda: speed.small_tables(arguments.tables),
        "r": lambda: speed.beside_r(arguments.tables),
        "smcfcs": speed.beside_smcfcs,
        "tall": speed.tall_table,
        "million": speed.million_rows,
        "ten-million": blobs.ten_million_rows,
        "wide": speed.wide_table,
        "thousand": speed.thousand_columns,
        "discovery": rules.cost_of_discovery,
        "false-rules": rules.false_rules,
        "ratio": rules.regression_on_a_ratio,
        "panel": panels.cost,
        "million-panel": panels.million_rows,
        "workers": speed.two_workers,
        "paper": paper_sampler.figures,
        "paper-wide": speed.wide_by_the_paper,
        "latency": speed.latency,
        "start": start.of_the_service,
        "first-answer": lambda: start.of_the_command(arguments.beside),
        "kernel": kernel.share_of_peak,
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of: {', '.join(benchmarks)}")
    parser.add_argument("--tables", type=Path, help="for small and r: a folder of NAME.MECHANISM.csv files with gaps")
    parser.add_argument("--beside", type=Path, help="for first-answer: the gmdi command of an install of 897e204")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(benchmarks):
        parser.error(f"no benchmark is named {', '.join(unknown)}")
    missed = 0
    for name in arguments.names or benchmarks:
        print(name, flush=True)
        for measurement in benchmarks[name]():
            print(f"  {measurement}", flush=True)
            missed += not measurement.holds
    sys.exit(f"Targets missed: {missed}" if missed else 0)


if __name__ == "__main__":
    main()
