"""How many chains run, of what sizes, and for how long."""

import itertools
from dataclasses import dataclass

from gmdi.models.adaptive import KNOBS
from gmdi.models.adaptive.mixture import triangle

SIZES = (48, 32, 24, 16, 12, 8, 4, 2)
ROWS_PER_COMPONENT = 20
BURN_IN, SWEEPS, THIN = 32, 32, 2
BUDGET = 5  # times the least burn-in
STORED_NUMBERS = 12_000_000  # in all the draws, which holds a wide table's mixtures to a few components
WIDE = 100  # coordinates, from which half as many chains run


@dataclass(frozen=True)
class Schedule:
    sizes: list[int]  # the components of each chain
    least_burn_in: int
    most_burn_in: int
    sweeps: int
    draws: int  # of each chain


def default_rows(dimensions: int) -> int:
    """The most rows to fit on, unless the user says."""
    return min(20_000, max(5_000, 20_000_000 // triangle(dimensions + 1)))


def schedule_for(
    rows: int,
    dimensions: int,
    *,
    chains: int | None = None,
    components: int | None = None,
    burn_in: int | None = None,
    sweeps: int | None = None,
    thin: int | None = None,
) -> Schedule:
    """The defaults for a table of this size, where the user has not chosen."""
    ladder = KNOBS.get("sizes", SIZES)
    ladder = ladder if dimensions < WIDE else ladder[1::2]
    chains = chains or len(ladder)
    sweeps = sweeps or KNOBS.get("sweeps", SWEEPS) * (thin or THIN) // THIN
    draws = max(sweeps // (thin or THIN), 1)
    affordable = STORED_NUMBERS // (triangle(dimensions + 1) * len(ladder) * SWEEPS // THIN)
    largest = max(min(rows // KNOBS.get("per", ROWS_PER_COMPONENT), affordable), 1)
    sizes = [components or min(size, largest) for size in itertools.islice(itertools.cycle(ladder), chains)]
    least = KNOBS.get("burn", BURN_IN)
    least, most = (least, KNOBS.get("budget", BUDGET) * least) if burn_in is None else (burn_in, burn_in)
    return Schedule(sizes, least, most, sweeps, draws)
