"""Which of a column's far values are data, and which are slips or codes for a gap."""

import warnings
from collections.abc import Sequence

import numpy as np

from gmdi.errors import Notice
from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.outliers import AGREEMENT, ANYTHING
from gmdi.models.variables import Variable, Witness
from gmdi.selection.variables.readings import fences
from gmdi.tables import Column, ColumnOptions

LEAST_CORRELATION = 0.8  # of ranks, at which one column can bear out another's far value
MOST_WITNESSES = 4
FEWEST_ALIKE = 3  # distinct far values, each near the next, that make a part of the column's distribution
FEWEST_SIZED = 3  # other numbers, that tell a row's size
MOST_SIZED = 16
FEWEST_SIZED_ROWS = 50
STRAY = 200  # times its row's size
SHARED_SIZE = 0.4  # the rank correlation of a cell's distance from its median with its row's size


def with_fences(
    columns: Sequence[Column], declared: Sequence[ColumnOptions], values: Floats, nearby: Floats, judged: Ints
) -> list[Variable]:
    """Variables that say only which values are trusted. `nearby` is what the other rows of its series suggest."""
    is_number = np.array([not column.levels for column in columns])
    witnesses = _witnesses(np.where(is_number, values[judged], np.nan))
    result = []
    for j, (column, options) in enumerate(zip(columns, declared, strict=True)):
        cells = values[:, j]
        if not is_number[j] or options.outliers == "keep":
            result.append(Variable(column.name, column.type, trusted=ANYTHING))
            continue
        trusted = fences(column, options, np.sort(cells[~np.isnan(cells)]))
        if options.outliers == "ignore":
            result.append(Variable(column.name, column.type, trusted=trusted))
            continue
        trusted = _widened(trusted, cells, nearby[:, j])
        if is_number.sum() > FEWEST_SIZED and _is_far(cells, trusted).any():
            trusted = _with_large_rows(trusted, cells, values[:, is_number & (np.arange(len(columns)) != j)])
        result.append(Variable(column.name, column.type, trusted=trusted, witnesses=witnesses[j]))
    return result


def outlier_warnings(columns: Sequence[Column], values: Floats, trusted: Floats, positions: Ints) -> list[Notice]:
    """For the values that are gaps among the `trusted` ones."""
    notices = []
    for column, cells, kept in zip(columns, values.T, trusted.T, strict=False):
        rows = np.flatnonzero(np.isnan(kept) & ~np.isnan(cells))
        if len(rows):
            message = (
                f"Column {column.name!r} has values far from all its others ({len(rows)}; the first is "
                f"{column.from_number(cells[rows[0]])}, in row {positions[rows[0]]}). They come back unchanged, but "
                "are not used to fill gaps. If they are right, set the column's `outliers` to keep."
            )
            notices.append(Notice(code="wild_values", column=column.name, message=message))
    return notices


@np.errstate(all="ignore")
def _widened(trusted: tuple[float, float], cells: Floats, nearby: Floats) -> tuple[float, float]:
    """Fences that take in far values which resemble one another, or their neighbours in a series."""
    is_far = _is_far(cells, trusted)
    if not is_far.any():
        return trusted
    middle = float(np.nanmedian(cells))
    ratios = (cells - middle) / (nearby - middle)
    like_neighbours = np.unique(cells[is_far & (ratios > 2 / AGREEMENT) & (ratios < AGREEMENT / 2)]) - middle
    reaches = [*(AGREEMENT * like_neighbours)] if len(like_neighbours) > 1 else []  # the same value twice is a code
    for side in (-1, 1):
        far = cells[is_far & (side * (cells - middle) > 0)]
        reaches.append(side * _reach_of_alike(far, middle))
    return min(trusted[0], float(middle + min(reaches))), max(trusted[1], float(middle + max(reaches)))


def _with_large_rows(trusted: tuple[float, float], cells: Floats, others: Floats) -> tuple[float, float]:
    """Fences that take in the far values of rows that are large throughout, if the columns share their rows' sizes.

    Amounts of either sign can do that with no correlation at all, and so have no witness. The fences stop short of a
    far value whose row is nowhere near its size, which may be a code.
    """
    others = others[:, :MOST_SIZED]
    with warnings.catch_warnings(action="ignore"):  # a row may have no other number, and a column only one value
        distances = _distances(cells)
        sizes = np.nanmedian(np.where(others == cells[:, None], np.nan, _distances(others)), axis=1)
    rows = np.isfinite(distances + sizes)
    if rows.sum() < FEWEST_SIZED_ROWS:
        return trusted
    correlation = np.corrcoef(distances[rows].argsort().argsort(), sizes[rows].argsort().argsort())[0, 1]
    if correlation <= SHARED_SIZE:
        return trusted
    nearest_stray = distances[_is_far(cells, trusted) & (distances > STRAY * sizes)].min(initial=np.inf)
    borne_out = cells[rows & (distances < 2 * AGREEMENT * sizes) & (distances < nearest_stray)]
    return float(np.min([trusted[0], *borne_out])), float(np.max([trusted[1], *borne_out]))


@np.errstate(all="ignore")
def _distances(values: Floats) -> Floats:
    """From each column's median, in its median distance from that."""
    distances = abs(values - np.nanmedian(values, axis=0))
    return np.asarray(distances / np.nanmedian(np.where(distances > 0, distances, np.nan), axis=0))


def _is_far(cells: Floats, trusted: tuple[float, float]) -> Bools:
    return (cells < trusted[0]) | (cells > trusted[1])


def _reach_of_alike(far: Floats, middle: float) -> float:
    """How far from the middle a cluster of far values on one side extends, with some room; or 0 if there is none.

    Codes such as 997, 998 and 999 are alike too, but lie far closer together than measurements of that size would.
    """
    distances = np.sort(abs(np.unique(far) - middle))
    clusters = np.split(distances, np.flatnonzero(distances[1:] > AGREEMENT * distances[:-1]) + 1)
    reach = 0.0
    for cluster in clusters:
        if len(cluster) < FEWEST_ALIKE or cluster[-1] < 1.05 * cluster[0]:
            break
        reach = 1.5 * float(cluster[-1])
    return reach


@np.errstate(all="ignore")
def _witnesses(values: Floats) -> list[list[Witness]]:
    """For each column of (rows, columns), those that its ranks follow most closely."""
    seen = ~np.isnan(values)
    counts = seen.sum(axis=0)
    ordered = np.sort(values, axis=0)
    ranks = np.column_stack(
        [
            (ascending.searchsorted(cells) + ascending.searchsorted(cells, "right")) / 2
            for ascending, cells in zip(ordered.T, values.T, strict=True)
        ]
    )
    ranks = np.where(seen, ranks - counts / 2, 0)
    squares = (ranks**2).T @ seen
    are_seen_together = seen.T @ (1.0 * seen) >= 10
    correlations = np.nan_to_num(ranks.T @ ranks / np.sqrt(squares * squares.T)) * are_seen_together

    low, middle, high = np.take_along_axis(ordered, np.outer([0.1, 0.5, 0.9], counts).astype(int), 0)
    slopes = np.sign(correlations) * (high - low)[:, None] / (high - low)
    strengths = abs(correlations) * (np.isfinite(slopes) & (slopes != 0) & ~np.eye(len(slopes), dtype=bool))
    return [
        [
            Witness(int(other), middle[j], middle[other], slopes[j, other])
            for other in (-strengths[j]).argsort()[:MOST_WITNESSES]
            if strengths[j, other] >= LEAST_CORRELATION
        ]
        for j in range(len(strengths))
    ]
