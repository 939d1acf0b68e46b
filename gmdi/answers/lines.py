"""The distribution of one column given rows of others, under the rules.

A line is that distribution along one axis: (draws, points) of each posterior draw's density, or of its CDF.
"""

from collections.abc import Iterator

import numpy as np

from gmdi.answers.model import Model
from gmdi.errors import BadInput
from gmdi.models.arrays import Bools, Floats
from gmdi.models.known import Known
from gmdi.rules.deduction import assuming, deduce
from gmdi.rules.domains import Domains
from gmdi.rules.findings import Difference


def lines(model: Model, values: Floats, j: int, points: Floats, cumulative: bool) -> Iterator[Floats]:
    """Column `j`'s line in each row, which is zero where it is blank. All the rows have values in the same columns."""
    domains = deduce_where_asked(model, values, j)
    is_open = domains.is_open(j)
    evidence = model.evidence_of(model.book.evidence(domains))
    is_blank = model.book.mark_blanks(domains)[:, j]
    open_lines = _modelled_lines(model, evidence.take(is_open), j, points, cumulative)
    for row, value in enumerate(domains.lower[:, j]):
        if is_open[row]:
            line = next(open_lines)
        else:
            line = np.tile(_line_of_a_fixed_value(model, j, value, points, cumulative), (model.posterior.draws, 1))
        yield np.zeros_like(line) if is_blank[row] else line


def deduce_where_asked(model: Model, values: Floats, j: int) -> Domains:
    """What the rules make of rows, given that no skip leaves column `j` blank."""
    book = model.book
    domains = deduce(book, Known(values))
    every_row = np.ones(len(values), bool)
    for skip in book.skips:
        if j in skip.blank:
            domains = assuming(book, domains, every_row, skip, is_skipped=False)
    return domains


def refuse_blanks(model: Model, values: Floats, wanted: Bools) -> None:
    """Refuse a question about a cell that a rule leaves blank."""
    book = model.book
    if not book.skips:
        return
    wanted_blanks = np.argwhere(book.mark_blanks(deduce(book, Known(values))) & wanted)
    if len(wanted_blanks):
        row, j = wanted_blanks[0]
        where = "`given`" if len(values) == 1 else f"row {row} of `given`"
        raise BadInput(f"A rule leaves column {model.modelled[j].name!r} blank in {where}, so it has no value there.")


def _modelled_lines(model: Model, known: Known, j: int, points: Floats, cumulative: bool) -> Iterator[Floats]:
    """Where the model has the column's distance from a known one, that is the sharper view of it."""
    positions = model.book.positions
    for difference in model.book.findings.differences:
        earlier = positions[difference.earlier]
        later = positions[difference.later]
        if j not in (earlier, later):
            continue
        origins = known.values[:, earlier if j == later else later]
        distances = known.values[:, positions[difference.column.name]]
        if not np.isnan(origins).any() and np.isnan(distances).all():
            return _lines_by_difference(model, known, difference, origins, j == later, points, cumulative)
    return model.posterior.lines(known, j, points, cumulative)


def _lines_by_difference(
    model: Model,
    known: Known,
    difference: Difference,
    origins: Floats,
    is_later: bool,
    points: Floats,
    cumulative: bool,
) -> Iterator[Floats]:
    """The lines of one of a difference's columns, by a change of variable. `origins` are the other one's values."""
    position = model.book.positions[difference.column.name]
    for row, origin in enumerate(origins):
        distances = (points - origin if is_later else origin - points) / difference.unit
        evidence = known.take(slice(row, row + 1))
        if not cumulative:
            yield next(model.posterior.lines(evidence, position, distances, False)) / difference.unit
        elif is_later:
            yield next(model.posterior.lines(evidence, position, distances, True))
        else:  # the earlier column is at most a point unless the distance is strictly less than that point's
            yield 1 - next(model.posterior.lines(evidence, position, distances - 1e-9, True))


def _line_of_a_fixed_value(model: Model, j: int, value: float, points: Floats, cumulative: bool) -> Floats:
    """(points,) for a value that a rule fixes. As a density, it is spread over the bin of the nearest point."""
    variable = model.posterior.variables[j]
    if cumulative:
        return np.where(points >= value, 1.0, 0.0)
    if variable.type == "integer":
        return np.where(np.floor(points + 0.5) == value, 1.0, 0.0)
    if variable.scale is None:
        return np.where(points == value, 1.0, 0.0)
    centres = np.unique(points)
    widths = np.gradient(centres) if len(centres) > 1 else [model.book.space.measures[j].step]
    is_on_the_axis = centres[0] - widths[0] / 2 <= value <= centres[-1] + widths[-1] / 2
    nearest = abs(centres - value).argmin()
    return np.where(is_on_the_axis & (points == centres[nearest]), 1 / widths[nearest], 0.0)
