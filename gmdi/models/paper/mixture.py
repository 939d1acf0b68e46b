"""The draws of GMDI or TBMDE."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmdi.models.arrays import Floats, Ints
from gmdi.models.kernels.knots import weigh_components
from gmdi.models.kernels.lanes import WIDTH, aligned_empty
from gmdi.models.known import Known
from gmdi.models.mixture import Cells, Conditioned, Draw
from gmdi.models.paper.columns import coordinates
from gmdi.models.paper.reference import draw_missing
from gmdi.models.paper.sampler import in_blocks
from gmdi.models.variables import Variable

LEAST_LOG_WEIGHT = math.log(1e-12)  # a lighter knot has no weight in that draw, and costs answers no time


@dataclass(frozen=True)
class KnotMixture:
    """Equation 1 in coordinates. Its components are the knots that have weight, draw after draw."""

    variables: list[Variable]
    knots: Floats  # (m, p) s
    log_weights: Floats  # (draws, m) log theta
    variances: Floats  # (draws, p) lambda squared

    @cached_property
    def starts(self) -> Ints:
        return np.searchsorted(self._components[0], np.arange(len(self.variances) + 1))

    def normals(self, known: Known) -> Ints:
        return np.ones(len(known.values), int)

    def condition(self, known: Known, cells: Cells) -> Conditioned:
        values = known.values
        log_weights, centres, sds, normals = self._blocks
        logits, z = aligned_empty((len(values), len(log_weights))), coordinates(values, self.variables)
        weigh_components(z.astype(np.float32).astype(float), log_weights, normals, logits)
        varies = np.array([variable.scale is not None for variable in self.variables])
        columns = np.where(varies, varies.cumsum() - 1, -1)[cells.variables]
        shares, limits = np.ones((len(columns), len(log_weights)), "f"), np.tile([-np.inf, np.inf], (len(columns), 1))
        return Conditioned(logits, shares, centres[columns], sds[columns], limits)

    def complete(self, known: Known, draws: Sequence[Draw]) -> Floats:
        z, parts = coordinates(known.values, self.variables).astype(np.float32).astype(float), []
        for draw in draws:
            own = self._components[1][self.starts[draw.number] : self.starts[draw.number + 1]]
            state = np.exp(self.log_weights[draw.number, own]), self.variances[draw.number]
            parts.append(draw_missing(z[draw.rows], self.knots[own], state, draw.rng))
        drawn = np.concatenate(parts)
        columns = iter(drawn.T)
        return np.column_stack(
            [v.value(next(columns)) if v.scale else [v.atoms[0]] * len(drawn) for v in self.variables]
        )

    def some_draws(self, draws: slice) -> "KnotMixture":
        return KnotMixture(self.variables, self.knots, self.log_weights[draws], self.variances[draws])

    def parameters(self) -> dict[str, object]:
        variables = self.variables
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
