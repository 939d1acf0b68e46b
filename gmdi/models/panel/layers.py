"""A layer adds an offset to each row: the sum of some Gaussian processes, over the rows of its series in time.

Each process has its own covariance across columns, as in a linear model of coregionalisation. In shapes, e counts a
layer's columns, m the parts of a process's state, and k the tables that are worked on at once.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import PlainSerializer, PlainValidator
from scipy import special

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.panel import kalman

Matrix = Annotated[Floats, PlainValidator(np.array), PlainSerializer(np.ndarray.tolist)]
Kind = Literal["level", "trend", "walk", "slow", "fast"]

FORGOTTEN = 50  # ranges, after which nothing is left of a process's correlation
PHASES = 2**20  # to which a cycle is rounded, so that rounding error does not part rows of one phase
ROOT_3 = 3**0.5  # a Matérn 3/2 process decays at this rate, over its range


@dataclass(frozen=True)
class Process:
    """A level is constant between jumps. A slow process is Matérn 3/2, and a fast one exponential.

    A trend is a straight line through zero at the middle of its series, and its covariance is that of its rise over
    `range`. A walk starts at zero just before its series does, and its covariance is that of its move over `range`.
    """

    kind: Kind
    covariance: Matrix  # (e, e), which is zero for the columns that have no part in it
    range: float = np.inf

    @property
    def block(self) -> tuple[Ints, ...]:
        """The index of the block of an (e, e) matrix that is about the columns that have a part in it."""
        columns = np.flatnonzero(self.covariance.diagonal())
        return np.ix_(columns, columns)

    @property
    def root(self) -> Floats:
        """The Cholesky factor of its covariance."""
        root = np.zeros(self.covariance.shape)
        root[self.block] = np.linalg.cholesky(self.covariance[self.block])
        return root

    def with_covariance(self, part: Floats) -> "Process":
        """With another covariance among the columns that have a part in it."""
        covariance = np.zeros(self.covariance.shape)
        covariance[self.block] = (part + part.T) / 2
        return replace(self, covariance=covariance)

    def correlation(self, distances: Floats) -> Floats:
        """Of a slow or a fast process, between times that are so far apart."""
        scaled = np.minimum(abs(distances) / self.range, FORGOTTEN)
        if self.kind == "slow":
            return np.asarray((1 + ROOT_3 * scaled) * np.exp(-ROOT_3 * scaled))
        return np.asarray(np.exp(-scaled))


class Grouping(NamedTuple):
    """How a row's keys give its series and its time. Keys are its groups, from the outermost, and then its time."""

    depth: int  # how many of the groups make a series
    is_timed: bool = False
    period: float = 0.0  # of a cycle, whose time is the phase

    def place(self, keys: Floats) -> tuple[Floats, Floats]:
        """Each row's groups (rows, depth) and its time."""
        times = keys[:, -1] if self.is_timed else np.zeros(len(keys))
        if self.period:
            phases = np.rint(times / self.period % 1 * PHASES) % PHASES
            times = phases * (self.period / PHASES)
        return keys[:, : self.depth], times


@dataclass(frozen=True)
class Layer:
    grouping: Grouping
    columns: list[int]  # the e coordinates that are drawn together
    processes: list[Process]
    noise: Matrix  # (e, e) all else, taken as one normal

    @property
    def carried(self) -> Bools:
        """(e,) the columns that have an offset."""
        return np.asarray(sum(process.covariance.diagonal() for process in self.processes) > 0)


class Layout(NamedTuple):
    """Rows, series by series in time. A row of no series is one by itself, and a row of no time is far from all.

    A run is the rows of a series that have a time, or one row that has none.
    """

    order: Ints  # the table's row at each position. The other arrays are in this order
    steps: Floats  # the time since the row before, which is infinite where a run starts
    is_first: Bools  # of its series
    restarts: Bools  # where the level is drawn anew: at the first row, and at a jump
    is_placed: Bools  # whether it has all its keys

    @property
    def series(self) -> Ints:
        return np.asarray(self.is_first.cumsum() - 1)

    @property
    def starts_run(self) -> Bools:
        return np.asarray(np.isinf(self.steps))

    @property
    def runs(self) -> Ints:
        return np.asarray(self.starts_run.cumsum() - 1)

    @property
    def elapsed(self) -> Floats:
        """Each row's time, with the runs laid end to end. Only differences within a run mean anything."""
        return np.where(self.starts_run, 0, self.steps).cumsum()

    @property
    def centred(self) -> Floats:
        """Each row's time, from the mean time of its run."""
        runs = self.runs
        times = self.elapsed
        mean_times = np.bincount(runs, times) / np.bincount(runs)
        return np.asarray(times - mean_times[runs])

    def part(self, rows: slice) -> "Layout":
        """Some consecutive rows, of which the first starts a series."""
        part = Layout._make(np.asarray(array)[rows].copy() for array in self)
        part.steps[0] = np.inf
        part.is_first[0] = True
        part.restarts[0] = True
        return part


def layout_of(grouping: Grouping, keys: Floats) -> Layout:
    groups, times = grouping.place(keys)
    order = np.lexsort((times, *groups.T[::-1]))
    is_first = np.r_[True, (np.diff(groups[order], axis=0) != 0).any(axis=1)]
    steps = np.nan_to_num(np.diff(times[order], prepend=np.nan), nan=np.inf)
    is_placed = ~np.isnan(groups).any(axis=1) & ~np.isnan(times)
    return Layout(order, np.where(is_first, np.inf, steps), is_first, is_first, is_placed[order])


class Dynamics(NamedTuple):
    """state = transition x the state before + root x disturbance. Each is (rows, m, m)."""

    transitions: Floats
    roots: Floats

    @property
    def is_random(self) -> Bools:
        """(rows, m) the disturbances that count."""
        return np.asarray(np.diagonal(self.roots, axis1=1, axis2=2) > 0)


def dynamics_of(process: Process, layout: Layout) -> Dynamics:
    """A process in state-space form, for a unit variance."""
    if process.kind == "level":
        return _scalar_dynamics(1.0 * ~layout.restarts, 1.0 * layout.restarts)
    if process.kind == "trend":
        # The slope is drawn at a run's first row. Each later value is a multiple of the one before, so none may be 0.
        times = layout.centred / process.range
        times = np.where(abs(times) < 1e-4, 1e-4, times)
        return _scalar_dynamics(times / np.roll(times, 1) * ~layout.starts_run, abs(times) * layout.starts_run)
    if process.kind == "walk":
        first_step = np.median(layout.steps[~layout.starts_run & (layout.steps > 0)])
        steps = np.where(layout.starts_run, first_step, layout.steps)
        return _scalar_dynamics(1.0 * ~layout.starts_run, np.sqrt(steps / process.range))
    steps = np.minimum(layout.steps / process.range, FORGOTTEN)
    if process.kind == "fast":
        return _scalar_dynamics(np.exp(-steps) * (steps < FORGOTTEN), np.sqrt(-np.expm1(-2 * steps)))
    return _matern_dynamics(steps)


def _scalar_dynamics(transitions: Floats, roots: Floats) -> Dynamics:
    return Dynamics(transitions[:, None, None], roots[:, None, None])


def _matern_dynamics(steps: Floats) -> Dynamics:
    """From steps in ranges. The state is the value and the scaled slope, and each distinct step is worked out once."""
    x, step_of_row = np.unique(ROOT_3 * steps, return_inverse=True)
    decay = np.exp(-x) * (x < int(ROOT_3 * FORGOTTEN))
    transitions = decay * np.array([[1 + x, x], [-x, 1 - x]])

    # The Cholesky factor of I - transition x transition'. The incomplete gamma function keeps a short step's digits.
    value_sd = np.sqrt(special.gammainc(3, 2 * x))
    shared = 2 * (x * decay) ** 2 / np.maximum(value_sd, 1e-150)
    slope_sd = np.sqrt(np.maximum(value_sd**2 + 4 * x * decay**2 - shared**2, 0))
    roots = np.array([[value_sd, np.zeros_like(x)], [shared, slope_sd]])
    return Dynamics(
        np.ascontiguousarray(transitions.transpose(2, 0, 1)[step_of_row]),
        np.ascontiguousarray(roots.transpose(2, 0, 1)[step_of_row]),
    )


class System(NamedTuple):
    """A layer's processes over some rows, which are in their layout's order.

    Disturbances are a list, with an array (k, rows, m, e) for each process.
    """

    processes: list[Process]
    dynamics: list[Dynamics]
    starts: Ints  # (series + 1,) where each one's rows start

    def offsets(self, disturbances: list[Floats]) -> Floats:
        """(k, rows, e) the sum of the processes' paths."""
        pairs = zip(self.dynamics, disturbances, strict=True)
        return np.asarray(sum(kalman.accumulate(*dynamics, shocks) for dynamics, shocks in pairs))

    def simulate(self, normals: list[Floats]) -> list[Floats]:
        """Disturbances from standard normals."""
        return [product(z, process.root.T) for process, z in zip(self.processes, normals, strict=True)]

    def normals(self, count: int, rng: np.random.Generator) -> list[Floats]:
        """For `count` tables: a standard normal for each disturbance that counts."""
        columns = len(self.processes[0].covariance)
        normals: list[Floats] = []
        for dynamics in self.dynamics:
            is_random = dynamics.is_random
            z = np.zeros((count, *is_random.shape, columns))
            z[:, is_random] = rng.standard_normal((count, is_random.sum(), columns))
            normals.append(z)
        return normals

    def weights(self, y: Floats, seen: Bools, noises: Floats, labels: Ints) -> Floats:
        """(k, rows, e) the inverse of the seen cells' covariance, times y. A row's label picks its noise."""
        # The processes' states are stacked into one, whose matrices are block diagonal.
        sizes = [dynamics.roots.shape[1] for dynamics in self.dynamics]
        firsts = np.cumsum([0, *sizes])
        transitions = np.zeros((len(seen), firsts[-1], firsts[-1]))
        variances = np.zeros(transitions.shape)
        for at, dynamics in enumerate(self.dynamics):
            block = slice(firsts[at], firsts[at + 1])
            transitions[:, block, block] = dynamics.transitions
            variances[:, block, block] = np.einsum("tac,tbc->tab", dynamics.roots, dynamics.roots)
        model = kalman.Model(
            transitions=transitions,
            variances=variances,
            covariances=np.repeat([process.covariance for process in self.processes], sizes, axis=0),
            value_parts=firsts[:-1],
            noises=np.ascontiguousarray(noises),
            labels=labels,
            seen=np.ascontiguousarray(seen),
            starts=self.starts,
        )
        return kalman.solve(model, np.ascontiguousarray(y))

    def gradients(self, weights: Floats) -> list[Floats]:
        """Of the log density, by each process's disturbances."""
        return [kalman.accumulate_back(*dynamics, weights) for dynamics in self.dynamics]

    def expected(self, weights: Floats) -> list[Floats]:
        """The disturbances' mean, given the cells that gave these weights."""
        pairs = zip(self.processes, self.gradients(weights), strict=True)
        return [product(gradient, process.covariance) for process, gradient in pairs]


def system_of(processes: list[Process], layout: Layout) -> System:
    starts = np.flatnonzero(np.r_[layout.is_first, True])
    return System(processes, [dynamics_of(process, layout) for process in processes], starts)


def product(vectors: Floats, matrix: Floats) -> Floats:
    """vectors @ matrix, as one product however many axes they have."""
    return np.asarray(vectors.reshape(-1, len(matrix)) @ matrix).reshape(vectors.shape)


def scatter(vectors: Floats) -> Floats:
    """The sum of their outer products, over all axes but the last."""
    flat = vectors.reshape(-1, vectors.shape[-1])
    return np.asarray(flat.T @ flat)
