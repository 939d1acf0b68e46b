"""How many chains run, of what sizes, and for how long."""

from dataclasses import dataclass, replace

import numpy as np

from gmdi.models.arrays import triangle
from gmdi.models.kernels.lanes import WIDTH
from gmdi.selection.screening import Plan

FEWEST_CHAINS, MOST_CHAINS = 4, 16
WORK = 8_000_000  # chains x rows x a component's entries. Chains of a large table agree, so it can do with fewer
TINY = 10_000  # rows x entries. Chains of so small a table differ most, and twice as many add a tenth to the wait
FEWEST_DRAWS, MOST_DRAWS = 64, 128  # of all the chains together. Every answer costs in proportion
MOST_COMPONENTS = 96
ROWS_PER_COMPONENT = 8
ROWS_PER_COARSE_COMPONENT, MOST_COARSE_COMPONENTS = 75, 16  # in the smallest chain
LEAST_RATIO = 6  # of the largest chain to the smallest
LEAST_SLICES = 16
STORED_NUMBERS = 12_000_000  # in all the draws, which holds a wide table's mixtures to a few components
LEAST_BURN_IN, MOST_BURN_IN, SWEEPS = 32, 96, 48
LONG_COMPONENTS, LONG_SWEEPS = 32, 32  # for a table that is large enough to get the fewest chains, or is smooth
LONGER = 4  # times the sweeps, for a second attempt


@dataclass(frozen=True)
class Schedule:
    sizes: list[int]  # the components of each chain
    least_burn_in: int
    most_burn_in: int
    sweeps: int
    draws: int  # of each chain

    def suiting(self, plan: Plan) -> "Schedule":
        """A moderator needs enough slices. A plain table gives every second chain a single normal."""
        least = 1 if plan.moderated is None else min(LEAST_SLICES, max(self.sizes))
        return replace(
            self, sizes=[1 if plan.is_plain and i % 2 else max(size, least) for i, size in enumerate(self.sizes)]
        )

    def longer(self) -> "Schedule":
        return replace(self, least_burn_in=MOST_BURN_IN, most_burn_in=MOST_BURN_IN, sweeps=LONGER * self.sweeps)


def default_rows(rows: int, dimensions: int) -> int:
    """The most rows to fit on: what the usual work allows, or as many as cost little beside completing the table."""
    usual = min(max(WORK // (FEWEST_CHAINS * triangle(dimensions + 1)), 5_000), 20_000)
    return max(usual, min(rows // 40, 50_000))


def schedule_for(
    rows: int,
    dimensions: int,
    *,
    chains: int | None = None,
    components: int | None = None,
    burn_in: int | None = None,
    sweeps: int | None = None,
    thin: int | None = None,
    is_smooth: bool = False,
) -> Schedule:
    """The defaults for a table of this size, where the user has not chosen. A smooth one has no fine detail."""
    entries = triangle(dimensions + 1)
    usual_chains = min(max(WORK // (max(rows, 4 * dimensions) * entries) // 2 * 2, FEWEST_CHAINS), MOST_CHAINS)
    is_long = usual_chains == FEWEST_CHAINS  # completing the table then costs more than fitting it
    all_draws = MOST_DRAWS if rows * entries < WORK // 100 else FEWEST_DRAWS
    chains = chains or usual_chains * (2 if rows * entries <= TINY else 1)
    each = -(-all_draws // chains)
    sweeps = sweeps or max(LONG_SWEEPS if is_long or is_smooth else SWEEPS, each * (thin or 1))
    sweeps -= sweeps % (thin or 1)
    affordable = STORED_NUMBERS // (entries * all_draws)
    largest = max(
        min(LONG_COMPONENTS if is_long or is_smooth else MOST_COMPONENTS, rows // ROWS_PER_COMPONENT, affordable), 1
    )
    smallest = max(min(rows / ROWS_PER_COARSE_COMPONENT, MOST_COARSE_COMPONENTS, largest / LEAST_RATIO), 1)
    ladder = np.geomspace(largest, smallest, chains).round().astype(int).tolist()
    ladder = [size if size < WIDTH else min(round(size / WIDTH) * WIDTH, largest) for size in ladder]  # whole vectors
    ladder = [size for first in range(3) for size in ladder[first::3]]  # so that the first few draws span the sizes
    least, most = (
        (LEAST_BURN_IN, LEAST_BURN_IN if is_smooth else MOST_BURN_IN) if burn_in is None else (burn_in, burn_in)
    )
    draws = sweeps // (thin or max(sweeps // each, 1))
    return Schedule([components or size for size in ladder], least, most, sweeps, draws)
