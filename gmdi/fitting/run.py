"""Checking a fit, and running its stages."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from typing import Protocol

from threadpoolctl import ThreadpoolController

from gmdi.answers import Model
from gmdi.bundle import Bundle
from gmdi.fitting import adaptive, paper
from gmdi.fitting.stage import Estimate, Progress, Stage
from gmdi.models.arrays import Ints
from gmdi.models.known import Known
from gmdi.models.randomness import Purpose, stream
from gmdi.selection.design import Design, design_of
from gmdi.selection.keys.declared import declared_keys
from gmdi.selection.keys.identifiers import with_keys
from gmdi.selection.options import FitOptions
from gmdi.selection.rules import check_rules, with_rules
from gmdi.selection.subsample import fitted_rows
from gmdi.selection.table_warnings import table_warnings
from gmdi.tables import Chunked
from gmdi.tables.chunked import chunk_rows


class _Method(Protocol):
    """What each method's module offers."""

    def most_rows(self, design: Design) -> int: ...
    def check(self, table: Chunked, design: Design) -> Estimate: ...
    def first_stage(self, table: Chunked, design: Design, known: Known, positions: Ints) -> Stage: ...


_STAGES = {stage.__name__: stage for stage in [*adaptive.STAGES, *paper.STAGES]}
thread_pools: Callable[[], ThreadpoolController] = cache(ThreadpoolController)


def check(table: Chunked, options: FitOptions) -> Estimate:
    """Refuse what can be refused before any fitting, or say what the fit will cost."""
    return _checked(table, design_of(table, options))


def prepare(table: Chunked, options: FitOptions) -> Stage:
    """Everything before the chains: the keys, the rows to fit, the rules, and the method's own selection."""
    if table.rows <= chunk_rows(len(table.columns)):  # it is read several times, and may come from a server
        table = replace(table, chunks=list(table.chunks()).__iter__)
    method = method_of(options)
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
    with thread_pools().limit(limits=1, user_api="blas"):  # its threads would change the last digits
        return finish(prepare(table, options), threads, progress)


def _checked(table: Chunked, design: Design) -> Estimate:
    declared_keys(design)
    check_rules(table, design)
    return method_of(design.options).check(table, design)


def method_of(options: FitOptions) -> _Method:
    return adaptive if options.chosen_method == "adaptive" else paper


def finish(stage: Stage, threads: int = 1, progress: Progress = lambda _: None) -> Model:
    outcome = stage.join(_run_subtasks(stage, threads, progress))
    return outcome if isinstance(outcome, Model) else finish(outcome, threads, progress)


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
