"""How many rows are fitted, by how many chains, of what sizes, and for how long."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gmdi.models.arrays import triangle
from gmdi.models.kernels.lanes import WIDTH
from gmdi.models.spec import ChainSpec, Schedule
from gmdi.selection.design import Design
from gmdi.selection.principal import MOST_RANK
from gmdi.selection.roles import Roles

ENOUGH_CELLS = 200  # of each column, that a sample should have
FEWEST_CHAINS = 4
MOST_CHAINS = 8
WORK = 8_000_000  # chains x rows x a component's entries. Chains of a large table agree, so it can do with fewer
FEWEST_DRAWS = 64  # of all the chains together. Every answer costs in proportion
MOST_DRAWS = 128
MOST_COMPONENTS = 96
ROWS_PER_COMPONENT = 8
ROWS_PER_COARSE_COMPONENT = 75  # in the smallest chain
MOST_COARSE_COMPONENTS = 16
LEAST_RATIO = 6  # of the largest chain to the smallest
STORED_NUMBERS = 12_000_000  # in all the draws, which holds a wide table's mixtures to a few components
SMOOTH_COMPONENTS = 32  # for a table that has no fine detail
LEAST_SWEEPS = 16  # of the burn-in, and after it
MOST_SWEEPS = 64  # before any doubling
MIXING_TIMES = 2.0  # of the pilot, in the burn-in and after it
ROWS_PER_SWEEP = 40  # of the burn-in. The components of a large table take longer to find their places
SMOOTH_BURN_IN = 32  # the most that its rows ask for
PINNED_SWEEPS = 8
DOUBLINGS = 3
DOUBLED_SECONDS = 20  # the most that they may bring a fit to, by its estimate

# Offsets cost more than a mixture, and leave it less to do.
OFFSET_CHAINS = 8  # or half as many, with a time
SMALL_SIZES = [16, 6, 12, 3]
OFFSET_BURN_IN = 10
OFFSET_SWEEPS = 24

# Full covariances cost the cube of the columns, and need many rows for each.
FULL_COLUMNS = 96  # that always get them
MOST_FULL_COLUMNS = 160
FULL_ROWS = 20  # for each column, in between
LOW_RANK_FEW_ROWS = 200
LOW_RANK_SWEEPS = 32


@dataclass(frozen=True)
class Effort:
    sizes: list[int]  # the components of each chain
    schedule: Schedule


class Cost(NamedTuple):
    seconds: float  # on one core
    memory: int  # bytes


def is_wide(design: Design) -> bool:
    """Whether it gets the low-rank model, which has no layers and one component."""
    columns = len(design.modelled)
    rows = min(design.rows, design.options.subsample or design.rows)
    is_too_wide = columns > MOST_FULL_COLUMNS or (columns > FULL_COLUMNS and rows < FULL_ROWS * columns)
    has_keys = bool(design.findings.keys.names or design.options.group or design.options.time)
    return is_too_wide and not has_keys and (design.options.components or 1) == 1


def most_rows(design: Design) -> int:
    """What the usual work allows, or as many as cost little beside completing the table, or as sparse columns need."""
    usual = min(max(WORK // (FEWEST_CHAINS * triangle(_dimensions(design) + 1)), 5_000), 20_000)
    sparsest = min(design.rows - column.missing for column in design.modelled)
    for_sparse_columns = min(ENOUGH_CELLS * design.rows // sparsest, 4 * usual)
    return design.options.subsample or max(usual, min(design.rows // 40, 50_000), for_sparse_columns)


def usual_effort(design: Design, rows: int, is_smooth: bool = False, mixing_time: float = 1.0) -> Effort:
    """For independent rows, where the user has not chosen. A smooth table has no fine detail."""
    options = design.options
    dimensions = _dimensions(design)
    entries = triangle(dimensions + 1)
    usual_chains = min(max(WORK // (max(rows, 4 * dimensions) * entries) // 2 * 2, FEWEST_CHAINS), MOST_CHAINS)
    chains = options.chains or usual_chains
    all_draws = MOST_DRAWS if rows * entries < WORK // 100 else FEWEST_DRAWS

    affordable = STORED_NUMBERS // (entries * all_draws)
    largest = max(min(SMOOTH_COMPONENTS if is_smooth else MOST_COMPONENTS, rows // ROWS_PER_COMPONENT, affordable), 1)
    sizes = [options.components or size for size in _ladder(largest, rows, chains)]

    sweeps = int(np.clip(MIXING_TIMES * mixing_time, LEAST_SWEEPS, MOST_SWEEPS))
    burn_in = max(sweeps, min(rows // ROWS_PER_SWEEP, SMOOTH_BURN_IN if is_smooth else MOST_SWEEPS))
    schedule = _schedule(design, burn_in, sweeps, -(-all_draws // chains))
    seconds = _seconds(design, rows, sizes, schedule.sweeps)
    doublings = 0 if options.sweeps else int(np.clip(np.log2(DOUBLED_SECONDS / seconds), 0, DOUBLINGS))
    return Effort(
        sizes, replace(schedule, pinned_sweeps=min(PINNED_SWEEPS, schedule.burn_in // 2), doublings=doublings)
    )


def effort_with_offsets(design: Design, rows: int, is_timed: bool, is_small: bool, is_smooth: bool) -> Effort:
    """For a table with terms or layers. One with a time, or with products, gets only small mixtures."""
    options = design.options
    usual = usual_effort(design, rows, is_smooth)
    chains = options.chains or min(len(usual.sizes), OFFSET_CHAINS // 2 if is_timed else OFFSET_CHAINS)
    sizes = [usual.sizes[i * len(usual.sizes) // chains] for i in range(chains)]
    if is_timed or is_small:
        sizes = [options.components or min(SMALL_SIZES[i % 4], max(usual.sizes)) for i in range(chains)]

    draws = usual.schedule.draws * len(usual.sizes) // chains * (2 if is_timed else 1)
    return Effort(sizes, _schedule(design, OFFSET_BURN_IN, OFFSET_SWEEPS, min(draws, OFFSET_SWEEPS)))


def low_rank_effort(design: Design, rows: int) -> Effort:
    """With few rows its draws differ much, and answers cost little, so it keeps more of them."""
    draws = FEWEST_DRAWS if rows < LOW_RANK_FEW_ROWS else FEWEST_DRAWS // 2
    chains = design.options.chains or FEWEST_CHAINS
    schedule = _schedule(design, LOW_RANK_SWEEPS, LOW_RANK_SWEEPS, -(-draws // chains))
    return Effort([1] * chains, replace(schedule, doublings=0 if design.options.sweeps else DOUBLINGS))


def chains_of(design: Design, sizes: list[int], roles: Roles, ridges: int) -> list[ChainSpec]:
    """Chains take turns between priors that suit different tables. In a plain table every second is a single normal."""
    chains = []
    for index, size in enumerate(sizes):
        if roles.is_plain and index % 2:
            size = design.options.components or 1
        chain = ChainSpec(
            components=size,
            active=0 if size == 1 and roles.is_plain else roles.active,
            ridge=index % ridges,
            mean_shrinkage=3.0 if index // 4 % 2 else 2.0,
            most_freedom=2.0 if index % 2 else 1024.0,
            is_round=bool(index // 2 % 2),
        )
        chains.append(chain)
    return chains


def cost_of(design: Design) -> Cost:
    """Roughly, before anything is known of the table's rows."""
    rows = min(design.rows, most_rows(design))
    if is_wide(design):
        return _low_rank_cost(design, rows)
    d = _dimensions(design)
    effort = usual_effort(design, rows)
    entries = _entries(design)
    blocks = [-(-size // WIDTH) for size in effort.sizes]
    seconds = _seconds(design, rows, effort.sizes, effort.schedule.burn_in + effort.schedule.sweeps)
    of_draws = 4 * effort.schedule.draws * entries * (3 * sum(effort.sizes) + WIDTH * max(blocks))
    of_chain = 8 * WIDTH * entries * (4 + 5 * max(blocks)) + 64 * rows * (d + WIDTH)
    return Cost(seconds * (3 if design.options.time else 1), of_draws + of_chain)


def _low_rank_cost(design: Design, rows: int) -> Cost:
    effort = low_rank_effort(design, rows)
    chains = len(effort.sizes)
    d = sum(max(len(column.levels or ()) - 1, 1) if column.type == "categorical" else 1 for column in design.modelled)
    with_intervals = sum(column.type != "continuous" for column in design.modelled) / len(design.modelled)
    sweeps = chains * (effort.schedule.burn_in + effort.schedule.sweeps)
    seconds = 4e-3 * d + 1e-9 * sweeps * d * (rows * (20 + 60 * with_intervals) + 5_000)
    return Cost(seconds, 120 * rows * d + 12 * chains * effort.schedule.draws * d * MOST_RANK)


def _schedule(design: Design, burn_in: int, sweeps: int, draws: int) -> Schedule:
    """At least so many draws from about so many sweeps, unless the options say otherwise."""
    options = design.options
    sweeps = options.sweeps or max(sweeps, draws * (options.thin or 1))
    thin = options.thin or max(sweeps // draws, 1)
    return Schedule(burn_in if options.burn_in is None else options.burn_in, sweeps // thin * thin, sweeps // thin)


def _seconds(design: Design, rows: int, sizes: list[int], sweeps: int) -> float:
    """Of so many sweeps of every chain."""
    of_a_block = 1e-9 * (rows * (150 + 2 * _entries(design)) + 4 * _dimensions(design) ** 3 + 20_000)
    return sum(-(-size // WIDTH) for size in sizes) * sweeps * of_a_block


def _entries(design: Design) -> int:
    """About how many numbers a component has."""
    return triangle(_dimensions(design) + 1) + sum(len(column.levels or ()) for column in design.modelled)


def _ladder(largest: int, rows: int, chains: int) -> list[int]:
    """Sizes in equal ratios and in whole vectors, shuffled so that the first few chains span them."""
    smallest = max(min(rows / ROWS_PER_COARSE_COMPONENT, MOST_COARSE_COMPONENTS, largest / LEAST_RATIO), 1)
    sizes = np.geomspace(largest, smallest, chains).round().astype(int).tolist()
    sizes = [size if size < WIDTH else min(round(size / WIDTH) * WIDTH, largest) for size in sizes]
    return [size for first in range(3) for size in sizes[first::3]]


def _dimensions(design: Design) -> int:
    """About how many coordinates would cost what the columns do. A factor costs more than a number."""
    return sum(3 if len(column.levels or ()) > 2 and column.type == "categorical" else 1 for column in design.modelled)
