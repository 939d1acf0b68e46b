"""What the adaptive method's sweep works on. `gmdi.models.adaptive.gibbs` says what the parameters mean."""

from typing import NamedTuple

from gmdi.models.arrays import Floats
from gmdi.models.kernels.latent import Latent


class Chain(NamedTuple):
    """A chain's state, changed in place. Arrays that end in 16 hold a component, or a factor, in each lane."""

    components: int
    latent: Latent
    precisions: Floats  # (blocks, packed active, 16)
    log_dets: Floats  # (blocks, 16) of the precisions
    sizes: Floats  # (blocks, 16)
    centre: Floats  # (active,)
    shape: Floats  # (packed active,)
    freedom: Floats  # (1,)
    regression: Floats  # (packed 1 + d,) only the rows of the idle coordinates count
    log_weights: Floats  # (blocks, 16)
    effects: Floats  # (levels, d + 1 rounded up to 16)
    effect_precisions: Floats  # (blocks of factors, packed d, 16)
    effect_scales: Floats  # (blocks of factors, d, 16)
    base_shares: Floats  # (levels,)
    concentrations: Floats  # (factors,)
    blocks: Floats  # (blocks, entries, 16) the components, in the form that rows are weighed against


class Tallies(NamedTuple):
    """What the completed rows, less their effects, say about each component."""

    counts: Floats  # (blocks, 16)
    moments: Floats  # (blocks x 16, d + 1, padded) the lower triangle of the sum of (x, 1)(x, 1)'
    levels: Floats  # (blocks x 16, levels)
