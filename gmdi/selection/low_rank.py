"""The selection of a wide table's model: its rank, and the blocks of columns that have more in common than that.

A few scores cannot hold a relation that only two columns share, such as the slope that an analysis is after. So the
pairs that clearly have one get correlated noise.
"""

import numpy as np
from numpy.random import Generator
from scipy import special

from gmdi.errors import Notice
from gmdi.models.adaptive.encoding import Encoding
from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.low_rank.dichotomies import Dichotomies
from gmdi.models.spec import ChainSpec, LowRank, ModelSpec, Start
from gmdi.selection import schedule
from gmdi.selection.design import Design
from gmdi.selection.pilot import monitored_cuts, rounding_steps
from gmdi.selection.principal import principal_components
from gmdi.selection.screening import standardised

FALSE_PAIRS = 0.1  # the share of the chosen pairs that may be chance (Benjamini and Hochberg 1995)
LEAST_Z = 3.0  # of a pair that is considered
LARGEST_BLOCK = 8
ROWS_PER_MEMBER = 12  # of a block
SLAB = 512  # coordinates whose pairs are worked out at a time

WARNING = Notice(
    code="low_rank",
    message="The table is wide, so it is modelled by what many columns share, and by the pairs that clearly have more "
    "in common. Weaker relations, curves and interactions are flattened. For an estimate, fit again on the columns "
    "that it needs and those that best explain them.",
)


def low_rank_spec(
    design: Design, encoding: Encoding, observed: Observations, rng: Generator
) -> tuple[ModelSpec, list[Start]]:
    dichotomies = Dichotomies(encoding)
    boxes = dichotomies.boxes(observed)
    completed, scores, loadings, noise_variances, clear = principal_components(boxes, rng)
    shared = _broad(loadings[:, : min(clear, len(scores) // 2)] / completed.std(axis=0).clip(min=1e-6)[:, None])
    errors = completed - completed.mean(axis=0) - scores[:, shared] @ loadings[:, shared].T
    labels = _block_labels(errors, ~boxes.gaps, dichotomies.latents, len(shared))

    effort = schedule.low_rank_effort(design, len(completed))
    spec = ModelSpec(
        variables=encoding.variables,
        rounding=rounding_steps(observed),
        order=list(range(encoding.dimensions)),
        scaffold=LowRank(loadings, noise_variances, labels),
        ridges=[],
        chains=[ChainSpec(components=1, active=0) for _ in effort.sizes],
        schedule=effort.schedule,
        monitored_cuts=monitored_cuts(observed),
    )
    return spec, [Start(completed, observed.levels, np.empty((0, 0)), np.empty(0), [])]


def _broad(loadings: Floats) -> Ints:
    """The components that are spread over more coordinates than a block has. Any other would only hide a pair."""
    squares = loadings**2
    return np.flatnonzero(squares.sum(axis=0) ** 2 > LARGEST_BLOCK * (squares**2).sum(axis=0))


def _block_labels(errors: Floats, is_seen: Bools, latents: Ints, rank: int) -> Ints:
    """The clearest pairs are joined first, for as long as their blocks have room. One factor's questions stay apart."""
    labels = np.arange(len(latents))
    members = [[j] for j in labels.tolist()]
    largest = min(LARGEST_BLOCK, max(len(errors) // ROWS_PER_MEMBER, 2))
    for pair in _clear_pairs(errors, is_seen, rank):
        kept, joined = labels[pair]
        both = members[kept] + members[joined]
        if kept != joined and len(both) <= largest and len(set(latents[both])) == len(both):
            members[kept] = both
            labels[both] = kept
    return labels


def _clear_pairs(errors: Floats, is_seen: Bools, rank: int) -> Ints:
    """(pairs, 2) the clearest first. Errors are clipped, so that one far row makes no pair."""
    rows, d = errors.shape
    seen = is_seen.astype(np.float32)
    standard = standardised(standardised(errors, is_seen).clip(-3, 3), is_seen).astype(np.float32)

    pairs, scores = [], []
    for first in range(0, d, SLAB):
        slab = slice(first, first + SLAB)
        counts = (seen[:, slab].T @ seen[:, : slab.stop]).clip(min=1)
        correlations = (standard[:, slab].T @ standard[:, : slab.stop] / counts).clip(-0.999, 0.999)
        freedoms = (counts * (1 - rank / rows) - 3).clip(min=0)
        z = np.tril(abs(np.arctanh(correlations)) * np.sqrt(freedoms), first - 1)
        pairs.append(np.argwhere(z > LEAST_Z) + np.array([first, 0]))
        scores.append(z[z > LEAST_Z])
    all_scores = np.concatenate(scores)
    order = np.argsort(-all_scores, kind="stable")
    chance_pairs = special.ndtr(-all_scores[order].astype(float)) * d * (d - 1)
    is_clear = chance_pairs < FALSE_PAIRS * np.arange(1, len(order) + 1)
    count = np.flatnonzero(is_clear).max(initial=-1) + 1
    return np.asarray(np.concatenate(pairs)[order[: min(count, LARGEST_BLOCK * d)]])
