"""A regression's design matrix, which is made a block of rows at a time, and what all the families do with one."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy  # loads its slow `linalg` only when that is used

from gmdi.analysis.regressions.specification import INTERCEPT, Term, matrix_of
from gmdi.errors import BadInput
from gmdi.models.arrays import Floats, Ints

BLOCK_CELLS = 50_000
ROUGHLY = 0.05  # a step of Newton's that moves no row by more leaves too little for a chain to notice
COLLINEAR = 1e-7  # the share of a term's length that earlier terms must leave unexplained, as in R's lm


class Coefficients(NamedTuple):
    estimates: Floats  # (terms,)
    root: Floats  # (terms, any number) of their covariance

    @property
    def covariance(self) -> Floats:
        return self.root @ self.root.T


class DesignMatrix:
    """Numbers are scaled, and centred if there is an intercept, so that their units cost no precision."""

    def __init__(self, rows: Floats, terms: Sequence[Term]) -> None:
        self.rows = rows
        self.terms = terms
        self.has_intercept = terms[0] == INTERCEPT
        self._centres = np.zeros(len(terms))
        self._scales = np.ones(len(terms))
        for j, term in enumerate(terms):
            if all(factor.level is not None for factor in term.factors):
                continue
            cells = term.of(rows)
            if not np.isfinite(np.ptp(cells) + cells.mean()):
                raise BadInput(f"{term.name!r} is too large for a number. Change its units.")
            if self.has_intercept:
                self._centres[j] = cells.mean().clip(cells.min(), cells.max())
            self._scales[j] = np.ptp(cells) or 1

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Runs of rows, each with its matrix (rows, terms)."""
        size = max(BLOCK_CELLS // len(self.terms), 8 * len(self.terms))
        for first in range(0, len(self.rows), size):
            run = slice(first, first + size)
            yield run, self._scaled(self.rows[run])

    def whole(self) -> Floats:
        return self._scaled(self.rows)

    def in_table_units(self, estimates: Floats, root: Floats) -> Coefficients:
        """Coefficients of this matrix, as those of the columns as they came."""
        change = np.diag(1 / self._scales)
        change[0] -= self._centres / self._scales
        return Coefficients(change @ estimates, change @ root)

    def refuse_collinear(self, triangle: Floats) -> None:
        """`triangle` is R of the matrix's QR decomposition."""
        lengths = np.linalg.norm(triangle, axis=0)
        for j in np.flatnonzero(abs(triangle.diagonal()) <= COLLINEAR * lengths).tolist():
            name = self.terms[j].name
            if lengths[j] == 0:
                raise BadInput(f"{name!r} is the same in every row, so it has no effect to estimate. Drop it.")
            weights = scipy.linalg.solve_triangular(triangle[:j, :j], triangle[:j, j]) * lengths[:j]
            raise BadInput(
                f"{name!r} is collinear with {self.leading(weights)}, so their effects cannot be told apart. "
                "Drop one of them."
            )

    def leading(self, weights: Floats) -> str:
        """The names of the terms that weigh most in a combination of the first few."""
        sizes = abs(np.nan_to_num(weights))
        if self.has_intercept:
            sizes[0] = 0
        names = [repr(self.terms[j].name) for j in np.argsort(-sizes)[:4] if sizes[j] > sizes.max() / 10]
        return " and ".join(names) or "the intercept"

    def _scaled(self, rows: Floats) -> Floats:
        return (matrix_of(self.terms, rows) - self._centres) / self._scales


def triangle_of(blocks: Iterable[Floats]) -> Floats:
    """R of the QR decomposition of a matrix that comes a block of rows at a time."""
    triangle: Floats | None = None
    for block in blocks:
        stacked = block if triangle is None else np.concatenate([triangle, block])
        triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
    assert triangle is not None
    return triangle


def inverse_of(triangle: Floats) -> Floats:
    return np.asarray(scipy.linalg.solve_triangular(triangle, np.eye(len(triangle)), check_finite=False))


def sandwich(bread_root: Floats, scores: Iterable[tuple[slice, Floats]], clusters: Ints) -> Floats:
    """A root of Liang and Zeger's covariance, from the scores (rows, terms) of each run of rows."""
    totals = np.zeros((clusters.max() + 1, len(bread_root)))
    for run, of_rows in scores:
        np.add.at(totals, clusters[run], of_rows)
    return np.asarray(bread_root @ bread_root.T @ triangle_of([totals]).T)


def small_sample_factor(clusters: Ints, terms: int) -> float:
    """CR1, by which a clustered standard error is multiplied."""
    rows = len(clusters)
    count = clusters.max() + 1
    return float(np.sqrt(count / (count - 1) * (rows - 1) / (rows - terms)))
