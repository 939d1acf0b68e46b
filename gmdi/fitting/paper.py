"""The paper's methods, as stages: cross-validation of the knot count, then the chains."""

from gmdi.errors import BadInput
from gmdi.fitting.design import Design
from gmdi.fitting.stage import Estimate, Stage
from gmdi.models.arrays import Floats, Ints
from gmdi.tables import Chunked

STAGES: list[type[Stage]] = []


def most_rows(design: Design) -> int:
    return design.options.subsample or 20_000


def check(table: Chunked, design: Design) -> Estimate:
    raise BadInput("The paper's methods are not available. Use method adaptive.")


def first_stage(design: Design, values: Floats, rows: Ints) -> Stage:
    raise BadInput("The paper's methods are not available. Use method adaptive.")


def warm_up() -> None:
    """Run this method's kernels on a tiny table."""
