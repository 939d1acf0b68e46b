"""Finding a table's groups and time: the candidates that best predict held-out cells, whatever their names."""

from collections.abc import Iterator
from typing import NamedTuple

from gmdi.selection.keys.candidates import FEWEST_GROUPS, Candidates
from gmdi.selection.keys.gains import Gains

FEWEST_ROWS, FINALISTS = 20, 3
MARGIN = 1.1  # by which a candidate must beat a plainer one
INNER = 0.25  # of an outer group's gain, that an inner one must add; or a time that is no clock
OWN_COURSE = 0.5  # the gain from neighbouring years that shows twelve groups not to be months


class _Choice(NamedTuple):
    gain: float
    group: list[int]
    time: list[int]


def find_keys(table: Candidates, group: list[int] | None, time: list[int] | None) -> tuple[list[int], list[int]]:
    """The positions of the columns, for whichever of the two is None."""
    best, gains = _Choice(0.0, group or [], time or []), Gains(table)
    if len(table.values) < FEWEST_ROWS:
        return best[1:]
    for own, gain in _groups(table, gains, time or []) if group is None else [(group, 0.0)]:
        if table.count(own) >= FEWEST_GROUPS and gain > MARGIN * best.gain:
            best = _Choice(gain, own, time or [])
        for clock in table.times(own) if time is None else [time] * bool(time):
            more = gains.of_time(own, clock)
            more *= clock[0] in table.clocks or clock == time or more > INNER * gain
            if more and gain + more > (MARGIN if best.time else 1) * best.gain:
                best = _Choice(gain + more, own, clock)
    if group is None and time is None and _is_a_calendar(table, gains, best.group, best.time):
        return [], best.time + best.group
    return best[1:]


def _groups(table: Candidates, gains: Gains, time: list[int]) -> Iterator[tuple[list[int], float]]:
    """None; the likeliest few; any that a clock needs; and the best one with another inside it."""
    yield [], 0.0
    found = {j: gains.of_group([j]) for j in table.groups(time)}
    finalists = sorted((j for j in found if found[j]), key=lambda j: -round(found[j], 2))[:FINALISTS]
    yield from (([j], found[j]) for j in finalists)
    yield from (([j], 0.0) for j in found if not found[j] and table.makes_a_panel(j, time))
    for outer in finalists[:1]:
        for inner in table.inside(outer, time):
            if (more := gains.of_group([outer, inner])) > INNER * found[outer]:
                yield [outer, inner], found[outer] + more


def _is_a_calendar(table: Candidates, gains: Gains, group: list[int], time: list[int]) -> bool:
    """Months look like twelve groups over the years, unless each keeps a course of its own."""
    if len(group) != 1 or time + group not in table.calendars([]):
        return False
    years, months = gains.both_ways(group[0], time[0])
    is_usual = table.count(group) in (4, 12, 24) and years < OWN_COURSE
    return len(time) > 1 or months > years or (is_usual and gains.of_time([], time + group) > 0)
