"""The distribution of one column given rows of others, under the rules."""

from collections.abc import Iterator

import numpy as np

from gmdi.answers.model import Model
from gmdi.errors import BadInput
from gmdi.models.arrays import Bools, Floats
from gmdi.models.known import Known
from gmdi.rules.deduction import assuming, deduce
from gmdi.rules.domains import Domains


def applying(model: Model, values: Floats, j: int) -> Domains:
    """What the rules make of rows, in those cases in which column `j` is not blank."""
    book, rows = model.book, np.ones(len(values), bool)
    domains = deduce(book, Known(values))
    for skip in (skip for skip in book.skips if j in skip.blank):
        domains = assuming(book, domains, rows, skip, False)
    return domains


def refuse_blanks(model: Model, values: Floats, wanted: Bools) -> None:
    if model.book.skips:
        for row, j in np.argwhere(model.book.mark_blanks(deduce(model.book, Known(values))) & wanted):
            where = "`given`" if len(values) == 1 else f"row {row} of `given`"
            raise BadInput(
                f"A rule leaves column {model.modelled[j].name!r} blank in {where}, so it has no value there."
            )


def lines(model: Model, values: Floats, j: int, points: Floats, cumulative: bool) -> Iterator[Floats]:
    """(draws, points) for each row: the density or the CDF. All the rows have values in the same columns."""
    book, posterior, domains = model.book, model.posterior, applying(model, values, j)
    evidence, is_open = model.evidence_of(book.evidence(domains)), domains.open[:, j]
    is_blank = book.mark_blanks(domains)[:, j]
    modelled = _by_a_difference(model, evidence.take(is_open), j, points, cumulative)
    modelled = modelled or posterior.lines(evidence.take(is_open), j, points, cumulative)
    for row, value in enumerate(domains.lower[:, j]):
        line = next(modelled) if is_open[row] else _fixed(model, j, value, points, cumulative)
        yield line * (not is_blank[row])


def _fixed(model: Model, j: int, value: float, points: Floats, cumulative: bool) -> Floats:
    """A value that a rule fixes. As a density, it is spread over the stretch of the axis that is nearest to it."""
    variable, line = model.posterior.variables[j], 1.0 * (points >= value)
    if not cumulative and (variable.scale is None or variable.type == "integer"):
        line = 1.0 * ((np.floor(points + 0.5) if variable.type == "integer" else points) == value)
    elif not cumulative:
        distinct, step = np.unique(points), model.book.space.measures[j].step
        widths, nearest = np.gradient(distinct) if len(distinct) > 1 else [step], abs(distinct - value).argmin()
        is_near = distinct[0] - widths[0] / 2 <= value <= distinct[-1] + widths[-1] / 2
        line = is_near * (points == distinct[nearest]) / widths[nearest]
    return np.tile(line, (model.posterior.draws, 1))


def _by_a_difference(model: Model, known: Known, j: int, points: Floats, cumulative: bool) -> Iterator[Floats] | None:
    """Where the model has the column's distance from a known one, that is the sharper view of it."""
    book, count = model.book, len(known.values)
    for own in book.findings.differences:
        earlier, later, step = (book.positions[name] for name in (own.earlier, own.later, own.column.name))
        other, sign = (earlier, 1) if j == later else (later, -1)
        if j in (earlier, later) and count and np.isnan(known.values[:, [other, step]]).sum(0).tolist() == [0, count]:
            is_mirrored = cumulative and sign < 0
            steps = sign * (points - known.values[:, [other]]) / own.unit - 1e-9 * is_mirrored
            found = (
                next(model.posterior.lines(known.take(slice(i, i + 1)), step, x, cumulative))
                for i, x in enumerate(steps)
            )
            return (1 - line if is_mirrored else line if cumulative else line / own.unit for line in found)
    return None
