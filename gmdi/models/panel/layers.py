"""A layer adds an offset to each row: the sum of some Gaussian processes, over the rows of its series in time.

Each process has its own covariance across columns, as in a linear model of coregionalisation.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import PlainSerializer, PlainValidator
from scipy import special

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.panel import kalman

Matrix = Annotated[Floats, PlainValidator(np.array), PlainSerializer(np.ndarray.tolist)]
Kind = Literal["level", "trend", "slow", "fast"]


@dataclass(frozen=True)
class Process:
    """A level is constant between jumps. A slow process is Matérn 3/2, and a fast one exponential.

    A trend is a straight line through zero at the middle of its series, and its covariance is that of its rise over
    `range`.
    """

    kind: Kind
    covariance: Matrix  # (e, e), which is zero for the columns that have no part in it
    range: float = np.inf

    @property
    def own(self) -> tuple[Ints, ...]:
        """The index of the part of a matrix that is about its columns."""
        columns = np.flatnonzero(self.covariance.diagonal())
        return np.ix_(columns, columns)

    @property
    def root(self) -> Floats:
        result = np.zeros(self.covariance.shape)
        result[self.own] = np.linalg.cholesky(self.covariance[self.own])
        return result

    def having(self, part: Floats) -> "Process":
        covariance = np.zeros(self.covariance.shape)
        covariance[self.own] = (part + part.T) / 2
        return replace(self, covariance=covariance)

    def correlation(self, distances: Floats) -> Floats:
        x = np.minimum(abs(distances) / self.range, 50)
        return np.asarray((1 + 3**0.5 * x) * np.exp(-(3**0.5) * x) if self.kind == "slow" else np.exp(-x))


class Grouping(NamedTuple):
    """How a row's keys give its series and its time. Keys are its groups, from the outermost, and then its time."""

    depth: int  # how many of the groups make a series
    is_timed: bool = False
    period: float = 0.0  # of a cycle, whose time is the phase

    def place(self, keys: Floats) -> tuple[Floats, Floats]:
        times = keys[:, -1] if self.is_timed else np.zeros(len(keys))
        if self.period:
            times = np.rint(times / self.period % 1 * 2**20) % 2**20 * (self.period / 2**20)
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
    """Rows, series by series in time. A row of no series is one by itself, and a row of no time is far from all."""

    order: Ints
    steps: Floats  # since the row before, and infinite where a series starts
    is_first: Bools
    restarts: Bools  # where the level is drawn anew: at the first row, and at a jump
    is_placed: Bools  # whether it has all its keys

    @property
    def series(self) -> Ints:
        return np.asarray(self.is_first.cumsum() - 1)

    @property
    def centred(self) -> Floats:
        """Each row's time, from the mean time of its series."""
        stretches, times = np.isinf(self.steps).cumsum() - 1, np.where(np.isinf(self.steps), 0, self.steps).cumsum()
        return np.asarray(times - (np.bincount(stretches, times) / np.bincount(stretches))[stretches])

    def part(self, rows: slice) -> "Layout":
        result = Layout._make(np.asarray(own)[rows].copy() for own in self)
        result.steps[0], result.is_first[0], result.restarts[0] = np.inf, True, True
        return result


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
    """A slow process's state is its value and its scaled slope."""
    if process.kind == "level":
        return Dynamics(1.0 * ~layout.restarts[:, None, None], 1.0 * layout.restarts[:, None, None])
    if process.kind == "trend":
        x, is_new = layout.centred / process.range, np.isinf(layout.steps)
        x = np.where(abs(x) < 1e-4, 1e-4, x)  # so that each is a multiple of the one before
        return Dynamics((x / np.roll(x, 1) * ~is_new)[:, None, None], (abs(x) * is_new)[:, None, None])
    x = np.minimum(layout.steps / process.range, 50)
    if process.kind == "fast":
        return Dynamics((np.exp(-x) * (x < 50))[:, None, None], np.sqrt(-np.expm1(-2 * x))[:, None, None])
    x, places = np.unique(3**0.5 * x, return_inverse=True)
    decay, first = np.exp(-x) * (x < 86), np.sqrt(special.gammainc(3, 2 * x))
    across = 2 * (x * decay) ** 2 / np.maximum(first, 1e-150)
    second = np.sqrt(np.maximum(first**2 + 4 * x * decay**2 - across**2, 0))
    matrices = decay * np.array([[1 + x, x], [-x, 1 - x]]), np.array([[first, 0 * x], [across, second]])
    return Dynamics(*(np.ascontiguousarray(own.transpose(2, 0, 1)[places]) for own in matrices))


class System(NamedTuple):
    """A layer's processes over some rows, which are in their layout's order."""

    processes: list[Process]
    dynamics: list[Dynamics]
    starts: Ints

    def offsets(self, disturbances: list[Floats]) -> Floats:
        """(k, rows, e) from each process's (k, rows, m, e)."""
        return np.asarray(sum(kalman.accumulate(*own, w) for own, w in zip(self.dynamics, disturbances, strict=True)))

    def simulate(self, normals: list[Floats]) -> list[Floats]:
        """Disturbances from standard normals."""
        return [product(z, process.root.T) for process, z in zip(self.processes, normals, strict=True)]

    def normals(self, count: int, rng: np.random.Generator) -> list[Floats]:
        e = len(self.processes[0].covariance)
        result: list[Floats] = [np.zeros((count, *own.roots.shape[:2], e)) for own in self.dynamics]
        for z, own in zip(result, self.dynamics, strict=True):
            z[:, own.is_random] = rng.standard_normal((count, own.is_random.sum(), e))
        return result

    def weights(self, y: Floats, seen: Bools, noises: Floats, labels: Ints) -> Floats:
        """(k, rows, e) the inverse of the seen cells' covariance, times y."""
        sizes = [own.roots.shape[1] for own in self.dynamics]
        firsts = np.cumsum([0, *sizes])
        transitions, variances = np.zeros((2, len(seen), firsts[-1], firsts[-1]))
        for (transition, root), a, b in zip(self.dynamics, firsts, firsts[1:], strict=False):
            transitions[:, a:b, a:b], variances[:, a:b, a:b] = transition, np.einsum("tac,tbc->tab", root, root)
        covariances = np.repeat([process.covariance for process in self.processes], sizes, axis=0)
        rows = np.ascontiguousarray(noises), labels, np.ascontiguousarray(seen), self.starts
        return kalman.solve(
            kalman.Model(transitions, variances, covariances, firsts[:-1], *rows), np.ascontiguousarray(y)
        )

    def pulls(self, weights: Floats) -> list[Floats]:
        """The gradient of the log density by each process's disturbances."""
        return [kalman.accumulate_back(*own, weights) for own in self.dynamics]

    def expected(self, weights: Floats) -> list[Floats]:
        """The disturbances' mean, given the cells that gave these weights."""
        return [product(v, own.covariance) for own, v in zip(self.processes, self.pulls(weights), strict=True)]


def system_of(processes: list[Process], layout: Layout) -> System:
    starts = np.flatnonzero(np.r_[layout.is_first, True])
    return System(processes, [dynamics_of(process, layout) for process in processes], starts)


def product(vectors: Floats, matrix: Floats) -> Floats:
    """vectors @ matrix, as one product however many axes they have."""
    return np.asarray(vectors.reshape(-1, len(matrix)) @ matrix).reshape(vectors.shape)


def scatter(vectors: Floats) -> Floats:
    flat = vectors.reshape(-1, vectors.shape[-1])
    return np.asarray(flat.T @ flat)
