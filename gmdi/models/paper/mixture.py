"""The draws of GMDI or TBMDE."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from gmdi.models.arrays import Floats, Ints
from gmdi.models.encoding import Encoding
from gmdi.models.kernels.knots import weigh_components
from gmdi.models.kernels.lanes import WIDTH, aligned_empty
from gmdi.models.mixture import Conditioned
from gmdi.models.observations import Observations
from gmdi.models.paper.reference import draw_missing
from gmdi.models.paper.sampler import in_blocks

LEAST_LOG_WEIGHT = math.log(1e-12)  # a lighter knot has no weight in that draw, and costs answers no time


@dataclass(frozen=True)
class KnotMixture:
    """Equation 1 in coordinates. Its components are the knots that have weight, draw after draw."""

    encoding: Encoding
    knots: Floats  # (m, p) s
    log_weights: Floats  # (draws, m) log theta
    variances: Floats  # (draws, p) lambda squared

    @cached_property
    def starts(self) -> Ints:
        return np.searchsorted(self._components[0], np.arange(len(self.variances) + 1))

    def condition(self, rows: Observations, cell_of: Ints, share_starts: Ints) -> Conditioned:
        log_weights, centres, sds, normals = self._blocks
        logits = aligned_empty((len(rows.states), len(log_weights)))
        weigh_components(rows.points.astype(float), log_weights, normals, logits)
        columns = np.empty(len(share_starts) - 1, int)
        columns[cell_of[cell_of >= 0]] = np.minimum(np.nonzero(cell_of >= 0)[1], len(centres) - 1)
        constants = np.ones((share_starts[-1], len(log_weights)), np.float32)
        return Conditioned(logits, centres[columns], sds[columns], constants)

    def complete(self, rows: Observations, draw: int, rng: Generator) -> tuple[Floats, Ints]:
        own = self._components[1][self.starts[draw] : self.starts[draw + 1]]
        state = np.exp(self.log_weights[draw, own]), self.variances[draw]
        z = np.ones((len(rows.states), self.knots.shape[1] + 1))
        z[:, :-1] = draw_missing(rows.points.astype(float), self.knots[own], state, rng)
        return z, np.tile(self.encoding.layout.states[:-1], (len(z), 1))

    def parameters(self) -> dict[str, object]:
        variables = self.encoding.variables
        centres, spreads = np.reshape([(v.scale.centre, v.scale.spread) for v in variables if v.scale], (-1, 2)).T
        return {
            "columns": [variable.name for variable in variables if variable.scale],
            "knots": centres + spreads * self.knots,
            "theta": np.where(self.log_weights > LEAST_LOG_WEIGHT, np.exp(self.log_weights), 0),
            "lambda": spreads * np.sqrt(self.variances),
        }

    def arrays(self) -> dict[str, Floats | Ints]:
        return {"knots": self.knots, "log_weights": self.log_weights, "variances": self.variances}

    @cached_property
    def _components(self) -> tuple[Ints, ...]:
        """The draw and the knot of each."""
        return np.nonzero(self.log_weights > LEAST_LOG_WEIGHT)

    @cached_property
    def _blocks(self) -> tuple[Floats, Floats, Floats, tuple[Floats, Floats, Floats]]:
        """Log weights, then centres and sds (p + 1, components) with a row for constants, then the kernel's normals."""
        draws, knots = (np.pad(index, (0, -len(index) % WIDTH), "edge") for index in self._components)
        centres, variances = self.knots.astype(np.float32)[knots], self.variances
        means, sds = np.ones((2, centres.shape[1] + 1, len(draws)), np.float32)
        means[:-1], sds[:-1] = centres.T, np.sqrt(variances).astype(np.float32)[draws].T
        precisions, log_heights = np.array([0.5 / variances, -0.5 * np.log(math.tau * variances)], np.float32)
        normals = in_blocks(centres), in_blocks(precisions[draws]), in_blocks(log_heights[draws])
        return self.log_weights[draws, knots].astype(np.float32), means, sds, normals
