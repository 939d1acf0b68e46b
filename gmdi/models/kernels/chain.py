"""What the adaptive method's sweep works on."""

from typing import NamedTuple

from gmdi.models.arrays import Floats, Ints


class Prior(NamedTuple):
    mean_precision: Floats  # (packed d,) of the components' means, around zero
    floors: Floats  # (d,) variance that each row adds to its component's scatter
    state_shares: Floats  # (states,) each state's share of its variable in the whole table
    size_shape: float  # a component's size is Gamma(shape, rate = shape)
    limits: Floats  # (2, d) within which the gaps lie


class Chain(NamedTuple):
    """A chain's state, changed in place. Arrays that end in 16 hold a component in each lane."""

    components: int
    labels: Ints  # (rows,)
    values: Floats  # (rows, d + 1 rounded up to 16) the completed rows, then a one
    states: Ints  # (rows, discrete) completed likewise
    means: Floats  # (blocks, d, 16)
    precisions: Floats  # (blocks, packed d, 16)
    log_dets: Floats  # (blocks, 16) of the precisions
    sizes: Floats  # (blocks, 16) each component's multiple of Psi
    psi: Floats  # (packed d,)
    freedom: Floats  # (1,) nu
    concentrations: Floats  # (discrete,) how closely components keep to the table's state shares
    blocks: Floats  # (blocks, entries, 16) all of it in the form that rows are weighed against


class Tallies(NamedTuple):
    """What the completed rows say about each component."""

    counts: Floats  # (blocks, 16)
    moments: Floats  # (blocks x 16, d + 1, padded) the lower triangle of the sum of (x, 1)(x, 1)'
    states: Floats  # (blocks x 16, states)
