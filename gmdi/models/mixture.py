"""What every method's draws have in common."""

from typing import NamedTuple, Protocol

from numpy.random import Generator

from gmdi.models.arrays import Floats, Ints
from gmdi.models.encoding import Encoding
from gmdi.models.observations import Observations


class Conditioned(NamedTuple):
    """Every component of every draw, given each row. The last axis runs over components, padded to sixteens."""

    logits: Floats  # (rows, components) log(weight x density of the observed cells)
    means: Floats  # (cells, components) of a gap's coordinate
    sds: Floats  # (cells, components)
    shares: Floats  # (states of all the cells, components) the probability of each


class Mixture(Protocol):
    """Equally likely draws of a mixture of normals, in the model's coordinates."""

    @property
    def encoding(self) -> Encoding: ...

    @property
    def starts(self) -> Ints:
        """(draws + 1,) where each draw's components start. Draws take turns between chains."""

    def condition(self, rows: Observations, cell_of: Ints, share_starts: Ints) -> Conditioned:
        """`cell_of` (rows, variables in the encoding's order) numbers the gaps that are asked about; the rest is -1."""

    def complete(self, rows: Observations, draw: int, rng: Generator) -> tuple[Floats, Ints]:
        """The rows' coordinates and states, with the gaps drawn from one draw's mixture."""

    def parameters(self) -> dict[str, object]:
        """The draws as users see them: lists of names, and arrays."""

    def arrays(self) -> dict[str, Floats | Ints]:
        """The draws as they are stored: the arguments that rebuild this mixture from its encoding."""
