"""The terms' part of a sweep: their coefficients, and those of their inputs that are not known."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gmdi.models.adaptive.chain import MixtureState
from gmdi.models.adaptive.encoding import Encoding
from gmdi.models.adaptive.observations import Observations
from gmdi.models.arrays import Floats, Ints
from gmdi.models.distributions import choose, normal
from gmdi.models.panel.kalman import times_by_label
from gmdi.models.terms.structure import MeanStructure

LATTICE_POINTS = 12
FINEST = 0.15  # the lattice's spacing, in the input's own sd. An outcome may narrow that a lot,
COARSEST = 0.8  # or hardly at all


class Candidates(NamedTuple):
    """Values that one input may take in some rows, the present one among them."""

    values: Floats  # (rows, candidates) in the table's units
    logits: Floats  # (rows, candidates) their log prior odds, which rule out those that the data do
    moves: Floats  # (rows, candidates, d) what each adds to the row's residual, apart from its terms
    effects: Floats  # (rows, candidates, d) what each adds to the effects of the row's levels
    levels: Ints | None = None  # (candidates,) if the input is a factor


def draw_change(
    basis: Floats,
    errors: Floats,
    times_precision: Callable[[Floats], Floats],
    excess: Floats,
    prior_precisions: Floats,
    rng: Generator,
) -> Floats:
    """What to add to some coefficients, so that they become a draw from their generalised least squares posterior.

    `basis` (terms, rows, e) is what each coefficient adds to the cells, and `errors` (rows, e) are what the present
    ones leave. `times_precision` multiplies arrays like the basis by the inverse of the errors' covariance.
    `excess` is by how much the coefficients are above their priors' means.
    """
    weighted = times_precision(basis).reshape(len(basis), -1)
    precision = weighted @ basis.reshape(len(basis), -1).T
    pull = weighted @ errors.ravel() - prior_precisions * excess
    return normal((precision + precision.T) / 2 + np.diag(prior_precisions), pull, rng)


def draw_input(
    place: int,
    rows: Ints,
    inputs: Floats,
    coordinates: Floats,
    loadings: Floats,
    structure: MeanStructure,
    encoding: Encoding,
    observed: Observations,
    state: MixtureState,
    rng: Generator,
) -> None:
    """Draw the input at one place of `inputs` anew in some rows, given their labels and all their other coordinates.

    The terms make its conditional distribution anything but normal, so it is drawn among candidates. `inputs`,
    `coordinates` (rows, d) and the state change in place.
    """
    variable = structure.inputs[place]
    latent = int(encoding.latents[variable])
    if latent < encoding.dimensions:
        candidates = _on_a_lattice(variable, rows, coordinates, encoding, observed, state, rng)
    else:
        candidates = _every_level(variable, rows, encoding, observed, state)

    tried = np.repeat(inputs[rows, None], candidates.values.shape[1], axis=1)
    tried[..., place] = candidates.values
    term_changes = (structure.design(tried) - structure.design(inputs[rows])[:, None]) @ loadings
    residual_changes = candidates.moves - term_changes
    gains = _log_density_gains(residual_changes - candidates.effects, rows, state)

    chosen = choose(candidates.logits + gains, rng)
    each = np.arange(len(rows))
    inputs[rows, place] = candidates.values[each, chosen]
    coordinates[rows] += candidates.moves[each, chosen]
    state.residuals[rows] += residual_changes[each, chosen]
    if candidates.levels is not None:
        state.levels[rows, latent - encoding.dimensions] = candidates.levels[chosen]


def _on_a_lattice(
    variable: int,
    rows: Ints,
    coordinates: Floats,
    encoding: Encoding,
    observed: Observations,
    state: MixtureState,
    rng: Generator,
) -> Candidates:
    """The present value has a random place in the lattice. Any point of it would lay it as likely, so this is exact."""
    j = encoding.latents[variable]
    sds = state.precisions[state.labels[rows], j, j] ** -0.5
    spacings = sds * FINEST * (COARSEST / FINEST) ** rng.random(len(rows))
    present = rng.integers(LATTICE_POINTS, size=len(rows))
    steps = spacings[:, None] * (np.arange(LATTICE_POINTS) - present[:, None])
    points = coordinates[rows, j, None] + steps
    is_possible = (points >= observed.lower[rows, j, None]) & (points <= observed.upper[rows, j, None])
    moves = steps[..., None] * (np.arange(encoding.dimensions) == j)
    return Candidates(
        values=encoding.variables[variable].value(points),
        logits=np.where(is_possible | (steps == 0), 0, -np.inf),
        moves=moves,
        effects=np.zeros(moves.shape),
    )


def _every_level(
    variable: int, rows: Ints, encoding: Encoding, observed: Observations, state: MixtureState
) -> Candidates:
    f = encoding.latents[variable] - encoding.dimensions
    levels = np.arange(*encoding.level_starts[f : f + 2])
    values = encoding.variables[variable].atom_values[encoding.outcomes[variable]]
    is_possible = observed.allowed[-1 - observed.levels[rows, f]][:, levels]
    effects = state.effects[levels] - state.effects[state.levels[rows, f], None]
    return Candidates(
        values=np.tile(values, (len(rows), 1)),
        logits=np.where(is_possible, state.log_shares[state.labels[rows]][:, levels], -np.inf),
        moves=np.zeros(effects.shape),
        effects=effects,
        levels=levels,
    )


def _log_density_gains(changes: Floats, rows: Ints, state: MixtureState) -> Floats:
    """(rows, candidates) under each row's own normal, when its error changes by (rows, candidates, d)."""
    moved = np.flatnonzero(changes.any(axis=(0, 1)))
    changes = changes[..., moved]
    labels = state.labels[rows]
    towards_moved = np.ascontiguousarray(state.precisions[:, :, moved])
    pulls = times_by_label(towards_moved, labels, np.ascontiguousarray(state.errors[rows]))
    bends = changes @ towards_moved[:, moved][labels]
    return np.asarray(-np.vecdot(changes, pulls[:, None] + bends / 2))
