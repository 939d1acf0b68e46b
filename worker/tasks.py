"""What each task does. A small fit is one task; a large one is prepared, run in subtasks, joined, and filled in chunks.

Each is a pure function of what is stored, so it may run again, on any machine, with the same result.
"""

from gmdi import analysis, answers, fitting
from gmdi.settings import Settings
from gmdi.store.claims import Claim


def fit_whole(claim: Claim, settings: Settings) -> None:
    claim.finish_model(fitting.fit(claim.table(), claim.fit().options, settings.threads, claim.report))


def prepare_fit(claim: Claim, _: Settings) -> None:
    claim.spread(fitting.prepare(claim.table(), claim.fit().options))


def run_subtask(claim: Claim, _: Settings) -> None:
    claim.finish_subtask(claim.stage().run(claim.task.index, claim.report))


def join_subtasks(claim: Claim, _: Settings) -> None:
    stage = claim.stage()
    outcome = stage.join(claim.results(stage))
    if isinstance(outcome, answers.Model):
        claim.finish_model(outcome)
    else:
        claim.spread(outcome)


def fill_chunk(claim: Claim, _: Settings) -> None:
    claim.finish_chunk(answers.filled(claim.model(), claim.chunk()))


def validate_fit(claim: Claim, settings: Settings) -> None:
    options = claim.fit().options, claim.validation().options
    claim.finish_validation(analysis.validate(claim.table(), *options, settings.threads, claim.report))
