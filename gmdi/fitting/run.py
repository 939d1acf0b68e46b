"""Checking a fit, and running its stages."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from typing import Protocol

import numpy as np
from threadpoolctl import ThreadpoolController

from gmdi.answers import Model
from gmdi.bundle import Bundle
from gmdi.fitting import adaptive, paper
from gmdi.fitting.stage import Estimate, Progress, Stage
from gmdi.models.arrays import Ints
from gmdi.models.known import Known
from gmdi.models.mixture import Draw
from gmdi.models.panel import kalman
from gmdi.models.randomness import Purpose, stream
from gmdi.selection.design import Design, design_of
from gmdi.selection.keys.declared import declared_keys
from gmdi.selection.keys.identifiers import with_keys
from gmdi.selection.options import FitOptions
from gmdi.selection.rules import check_rules, with_rules
from gmdi.selection.subsample import fitted_rows
from gmdi.selection.table_warnings import table_warnings
from gmdi.tables import Chunked, Column, ColumnOptions
from gmdi.tables.chunked import chunk_rows


class _Method(Protocol):
    """What each method's module offers."""

    def most_rows(self, design: Design) -> int: ...
    def check(self, table: Chunked, design: Design) -> Estimate: ...
    def first_stage(self, table: Chunked, design: Design, known: Known, positions: Ints) -> Stage: ...


_STAGES = {stage.__name__: stage for stage in [*adaptive.STAGES, *paper.STAGES]}
_thread_pools: Callable[[], ThreadpoolController] = cache(ThreadpoolController)


def check(table: Chunked, options: FitOptions) -> Estimate:
    """Refuse what can be refused before any fitting, or say what the fit will cost."""
    return _checked(table, design_of(table, options))


def prepare(table: Chunked, options: FitOptions) -> Stage:
    """Everything before the chains: the keys, the rows to fit, the rules, and the method's own selection."""
    if table.rows <= chunk_rows(len(table.columns)):  # it is read several times, and may come from a server
        table = replace(table, chunks=list(table.chunks()).__iter__)
    method = _method(options)
    design = design_of(table, options.seeded())
    _checked(table, design)
    design = with_keys(table, design)
    rng = stream(design.options.seed or 0, Purpose.SUBSAMPLE)
    known, positions, notices = fitted_rows(table, design, method.most_rows(design), rng)
    notices += table_warnings(known.values[:, : len(design.modelled)], design.modelled)
    design, known = with_rules(table, design.warning(notices), known)
    return method.first_stage(table, design, known, positions)


def unpack_stage(bundle: Bundle) -> Stage:
    return _STAGES[bundle.meta["stage"]].unpack(bundle)


def fit(table: Chunked, options: FitOptions, threads: int = 1, progress: Progress = lambda _: None) -> Model:
    with _thread_pools().limit(limits=1, user_api="blas"):  # its threads would change the last digits
        return _finish(prepare(table, options), threads, progress)


def warm_up() -> None:
    """Compile or load every kernel. It starts no thread and leaves Polars alone, so the process may fork after it."""
    _thread_pools()
    values = np.sin(np.arange(60.0)).reshape(30, 2)
    values[0, 0] = np.nan
    for method in ("adaptive", "gmdi"):
        options = FitOptions(method=method, seed=0, chains=1, burn_in=4, sweeps=4)
        columns = [Column(name=name, type="continuous") for name in "xy"]
        declared = dict.fromkeys("xy", ColumnOptions())
        design = Design(options=options, rows=len(values), columns=columns, declared=declared, warnings=[])
        unread = Chunked(columns, len(values), lambda: iter(()))
        stage = _method(options).first_stage(unread, design, Known(values), np.arange(len(values)))
        posterior = _finish(stage).posterior
        list(posterior.summarise(Known(values), np.isnan(values), 0.95))
        list(posterior.grid([(0, np.zeros(1))], values[0]))
        posterior.draw(Known(values), [Draw(0, stream(0, Purpose.IMPUTATION))])
    kalman.warm_up()


def _checked(table: Chunked, design: Design) -> Estimate:
    declared_keys(design)
    check_rules(table, design)
    return _method(design.options).check(table, design)


def _method(options: FitOptions) -> _Method:
    return adaptive if options.chosen_method == "adaptive" else paper


def _finish(stage: Stage, threads: int = 1, progress: Progress = lambda _: None) -> Model:
    outcome = stage.join(_run_subtasks(stage, threads, progress))
    return outcome if isinstance(outcome, Model) else _finish(outcome, threads, progress)


def _run_subtasks(stage: Stage, threads: int, progress: Progress) -> list[Bundle]:
    done = [0.0] * stage.subtasks
    start, end = stage.span

    def run(subtask: int) -> Bundle:
        def report(share: float) -> None:
            done[subtask] = share
            progress(start + (end - start) * sum(done) / len(done))

        return stage.run(subtask, report)

    if threads == 1:
        return [run(subtask) for subtask in range(stage.subtasks)]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(run, range(stage.subtasks)))
