"""One chain of `gibbs.step`, with the mixture's part left to its compiled kernels."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator

from gmdi.models.adaptive.chain import Round, Start, advance, init, monitored_of, prior_of
from gmdi.models.adaptive.observations import Observations
from gmdi.models.adaptive.sampler import gather
from gmdi.models.arrays import Floats, symmetric, triangle
from gmdi.models.kernels.rows import rows_of
from gmdi.models.panel.gibbs import Paths, Rows, draw_layer, total_offsets
from gmdi.models.panel.layers import Layer, Layout, system_of
from gmdi.selection.schedule import Schedule

CROSSED_EVERY = 4  # sweeps. A layer that crosses the innermost series moves little, as many rows show it


def run_chain(
    observed: Observations,
    start: Start,
    layers: Sequence[tuple[Layer, Layout, Floats]],
    schedule: Schedule,
    index: int,
    rng: Generator,
    progress: Callable[[float], None],
) -> tuple[Round, list[Floats]]:
    """The mixture's draws, and each layer's offsets (draws, rows, e). `start` is without their first ones.

    The kernels work in units of what the offsets leave, which may be a thousandth of a coordinate's spread.
    """
    units, components, (count, d) = np.sqrt(start.covariance.diagonal()), schedule.sizes[index], start.values.shape
    start = start._replace(
        values=start.values / units, effects=start.effects / units, covariance=start.covariance / np.outer(units, units)
    )
    prior, rows, gaps, own = (
        prior_of(start, components, d, index),
        rows_of(observed),
        observed.gaps,
        [each[0] for each in layers],
    )
    prior.limits[:, [j for layer in own for j in layer.columns]] = [[-np.inf], [np.inf]]
    chain = init(start, rows, prior, components, gather(start, components, d, rng))
    monitored = monitored_of(start._replace(cuts=np.full(d, np.nan)))
    paths = [Paths(system_of(layer.processes, layout), offsets) for layer, layout, offsets in layers]
    thin, total, x = (
        schedule.sweeps // schedule.draws,
        schedule.least_burn_in + schedule.sweeps,
        chain.latent.values[:, :d],
    )
    rounds, kept = [], [np.empty((schedule.draws, *each.offsets.shape), np.float32) for each in paths]
    for sweep in range(-schedule.least_burn_in, thin * schedule.draws):
        offsets = total_offsets(own, paths, (count, d))
        lower, upper = (((end - offsets) / units).astype(np.float32) for end in observed[:2])
        is_kept = sweep >= 0 and (sweep + 1) % thin == 0
        round = advance(chain, rows._replace(lower=lower, upper=upper), prior, monitored, rng, 1, int(is_kept))
        if sweep >= 0:
            z, weights = x * units + offsets, rng.dirichlet(np.ones(count))  # the Bayesian bootstrap
            round.trace[0, :d] = weights @ np.where(np.isnan(start.cuts), z, z > start.cuts)
            rounds.append(round)
        for draws, each in zip(kept, paths, strict=True) if is_kept else ():
            draws[sweep // thin] = each.offsets
        normals = chain.blocks.transpose(0, 2, 1).reshape(-1, chain.blocks.shape[1])[:components]
        labels, precisions = chain.latent.labels, symmetric(normals, d) / np.outer(units, units)
        centres = normals[labels, triangle(d) : triangle(d) + d] + chain.effects[chain.latent.levels, :d].sum(axis=1)
        state = Rows(centres * units, x * units, gaps, labels, precisions)
        for at, (layer, layout, _) in enumerate(layers):
            if layer.grouping == own[-1].grouping or not own[-1].grouping.is_timed or sweep % CROSSED_EVERY == 0:
                paths[at] = draw_layer(paths[at], layer, layout, state, rng)
        x[:] = state.latent / units
        progress((sweep + 1 + schedule.least_burn_in) / total)
    result = Round(*map(np.concatenate, zip(*rounds, strict=True)))
    result.components[:, : triangle(d)] /= np.outer(units, units)[np.tril_indices(d)]
    result.components[:, triangle(d) : triangle(d) + d] *= units
    result.effects[:] *= units
    return result, kept
