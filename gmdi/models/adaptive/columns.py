"""How the adaptive method reads each column: its atoms, its outliers, its scale and its codes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import linalg, special

from gmdi.models import scale_selection
from gmdi.models.adaptive.codes import with_codes
from gmdi.models.adaptive.start import find_start
from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.encoding import Encoding
from gmdi.models.outliers import range_before_a_jump, trusted_range, within
from gmdi.models.scale import Scale
from gmdi.models.variables import Variable, without_outliers
from gmdi.tables import Column, ColumnOptions

FEW_VALUES = 12
MOST_ATOMS = 12
LEAST_AT_A_CAP = 20  # rows at the greatest value, for it to count as the greatest possible
LEAST_FLOOR = 2e-5  # keeps precisions within what single precision can factor
ATOM_FLOOR = 0.025  # times the square of the commonest atom's share
FEW_VALUES_FLOOR = 0.01
JUDGED_ROWS = 1000  # enough to choose a scale by


def choose_variables(
    values: Floats, columns: Sequence[Column], declared: Mapping[str, ColumnOptions], rng: Generator
) -> list[Variable]:
    """Each number first takes the scale that is most normal alone, and then the one most normal given the others."""
    readings = [_read(c, declared[c.name], np.sort(x[~np.isnan(x)])) for c, x in zip(columns, values.T, strict=True)]
    judged = values[rng.permutation(len(values))[:JUDGED_ROWS]]
    variables = with_codes(values, [options[0] for options in readings])
    open_choices = [j for j, options in enumerate(readings) if len(options) > 1]
    for j in open_choices:
        variables[j] = _likeliest(readings[j], judged[:, j], np.ones((len(judged), 1)))
    if open_choices and len(variables) > 1:
        encoding = Encoding(variables)
        pilot = find_start(encoding.encode(without_outliers(judged, variables)), encoding, rng).values
        for j in open_choices:
            predictors = np.column_stack([pilot[:, encoding.owners != j], np.ones(len(judged))])
            variables[j] = _likeliest(readings[j], judged[:, j], predictors)
    return variables


@np.errstate(invalid="ignore")  # a scale that cannot tell a value from its bound loses
def _likeliest(options: Sequence[Variable], column: Floats, predictors: Floats) -> Variable:
    """The reading under which the ordinary values are likeliest, as a normal regression on the predictors."""
    ordinary = (column >= options[0].span[0]) & (column <= options[0].span[1])
    values, design = column[ordinary], predictors[ordinary]
    if len(values) < 3:
        return options[0]
    scales = [option.scale for option in options if option.scale]
    z = np.column_stack([scale.forward(values) for scale in scales])
    root = np.linalg.cholesky(design.T @ design + 0.1 * np.eye(design.shape[1]))
    explained = linalg.solve_triangular(root, design.T @ z, lower=True, check_finite=False)
    squares = np.maximum((z**2).sum(axis=0) - (explained**2).sum(axis=0), 1e-300)
    jacobians = np.array([scale.log_jacobian(values, own).sum() for scale, own in zip(scales, z.T, strict=True)])
    return options[int(np.nan_to_num(jacobians - len(values) / 2 * np.log(squares), nan=-np.inf).argmax())]


def _read(column: Column, declared: ColumnOptions, ordered: Floats) -> list[Variable]:
    """The ways in which a column might be read, from its ascending values. They differ only in their scales."""
    if column.levels:
        return [Variable(column.name, column.type, atoms=list(map(float, range(len(column.levels)))))]
    fences = range_before_a_jump(ordered)
    tame, smallest = within(ordered, fences), -np.inf if column.min is None else column.min
    if len(tame) == len(ordered):
        return _read_number(column, declared, smallest, ordered)
    return [
        replace(option, trusted=(max(fences[0], option.trusted[0]), min(fences[1], option.trusted[1])))
        for option in _read_number(column, declared, _ordinary_smallest(smallest, tame, fences[0]), tame)
    ]


def _read_number(column: Column, declared: ColumnOptions, smallest: float, ordered: Floats) -> list[Variable]:
    distinct, counts = np.unique(ordered, return_counts=True)
    if len(distinct) == 1:
        only = float(distinct[0])
        return [Variable(column.name, column.type, atoms=[only], codes=[[]], span=(only, only))]
    is_flag = column.type == "integer" and distinct.tolist() == [0, 1]
    is_few = len(distinct) <= min(FEW_VALUES, len(ordered) / 8) and (counts == 1).sum() <= 0.01 * len(ordered)
    is_atom = _is_atom(counts)
    if ((is_flag or is_few) and declared.type != "continuous") or (~is_atom).sum() < 2:
        return [_few_valued(column, ordered, distinct)]
    # A large point mass at either end, such as zeros, has no say in the scale of the rest.
    first, last = within(distinct, trusted_range(ordered))[[0, -1]]
    is_end = is_atom & (counts >= 0.1 * len(ordered)) & ((distinct == first) | (distinct == last))
    rest = np.repeat(distinct[~is_end], counts[~is_end])
    lower, upper = trusted_range(rest)
    atoms = distinct[is_atom].tolist()
    trusted = min([lower, *atoms]), max([upper, *atoms])
    if declared.max is None and counts[is_end & (distinct == last)].sum() >= LEAST_AT_A_CAP and last == atoms[-1]:
        declared = declared.model_copy(update={"max": atoms[-1]})
    smallest = _ordinary_smallest(smallest, within(ordered, trusted), trusted[0])
    bounds = scale_selection.support(column, declared, smallest, keep_sign=True)
    rest = _off_the_bounds(within(rest, (lower, upper)), bounds)
    draft = Variable(
        column.name,
        column.type,
        atoms=atoms,
        floor=ATOM_FLOOR * float((counts * is_atom).max() / len(ordered)) ** 2,
        span=(float(rest[0]), float(rest[-1])),
        trusted=trusted,
    )
    judged = rest[np.linspace(0, len(rest) - 1, min(len(rest), JUDGED_ROWS)).round().astype(int)]
    is_free = declared.transform == "auto" and column.type != "datetime"
    scales = (
        scale_selection.candidates(judged, bounds)
        if is_free
        else [scale_selection.named(declared.transform, rest, bounds)]
    )
    return [_on_scale(draft, scale, judged) for scale in scales]


def _ordinary_smallest(smallest: float, ordinary: Floats, fence: float) -> float:
    """A negative outlier, such as -999, does not make the column one that may be negative."""
    return float(ordinary[0]) if smallest < min(fence, 0) else smallest


def _is_atom(counts: Ints) -> Bools:
    """Which distinct values are much commoner than a smooth density would make them."""
    total, padded = counts.sum(), np.pad(counts.astype(float), 2, constant_values=np.nan)
    common = np.flatnonzero(counts >= max(5, 0.02 * total))
    result = np.zeros(len(counts), bool)
    if len(common):
        expected = np.nanmean(padded[common[:, None] + np.array([0, 1, 3, 4])], axis=1)
        inflated = (counts[common] >= 3 * expected) & (special.pdtrc(counts[common] - 1, expected) < 1e-6)
        is_large_end = (counts[common] >= max(20, 0.2 * total)) & np.isin(common, [0, len(counts) - 1])
        result[common] = inflated | is_large_end
        result[np.argsort(-counts * result, kind="stable")[MOST_ATOMS:]] = False
    return result


def _on_scale(draft: Variable, scale: Scale, ordered: Floats) -> Variable:
    """Give the atoms their coordinates, and add half the variance of rounding to the floor."""
    distinct = np.unique(ordered)
    is_rounded = 1 < len(distinct) < 0.9 * len(ordered)
    if not (is_rounded or draft.atoms):
        return replace(draft, scale=scale, floor=LEAST_FLOOR)
    z = scale.forward(distinct)
    rounding = min(float(np.median(np.diff(z))) ** 2 / 24, ATOM_FLOOR) if is_rounded else 0.0
    codes = np.clip(scale.forward(draft.atom_values), z[0] - 0.2, z[-1] + 0.2)
    return replace(draft, scale=scale, codes=codes[:, None].tolist(), floor=draft.floor + max(rounding, LEAST_FLOOR))


def _few_valued(column: Column, ordered: Floats, distinct: Floats) -> Variable:
    """All atoms, on one coordinate: their values, or their ranks if one of them lies far from the others."""
    steps = np.diff(distinct)
    positions = np.arange(len(distinct)) if steps.max() > 5 * steps.min() else (distinct - distinct[0]) / steps.max()
    taken = positions[np.searchsorted(distinct, ordered)]
    codes = (positions - taken.mean()) / max(taken.std(), 0.25)
    span = (float(distinct[0]), float(distinct[-1]))
    return Variable(column.name, column.type, None, distinct.tolist(), codes[:, None].tolist(), FEW_VALUES_FLOOR, span)


def _off_the_bounds(ordered: Floats, bounds: tuple[float, float]) -> Floats:
    """Move the odd value that lies on a bound towards its neighbour, where its coordinate is finite."""
    distinct = np.unique(ordered)
    if len(distinct) < 2:
        return ordered
    reach = 1 / 3 if len(distinct) == 2 else 1 / 2
    inner = distinct[0] + reach * (distinct[1] - distinct[0]), distinct[-1] - reach * (distinct[-1] - distinct[-2])
    return np.where(ordered <= bounds[0], inner[0], np.where(ordered >= bounds[1], inner[1], ordered))
