"""The flat sampler's effective draws a second, as a multiple of the NumPy reference's; and the time of one fit."""

import itertools
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import polars as pl
from arviz_stats.base import array_stats
from threadpoolctl import threadpool_limits

from benchmarks.measurement import Measurement
from gmdi.fitting import FitOptions, fit
from gmdi.models.paper import reference, sampler
from gmdi.models.paper.knots import knot_rows, place_knots
from gmdi.models.paper.priors import default_prior
from gmdi.tables import Chunked, table_of

AIRQUALITY = Path(__file__).parent.parent / "examples" / "airquality.csv"
KNOTS, CHAINS, BURN_IN, SWEEPS = 80, 4, 500, 8000

Run = Callable[[np.random.Generator], tuple[np.ndarray, np.ndarray]]  # a chain's weights and variances


def effective_rate(name: str, run: Run, knots: np.ndarray) -> float:
    """Effective draws a second of the slowest among the mixture's means and the bandwidths."""
    started = time.process_time()
    chains = [run(np.random.default_rng(seed)) for seed in range(CHAINS)]
    seconds = time.process_time() - started
    traces = np.array([np.hstack([weights @ knots, variances])[BURN_IN:] for weights, variances in chains])
    ess = array_stats.ess(traces, chain_axis=0, draw_axis=1).min()
    print(f"  {name}: {seconds / CHAINS / SWEEPS * 1e6:.1f} µs a sweep, {ess:.0f} effective draws in {seconds:.2f} s")
    return ess / seconds


def speed_up(frame: pl.DataFrame) -> float:
    values = frame.to_numpy().astype(float)
    data = (values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0)
    knots, prior = place_knots(knot_rows(data, pilot=False), KNOTS), default_prior(data, KNOTS)

    def nested(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        draws = itertools.islice(reference.algorithm_2_gmdi(data, knots, prior, rng), SWEEPS)
        weights, variances = zip(*draws, strict=True)
        return np.array(weights), np.array(variances)

    def flat(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        draws = sampler.advance(sampler.init(KNOTS, prior), sampler.target_of(data, knots, prior), rng, SWEEPS, 1)
        return np.exp(draws.log_weights), draws.variances

    flat(np.random.default_rng(0))  # loads the kernel
    return effective_rate("kernel", flat, knots) / effective_rate("reference", nested, knots)


def fit_seconds(frame: pl.DataFrame) -> float:
    """The median processor time of a default GMDI fit, with cross-validation, on one thread."""
    table, times = table_of(frame), []
    for seed in range(5):
        started = time.process_time()
        fit(Chunked.of(table.frame, table.columns), FitOptions(method="gmdi", seed=seed))
        times.append(time.process_time() - started)
    return float(np.median(times))


def figures() -> Iterator[Measurement]:
    frame = pl.read_csv(AIRQUALITY, null_values="NA", columns=["Ozone", "Solar.R", "Wind", "Temp"])
    with threadpool_limits(1):
        yield Measurement(
            "the paper's sampler, effective draws a second over the reference's", speed_up(frame), at_least=50
        )
    yield Measurement("one airquality fit with cross-validation, seconds", fit_seconds(frame), at_most=1)
