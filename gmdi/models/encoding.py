"""Rows of values to the model's coordinates, and back."""

from collections.abc import Sequence

import numpy as np

from gmdi.models.arrays import Floats, Ints
from gmdi.models.kernels.rows import Layout
from gmdi.models.observations import Observations
from gmdi.models.variables import Variable


class Encoding:
    """Lays variables out as coordinates: the plain numbers first, then the variables that have states."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.variables = list(variables)
        self.plain = [j for j, variable in enumerate(variables) if not variable.atoms]
        self.discrete = [j for j, variable in enumerate(variables) if variable.atoms]
        self.order = np.array(self.plain + self.discrete)
        discrete = [variables[j] for j in self.discrete]
        states = np.cumsum([0, *(variable.states for variable in discrete)])
        codes = np.zeros((states[-1], max([1, *(variable.width for variable in discrete)])), np.float32)
        for variable, first in zip(discrete, states, strict=False):
            codes[first : first + len(variable.atoms), : variable.width] = variable.codes
        self.layout = Layout(
            coordinates=np.cumsum([len(self.plain), *(variable.width for variable in discrete)]),
            states=states,
            codes=codes,
            has_rest=np.array([variable.scale is not None for variable in discrete], bool),
        )
        self.dimensions = int(self.layout.coordinates[-1])
        self.owners = np.repeat(self.order, [variables[j].width for j in self.order])  # of each coordinate

    def encode(self, values: Floats) -> Observations:
        """From values shaped (rows, variables), with NaN in the gaps."""
        count, layout, gaps = len(values), self.layout, np.isnan(values)
        z = np.zeros((count, self.dimensions), np.float32)
        states, absent = np.full((count, len(self.discrete)), -1, np.int32), np.asarray(gaps.all(axis=0))
        for at, j in enumerate(self.plain):
            if not absent[j]:
                z[:, at] = self.variables[j].coordinate(values[:, j])
        for s, j in enumerate(self.discrete):
            if absent[j]:
                continue
            variable, at = self.variables[j], layout.coordinates[s]
            state = variable.state(values[:, j])
            states[:, s] = np.where(state < 0, -1, layout.states[s] + state)
            z[:, at : at + variable.width] = layout.codes[states[:, s], : variable.width]
            if variable.scale is not None:
                rest = state == len(variable.atoms)
                z[:, at][rest] = variable.coordinate(values[rest, j])
        gaps = gaps[:, self.owners]
        return Observations(np.where(gaps, -np.inf, z), np.where(gaps, np.inf, z), states)

    def decode(self, values: Floats, z: Floats, states: Ints) -> Floats:
        """`values` with its gaps filled from completed coordinates and states."""
        result, layout = values.copy(), self.layout
        for place, j in enumerate(self.order):
            gaps, s = np.flatnonzero(np.isnan(values[:, j])), place - len(self.plain)
            if not len(gaps):
                continue
            if s < 0:
                result[gaps, j] = self.variables[j].value(z[gaps, place].astype(float))
            else:
                coordinate = z[gaps, layout.coordinates[s]].astype(float)
                result[gaps, j] = self.variables[j].value(coordinate, states[gaps, s] - layout.states[s])
        return result
