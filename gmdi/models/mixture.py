"""What every method's draws have in common."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from gmdi.models.arrays import Floats, Ints
from gmdi.models.known import Known
from gmdi.models.variables import Variable


class Draw(NamedTuple):
    """Which posterior draw completes which rows, and with what random numbers."""

    number: int
    rng: Generator
    rows: slice = slice(None)


class Cells(NamedTuple):
    """The gaps that are asked about, row by row. A cell's terms are its variable's outcomes, then its row's normals."""

    rows: Ints
    variables: Ints
    starts: Ints  # (cells + 1,) where each one's terms start


class Conditioned(NamedTuple):
    """Every component of every draw, given each row. The last axis runs over components, padded to sixteens."""

    logits: Floats  # (rows, components) log(weight x density of the observed cells)
    shares: Floats  # (terms, components) each term's probability within its cell
    means: Floats  # (terms, components) of the terms that are normals
    sds: Floats
    limits: Floats  # (cells, 2) within which the row's other cells confine the coordinate


def in_parts(rows: int, cells: Cells, parts: Iterable[tuple[Ints, Callable[[Cells], Conditioned]]]) -> Conditioned:
    """One answer for rows that are conditioned in parts. A part is some rows, ascending, and what conditions them."""
    result: list[Floats] = []
    for part_rows, condition in parts:
        part_cells = np.flatnonzero(np.isin(cells.rows, part_rows))
        sizes = np.diff(cells.starts)[part_cells]
        starts = np.r_[0, sizes.cumsum()]
        answer = condition(Cells(part_rows.searchsorted(cells.rows[part_cells]), cells.variables[part_cells], starts))
        if len(part_rows) == rows:
            return answer
        if not result:
            lengths = [rows, cells.starts[-1], cells.starts[-1], cells.starts[-1], len(cells.rows)]
            result = [np.empty((n, array.shape[1]), array.dtype) for n, array in zip(lengths, answer, strict=True)]
        terms = np.repeat(cells.starts[part_cells] - starts[:-1], sizes) + np.arange(starts[-1])
        for whole, places, array in zip(result, [part_rows, terms, terms, terms, part_cells], answer, strict=True):
            whole[places] = array
    return Conditioned(*result)


class Mixture(Protocol):
    """Equally likely draws of a mixture of normals."""

    @property
    def variables(self) -> list[Variable]: ...

    @property
    def starts(self) -> Ints:
        """(draws + 1,) where each draw's components start. Draws take turns between chains."""

    def normals(self, known: Known) -> Ints:
        """(rows,) how many normals a component gives to each of a row's missing numbers."""

    def condition(self, known: Known, cells: Cells) -> Conditioned: ...

    def complete(self, known: Known, draws: Sequence[Draw]) -> Floats:
        """Each draw's rows, one after another, with values drawn for the gaps. Their other cells mean nothing."""

    def some_draws(self, draws: slice) -> "Mixture":
        """A run of the draws, as a mixture of their own."""

    def parameters(self) -> dict[str, object]:
        """The draws as users see them: lists of names, and arrays."""

    def arrays(self) -> dict[str, Floats | Ints]:
        """The draws as they are stored: the arguments that rebuild this mixture from its variables."""
