"""Columns as the terms of a linear relation, and such a relation as the simplest formula that fits it."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.rules.discovery.evidence import most_exceptions
from gmdi.rules.measures import Measure
from gmdi.rules.syntax import name_of, text_of
from gmdi.tables import Column
from gmdi.tables.spelling import DAY

FAR = 12  # times the range of the middle 96%, past which a cell would decide a regression alone
GREATEST_POWER = 4
HALVES_UP = 0.3  # of the room that rounding leaves: the bias that comes of rounding halves one way
_SET = {"true", "yes", "y", "t", "1"}


class Relation(NamedTuple):
    """The terms of `support`, times `coefficients`, plus `constant`, are nearly zero."""

    support: list[int]
    coefficients: Floats
    constant: float
    errors: Floats  # the coefficients' standard errors
    excess: float  # the size of the residuals, over that of rounding
    rows: Ints  # those that have all the terms
    kept: Bools  # those of them that are not set aside as slips
    design: Floats  # the rest are of the weighted regression, in standard units
    inverse: Floats
    residuals: Floats


class Terms(NamedTuple):
    """Arrays are shaped (rows, terms) or (terms,)."""

    raw: Floats
    standard: Floats  # with NaN for far values too
    rounding: Floats
    sds: Floats
    columns: Ints
    names: NDArray[Any]
    are_logs: Bools

    def regress(self, support: list[int]) -> Relation:
        """The first term on the others, weighted by the rows' rounding, with the worst few rows set aside."""
        z = self.standard[:, support]
        rows = np.flatnonzero(~np.isnan(z).any(axis=1))
        z, sds = z[rows], self.sds[support]
        x, y, blurs = (
            np.column_stack([z[:, 1:], np.ones(len(z))]),
            z[:, 0],
            (self.rounding[:, support][rows] / sds) ** 2 / 3,
        )
        weights, noise, slips = np.ones(len(z)), np.ones(len(z)), most_exceptions(len(z))
        for _ in range(3):
            weighted = x * weights[:, None]
            inverse = np.linalg.inv(weighted.T @ x + 1e-13 * weights.sum() * np.eye(len(support)))
            slopes = inverse @ (y @ weighted)
            noise = blurs[:, 0] + blurs[:, 1:] @ slopes[:-1] ** 2 + 1e-18
            squares = (y - x @ slopes) ** 2 / noise
            kept = squares <= np.partition(squares, len(z) - 1 - slips)[len(z) - 1 - slips] * 2 + 1e-6
            weights = kept / noise
        variance = squares[kept].sum() / max(kept.sum() - len(support), 1)
        coefficients = np.r_[-1, slopes[:-1]] * sds[0] / sds
        errors = np.sqrt(np.r_[0, abs(inverse.diagonal()[:-1]) * variance + 1e-15]) * sds[0] / sds
        fit = x, np.linalg.inv(x.T @ x + 1e-9 * np.eye(len(support))), y - x @ slopes
        return Relation(support, coefficients, 0.0, errors, math.sqrt(variance), rows, kept, *fit)


def terms_of(values: Floats, columns: Sequence[Column], measures: Sequence[Measure]) -> tuple[Terms, Terms]:
    """Numbers, dates in days and two-level categories as 0 and 1; and the logarithms of positive numbers."""
    raw, rounding, names = values.copy(), np.full(values.shape, 0.5), [name_of(column.name) for column in columns]
    for j, (column, measure) in enumerate(zip(columns, measures, strict=True)):
        if column.levels and len(column.levels) == 2:
            level = int(column.levels[0].lower() not in _SET)
            is_truth = {own.lower() for own in column.levels} == {"true", "false"}
            raw[:, j] = values[:, j] if level else 1 - values[:, j]
            names[j] = names[j] if is_truth else f"({names[j]} == {text_of(column.levels[level])})"
        elif column.levels:
            raw[:, j] = np.nan
        else:
            unit = DAY if column.type == "datetime" else 1
            raw[:, j], rounding[:, j] = values[:, j] / unit, measure.rounding(values[:, j]) / unit
    is_number = np.array([column.type in ("continuous", "integer") for column in columns])
    may_log = is_number & ~(raw < 0).any(axis=0) & ((raw > 0).sum(axis=0) > (raw == 0).sum(axis=0) / 4)
    logs = np.where(may_log & (raw > 0), np.log(raw), np.nan)
    return _varying(raw, rounding, names, False), _varying(logs, np.minimum(rounding / raw, 1), names, True)


def simplest(terms: Terms, relation: Relation) -> tuple[str, Relation] | None:
    """The shortest formula that misses no more rows than a few slips would, and its relation."""
    sizes, rows = abs(relation.coefficients), relation.rows[relation.kept]
    raw, rounding = terms.raw[rows][:, relation.support], terms.rounding[rows][:, relation.support]
    support = relation.support
    are_logs, names, order = terms.are_logs[support], terms.names[support], terms.columns[support]
    pivots = {int(sizes.argmin()), int((sizes * terms.sds[relation.support]).argmax()), int(order.argmax()), 0}
    options = []
    for pivot in sorted(pivots if are_logs.all() or not are_logs.any() else {0}):
        scale = -relation.coefficients[pivot]
        errors = (relation.errors + sizes * relation.errors[pivot] / abs(scale)) / abs(scale)
        for coefficients in _rounded(relation.coefficients / scale, errors, bool(are_logs.all())):
            sums, room = raw @ coefficients, rounding @ abs(coefficients)
            if ends := _constants(-sums, room):
                constant, text = (_product if are_logs.all() else _sum)(
                    coefficients, ends, names, are_logs, order, pivot
                )
                shown = relation._replace(coefficients=coefficients, constant=constant)
                options.append((sum(map(str.isdigit, text)), -order[pivot], text, shown))
                break
    return min(options, key=lambda option: option[:3])[2:] if options else None


def _varying(raw: Floats, rounding: Floats, names: list[str], are_logs: bool) -> Terms:
    ordered, counts = np.sort(raw, axis=0), (~np.isnan(raw)).sum(axis=0)
    low, middle, high = np.take_along_axis(ordered, np.outer([0.02, 0.5, 0.98], counts).astype(int), 0)
    near = np.where((abs(raw - middle) <= FAR * (high - low)) | (high == low), raw - middle, np.nan)
    near -= np.nansum(near, axis=0) / counts
    sds = np.sqrt(np.nansum(near**2, axis=0) / counts)
    own = np.flatnonzero((counts >= 8) & (sds > 1e-12 * abs(middle)) & np.isfinite(sds))
    parts = raw[:, own], near[:, own] / sds[own], rounding[:, own], sds[own]
    return Terms(*parts, own, np.array(names, object)[own], np.full(len(own), are_logs))


def _rounded(coefficients: Floats, errors: Floats, are_powers: bool) -> Iterator[Floats]:
    """Ever closer roundings. Powers are whole numbers or halves."""
    if are_powers:
        halves = np.rint(2 * coefficients) / 2
        if halves.all() and (abs(halves) <= GREATEST_POWER).all() and (abs(halves - coefficients) < 0.1).all():
            yield halves
        return
    for width in (20, 4, 1, 0.1):
        reach = np.minimum(width * errors + 1e-9 * abs(coefficients), abs(coefficients) / 3)
        yield np.array([_shortest(c - r, c + r) for c, r in zip(coefficients.tolist(), reach.tolist(), strict=True)])


def _constants(estimates: Floats, room: Floats) -> tuple[float, float] | None:
    """The range of constants that suit all the rows. Where they agree exactly, it is that one."""
    middle, tiny = float(np.median(estimates)), 1e-7 * float(room.min()) + 1e-13 * float(abs(estimates).max())
    if (abs(estimates - middle) > tiny).sum() <= most_exceptions(len(room)):
        return middle - tiny, middle + tiny
    low, high = float((estimates - room).max()) - tiny, float((estimates + room).min()) + tiny
    weights = room**-2 / (room**-2).sum()
    mean, error = float(estimates @ weights), 2.5 * math.sqrt(weights**2 @ room**2)
    if low <= 0 <= high and abs(mean) < HALVES_UP * float(room @ weights):
        return 0.0, 0.0
    return (
        (max(low, mean - error), min(high, mean + error)) if max(low, mean - error) <= min(high, mean + error) else None
    )


def _shortest(low: float, high: float) -> float:
    """The number between them that has the fewest digits."""
    if low <= 0 <= high:
        return 0.0
    middle = low / 2 + high / 2
    return next((x for digits in range(17) if low <= (x := float(f"{middle:.{digits}e}")) <= high), middle)


def _number(value: float) -> str:
    return f"{value:.15g}"


def _sum(
    coefficients: Floats, ends: tuple[float, float], names: NDArray[Any], are_logs: Bools, order: Ints, pivot: int
) -> tuple[float, str]:
    """Each side has only what is added, and the shorter comes first."""
    constant, sides = _shortest(*ends), (list[str](), list[str]())
    for k in order.argsort():
        name, size = f"log({names[k]})" if are_logs[k] else names[k], abs(coefficients[k])
        sides[int(coefficients[k] > 0)].append(name if size == 1 else f"{_number(size)} * {name}")
    side = int(0 < len(sides[1]) < len(sides[0]))
    left, right, added = " + ".join(sides[side]), " + ".join(sides[1 - side]), constant * (-1 if side else 1)
    if right and added:
        right += f" {'+' if added > 0 else '-'} {_number(abs(added))}"
    return constant, f"{left} == {right or _number(added + 0.0)}"


def _product(
    powers: Floats, ends: tuple[float, float], names: NDArray[Any], _: Bools, order: Ints, pivot: int
) -> tuple[float, str]:
    low, high = np.exp(np.clip(ends, -200, 200)).tolist()
    factor, divisor = _shortest(low, high), _shortest(1 / high, 1 / low)
    is_divided = len(_number(divisor)) < len(_number(factor))
    above, below = ([], [_number(divisor)]) if is_divided else ([_number(factor)] * (factor != 1), [])
    for k in (k for k in order.argsort() if k != pivot):
        size = abs(powers[k])
        power = names[k] if size == 1 else f"sqrt({names[k]})" if size == 0.5 else f"{names[k]} ** {_number(size)}"
        (above if powers[k] > 0 else below).append(power)
    text = " / ".join([" * ".join(above or ["1"]), *below[is_divided:], *below[:is_divided]])
    return -math.log(divisor) if is_divided else math.log(factor), f"{names[pivot]} == {text}"
