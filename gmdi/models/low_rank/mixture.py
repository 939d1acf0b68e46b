"""The low-rank model's draws. As a mixture, each has one component."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.random import Generator

from gmdi.models.adaptive.encoding import Encoding
from gmdi.models.adaptive.mixture import cell_limits
from gmdi.models.arrays import Floats, Ints
from gmdi.models.distributions import truncated_moments
from gmdi.models.kernels.lanes import WIDTH, aligned
from gmdi.models.known import Known
from gmdi.models.low_rank.cells import UnknownCells
from gmdi.models.low_rank.conditioning import Belief
from gmdi.models.low_rank.dichotomies import Boxes, Dichotomies
from gmdi.models.low_rank.normal import Blocks, LowRankNormal, blocks_of
from gmdi.models.mixture import Cells, Conditioned, Draw, in_parts
from gmdi.models.variables import Variable

BATCH_NUMBERS = 1 << 20  # rows x the entries of their scores' and their blocks' covariances, worked on at a time
PASSES = 4  # over a row's intervals, from their means, before its draw is taken


@dataclass(frozen=True)
class LowRankMixture:
    variables: list[Variable]
    block_labels: Ints  # (d,) coordinates that share one have correlated noise. Dichotomies are counted among them
    entries: Floats  # (draws, entries) as `LowRankNormal` packs them

    @cached_property
    def encoding(self) -> Encoding:
        return Encoding(self.variables)

    @cached_property
    def starts(self) -> Ints:
        return np.arange(len(self.entries) + 1)

    def normals(self, known: Known) -> Ints:
        return np.ones(len(known.values), int)

    def condition(self, known: Known, cells: Cells) -> Conditioned:
        observed = self.encoding.encode(known)
        limits = cell_limits(self.encoding, observed, cells)
        boxes = self._dichotomies.boxes(observed)
        batches = self._batches(np.arange(len(known.values)))
        parts = [(rows, partial(self._conditioned, boxes.take(rows))) for rows in batches]
        return in_parts(len(known.values), cells, parts)._replace(limits=limits)

    def complete(self, known: Known, draws: Sequence[Draw]) -> Floats:
        boxes = self._dichotomies.boxes(self.encoding.encode(known))
        coordinates = np.concatenate(
            [
                self._drawn(boxes.take(rows), draw.number, draw.rng)
                for draw in draws
                for rows in self._batches(np.arange(len(known.values))[draw.rows])
            ]
        )
        values = np.concatenate([known.values[draw.rows] for draw in draws])
        return self.encoding.decode(values, coordinates, self._dichotomies.levels(coordinates))

    def some_draws(self, draws: slice) -> "LowRankMixture":
        return LowRankMixture(self.variables, self.block_labels, self.entries[draws])

    def parameters(self) -> dict[str, object]:
        owners = np.array(self.encoding.coordinates + self.encoding.factors)[self._dichotomies.latents]
        normals = [self._normal(number) for number in range(len(self.entries))]
        pairs = [np.stack(np.broadcast_arrays(each[..., None], each[:, None]), axis=-1) for each in self._blocks]
        return {
            "columns": [self.variables[j].name for j in owners],
            "draw": self.starts[:-1],
            "weight": np.ones(len(normals)),
            "mean": np.array([normal.means for normal in normals], np.float32),
            "loading": np.array([normal.loadings for normal in normals], np.float32),
            "noise_entry": np.concatenate([each.reshape(-1, 2) for each in pairs]),
            "noise": np.array([np.concatenate(normal.noises, axis=None) for normal in normals], np.float32),
        }

    def arrays(self) -> dict[str, Floats | Ints]:
        return {"block_labels": self.block_labels, "entries": self.entries}

    def _conditioned(self, boxes: Boxes, cells: Cells) -> Conditioned:
        """Draws differ little, so each starts from the sites that the one before it left."""
        width = -(-len(self.entries) // WIDTH) * WIDTH
        logits = aligned((len(boxes.lower), width), 0.0, np.float32)
        shares, means, sds = (aligned((cells.starts[-1], width), value, np.float32) for value in (1.0, 0.0, 1.0))
        d = self.encoding.dimensions
        latents = self.encoding.latents[cells.variables]
        numbers = np.flatnonzero((latents >= 0) & (latents < d))
        places = cells.rows[numbers], latents[numbers]
        of_factors = {j: np.flatnonzero(cells.variables == j) for j in np.unique(cells.variables[latents >= d])}

        belief = Belief.settled(self._normal(0), boxes)
        for number in range(len(self.entries)):
            of_scores, of_noise = belief.variances()
            variances = of_scores + of_noise
            if not len(cells.rows):  # a lone component's weight is one, so its logit matters only as a row's density
                logits[:, number] = belief.log_likelihoods()
            means[cells.starts[numbers], number] = belief.means[places]
            sds[cells.starts[numbers], number] = np.sqrt(np.maximum(variances[places], 1e-12))
            for j, asked in of_factors.items():
                questions = self._dichotomies.of_factors[self.encoding.latents[j] - d]
                chances = _level_chances(belief, boxes, cells.rows[asked], questions, of_scores, variances)
                outcomes = np.eye(self.variables[j].outcomes)[self.encoding.outcomes[j]]
                shares[cells.starts[asked, None] + np.arange(outcomes.shape[1]), number] = chances @ outcomes
            if number + 1 < len(self.entries):
                belief = Belief(self._normal(number + 1), belief.next_sites(boxes, variances))
        return Conditioned(logits, shares, means, sds, np.empty((len(cells.rows), 2)))

    def _drawn(self, boxes: Boxes, number: int, rng: Generator) -> Floats:
        """The scores, and then the coordinates given them."""
        normal = self._normal(number)
        belief = Belief.settled(normal, boxes)
        roots = np.linalg.cholesky(belief.score_covariances)
        scores = belief.scores + np.matvec(roots, rng.standard_normal(belief.scores.shape))
        expected = normal.means + scores @ normal.loadings.T
        coordinates = belief.means.clip(*boxes)
        unknown = UnknownCells(boxes, normal.blocks)
        for _ in range(PASSES if boxes.intervals.any() else 1):
            coordinates = unknown.drawn(coordinates, expected, normal.noises, rng)
        return coordinates

    def _batches(self, rows: Ints) -> list[Ints]:
        rank = self._normal(0).loadings.shape[1]
        per_row = rank**2 + sum(members.size * members.shape[1] for members in self._blocks)
        size = max(BATCH_NUMBERS // per_row, 1)
        return np.split(rows, range(size, len(rows), size))

    def _normal(self, number: int) -> LowRankNormal:
        return LowRankNormal.unpacked(self._blocks, self.entries[number])

    @cached_property
    def _blocks(self) -> Blocks:
        return blocks_of(self.block_labels)

    @cached_property
    def _dichotomies(self) -> Dichotomies:
        return Dichotomies(self.encoding)


def _level_chances(
    belief: Belief, boxes: Boxes, rows: Ints, questions: slice, of_scores: Floats, variances: Floats
) -> Floats:
    """(rows, levels) of one factor. Its questions share the scores, so each no is taken in before the next is asked."""
    loadings = belief.normal.loadings[questions]
    covariances = loadings @ belief.score_covariances[rows] @ loadings.T
    scales = np.sqrt(of_scores[rows, questions] / (np.diagonal(covariances, axis1=1, axis2=2) + 1e-30))
    covariances *= scales[:, None] * scales[..., None]
    each = np.arange(len(loadings))
    covariances[:, each, each] = variances[rows, questions]
    means = belief.means[rows, questions]

    chances = np.ones((len(rows), len(loadings) + 1))
    for question in each:
        sds = np.sqrt(covariances[:, question, question])
        log_noes, shifts, left = truncated_moments(np.full(len(rows), -np.inf), -means[:, question] / sds)
        is_no = boxes.upper[rows, questions.start + question] == 0
        is_yes = boxes.lower[rows, questions.start + question] == 0
        noes = np.where(is_no | is_yes, is_no, np.exp(log_noes))
        chances[:, question + 1] = chances[:, question] * noes
        chances[:, question] *= 1 - noes

        later = slice(question + 1, None)
        gains = covariances[:, later, question] / sds[:, None] * ~is_no[:, None]
        means[:, later] += gains * shifts[:, None]
        covariances[:, later, later] -= (1 - left)[:, None, None] * gains[:, None] * gains[..., None]
    return chances
