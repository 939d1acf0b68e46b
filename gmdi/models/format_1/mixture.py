"""The draws of a format 1 fit, in which a level or an atom is a point, its code, among the coordinates."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gmdi.models.arrays import Floats, Ints, symmetric, triangle
from gmdi.models.format_1.kernels import TILE, Layout, Rows, complete_rows, condition_rows
from gmdi.models.kernels.lanes import WIDTH, aligned_empty, to_blocks
from gmdi.models.known import Known
from gmdi.models.mixture import Cells, Conditioned, Draw
from gmdi.models.variables import Variable


class CodedMixture:
    """The plain numbers come first, then the variables that have states: their atoms, and then the rest."""

    def __init__(self, variables: list[Variable], codes: list[Floats], components: Floats, starts: Ints) -> None:
        self.variables, self.components, self.starts = variables, components, starts
        self._codes = codes
        self._plain = [j for j, variable in enumerate(variables) if not variable.atoms]
        self._discrete = [j for j, variable in enumerate(variables) if variable.atoms]
        self._order, widths = self._plain + self._discrete, [codes[j].shape[1] for j in self._discrete]
        has_rest = np.array([variables[j].scale is not None for j in self._discrete], bool)
        states = np.cumsum([0, *(len(codes[j]) + rest for j, rest in zip(self._discrete, has_rest, strict=True))])
        table = np.zeros((states[-1], max([1, *widths])), np.float32)
        for j, first, width in zip(self._discrete, states, widths, strict=False):
            table[first : first + len(codes[j]), :width] = codes[j]
        self._layout = Layout(np.cumsum([len(self._plain), *widths]), states, table, has_rest)
        self._owners = np.repeat(self._order, [1] * len(self._plain) + widths)  # of each coordinate

    def normals(self, known: Known) -> Ints:
        return np.ones(len(known.values), int)

    def condition(self, known: Known, cells: Cells) -> Conditioned:
        values = known.values
        cell_of, count, blocks = np.full(values.shape, -1), len(cells.rows), len(self._blocks)
        cell_of[cells.rows, cells.variables] = np.arange(count)
        logits, means, sds, shares = (
            aligned_empty((size, blocks, WIDTH)) for size in (len(values), count, count, cells.starts[-1])
        )
        shares[:] = 1
        scratch = aligned_empty((4, max(self.components.shape[1], TILE), WIDTH))
        ordered, out = cell_of.take(self._order, axis=1), (logits, means, sds, shares)
        condition_rows(self._blocks, self._rows(values), self._layout, ordered, cells.starts, out, scratch)
        terms = np.repeat(np.arange(count), np.diff(cells.starts))
        logits, shares, means, sds = (part.reshape(len(part), blocks * WIDTH) for part in (logits, shares, means, sds))
        return Conditioned(logits, shares, means[terms], sds[terms], np.tile([-np.inf, np.inf], (count, 1)))

    def complete(self, known: Known, draws: Sequence[Draw]) -> Floats:
        return np.concatenate([self._complete(known.values[draw.rows], draw) for draw in draws])

    def some_draws(self, draws: slice) -> "CodedMixture":
        starts = self.starts[draws.start : draws.stop + 1]
        return CodedMixture(self.variables, self._codes, self.components[starts[0] : starts[-1]], starts - starts[0])

    def parameters(self) -> dict[str, object]:
        d = len(self._owners)
        covariances = np.linalg.inv(symmetric(self.components, d))
        return {
            "columns": [self.variables[owner].name for owner in self._owners],
            "draw": np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts)),
            "weight": np.exp(self.components[:, -1]),
            "mean": -np.matvec(covariances, self.components[:, triangle(d) : triangle(d) + d]),
            "covariance": covariances.astype(np.float32),
        }

    def arrays(self) -> dict[str, Floats | Ints]:
        return {"components": self.components, "starts": self.starts}

    @cached_property
    def _blocks(self) -> Floats:
        return to_blocks(self.components)

    def _rows(self, values: Floats) -> Rows:
        (count, _), d, layout = values.shape, len(self._owners), self._layout
        z, states = np.ones((-(-count // TILE) * TILE, d + 1), np.float32), np.empty((count, len(self._discrete)), "i")
        for at, j in enumerate(self._plain):
            z[:count, at] = self.variables[j].coordinate(values[:, j])
        for s, j in enumerate(self._discrete):
            variable, cells, own = self.variables[j], values[:, j], slice(*layout.coordinates[s : s + 2])
            state = variable.nearest_atom(cells)
            z[:count, own] = layout.codes[layout.states[s] + state, : own.stop - own.start]
            if variable.scale is not None:
                rest = variable.atom_values[state] != cells
                state[rest], z[:count, own.start][rest] = len(variable.atoms), variable.coordinate(cells[rest])
            states[:, s] = np.where(np.isnan(cells), -1, layout.states[s] + state)
        rows, gaps = np.nonzero(np.isnan(values)[:, self._owners])
        z[rows, gaps] = 0
        return Rows(z, states, np.searchsorted(rows, np.arange(count + 1)), np.ascontiguousarray(gaps))

    def _complete(self, values: Floats, draw: Draw) -> Floats:
        components, layout = self.components[self.starts[draw.number] : self.starts[draw.number + 1]], self._layout
        blocks, rows, result = to_blocks(components), self._rows(values), values.copy()
        blocks[-1, triangle(len(self._owners) + 1) - 1, (len(components) - 1) % WIDTH + 1 :] = 1e30
        z, states = rows.values[: len(values)].astype(float), np.empty_like(rows.states)
        work = aligned_empty((len(blocks), triangle(int(np.diff(rows.gap_starts).max()) + 1), WIDTH))
        complete_rows(blocks, rows, layout, draw.rng, np.empty(len(values), np.int64), z, states, work)
        for at, j in enumerate(self._plain):
            result[:, j] = self.variables[j].value(z[:, at])
        for s, j in enumerate(self._discrete):
            variable, state = self.variables[j], states[:, s] - layout.states[s]
            result[:, j] = variable.atom_values.take(state, mode="clip")
            if variable.scale is not None:
                rest = state == len(variable.atoms)
                result[rest, j] = variable.value(z[rest, layout.coordinates[s]])
        return result
