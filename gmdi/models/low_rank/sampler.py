"""One chain of the low-rank model, as the chain loop runs it."""

from collections.abc import Mapping

import numpy as np
from numpy.random import Generator

from gmdi.models.adaptive.chain import MixtureDraws
from gmdi.models.adaptive.encoding import Encoding
from gmdi.models.arrays import Floats, Ints
from gmdi.models.low_rank.cells import UnknownCells
from gmdi.models.low_rank.dichotomies import Dichotomies
from gmdi.models.low_rank.gibbs import Parameters, Prior, State, step
from gmdi.models.low_rank.normal import blocks_of
from gmdi.models.sampler import Draws
from gmdi.models.spec import FittedRows, LowRank, ModelSpec, Start


class LowRankSampler:
    def __init__(self, spec: ModelSpec, rows: FittedRows, start: Start, rng: Generator) -> None:
        assert isinstance(spec.scaffold, LowRank)
        dichotomies = Dichotomies(Encoding(spec.variables))
        boxes = dichotomies.boxes(rows.observed.dequantised(spec.rounding, rng))
        self._rng = rng
        self._prior = Prior(blocks_of(spec.scaffold.block_labels), spec.scaffold.noise_variances)
        self._cells = UnknownCells(boxes, self._prior.blocks)
        first_questions = [questions.start for questions in dichotomies.of_factors]
        self._monitored = np.r_[np.arange(len(spec.monitored_cuts)), first_questions].astype(int)
        self._cuts = np.r_[spec.monitored_cuts, np.zeros(len(first_questions))]
        self.state = _first_state(spec.scaffold, self._prior, start.residuals.clip(*boxes))

    def sweep_pinned(self, sweeps: int) -> int:
        """It has no components to form."""
        return 0

    def sweep(self, sweeps: int, draws: int = 0) -> Draws:
        """Make some sweeps, and keep evenly spaced draws."""
        trace = []
        kept: list[Floats] = []
        for made in range(1, sweeps + 1):
            self.state = step(self.state, self._cells, self._prior, self._rng)
            trace.append(self._monitored_means())
            if made * draws >= (len(kept) + 1) * sweeps:
                kept.append(self.state.parameters.standardised(self._prior.blocks).packed())
        entries = np.array(kept, np.float32) if draws else np.empty((0, 0), np.float32)
        mixture = MixtureDraws(np.ones(draws, int), entries, np.empty((draws, 0, 0)), np.array(trace))
        return Draws(mixture, np.empty((draws, 0)), [])

    def saved(self) -> dict[str, Floats | Ints]:
        """All that the next sweep depends on."""
        parameters, scores, coordinates = self.state
        noises = {f"noise {place}": noise for place, noise in enumerate(parameters.noises)}
        return {"sizes": parameters.sizes, "scores": scores, "coordinates": coordinates, **noises}

    def resume(self, saved: Mapping[str, Floats | Ints], rng: Generator) -> None:
        """Go on from where a sampler that was made in the same way left off, with fresh random numbers."""
        self._rng = rng
        for name, array in self.saved().items():
            array[...] = saved[name]

    def _monitored_means(self) -> Floats:
        """From the completed rows, by the Bayesian bootstrap."""
        coordinates = self.state.coordinates[:, self._monitored]
        weights = self._rng.dirichlet(np.ones(len(coordinates)))
        return weights @ np.where(np.isnan(self._cuts), coordinates, coordinates > self._cuts)


def _first_state(scaffold: LowRank, prior: Prior, coordinates: Floats) -> State:
    """A sweep starts from the scores, the noise and the sizes, and draws the other parameters before it uses them."""
    rank = scaffold.rank
    noises: list[Floats] = [prior.noise_variances[block, None] * np.eye(block.shape[1]) for block in prior.blocks]
    means = coordinates.mean(axis=0)
    weighted = scaffold.loadings.T / prior.noise_variances
    scores = np.linalg.solve(weighted @ scaffold.loadings + np.eye(rank), weighted @ (coordinates - means).T).T
    parameters = Parameters(means, scaffold.loadings, noises, np.zeros(rank), np.eye(rank), np.ones(len(means)))

    # The prior wants loadings of about unit size, with the sizes in the scores.
    sizes, axes = np.linalg.eigh(scaffold.loadings.T @ scaffold.loadings / len(means))
    return State(parameters, scores @ axes * np.sqrt(sizes.clip(min=1e-6)), coordinates)
