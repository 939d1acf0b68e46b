"""Finding a table's groups and time: the candidates that best predict held-out cells, whatever their names."""

from collections.abc import Iterator
from typing import NamedTuple

from gmdi.selection.keys.candidates import FEWEST_GROUPS, Candidates
from gmdi.selection.keys.gains import Gains

FEWEST_ROWS = 20  # fewer cannot show a key
FINALISTS = 3  # groups with which each time is tried
MARGIN = 1.1  # by which a candidate must beat an earlier, plainer one
LEAST_ADDED = 0.25  # of a group's gain, that an inner group must add; or a time that is no clock
SEPARATE_COURSES = 0.5  # the gain from neighbouring years that shows twelve groups not to be months


class _Choice(NamedTuple):
    gain: float
    group: list[int]
    time: list[int]


def find_keys(table: Candidates, group: list[int] | None, time: list[int] | None) -> tuple[list[int], list[int]]:
    """The positions of the group's columns and of the time's. Whichever of the two is None is looked for."""
    declared_time = time or []
    best = _Choice(0.0, group or [], declared_time)
    if len(table.values) < FEWEST_ROWS:
        return best.group, best.time

    gains = Gains(table)
    groups = _groups(table, gains, declared_time) if group is None else [(group, 0.0)]
    for tried_group, group_gain in groups:
        if table.count(tried_group) >= FEWEST_GROUPS and group_gain > MARGIN * best.gain:
            best = _Choice(group_gain, tried_group, declared_time)
        if time == []:
            continue
        for tried_time in table.times(tried_group) if time is None else [time]:
            time_gain = gains.of_time(tried_group, tried_time)
            is_plausible = tried_time == time or tried_time[0] in table.clocks or time_gain > LEAST_ADDED * group_gain
            to_beat = MARGIN * best.gain if best.time else best.gain
            if time_gain and is_plausible and group_gain + time_gain > to_beat:
                best = _Choice(group_gain + time_gain, tried_group, tried_time)

    if group is None and time is None and _is_a_calendar(table, gains, best.group, best.time):
        return [], best.time + best.group
    if time is None and best.group and not best.time:
        return best.group, table.schedule(best.group)
    return best.group, best.time


def _groups(table: Candidates, gains: Gains, time: list[int]) -> Iterator[tuple[list[int], float]]:
    """With their gains: none; the likeliest few; any that a clock needs; and the best with another inside it."""
    yield [], 0.0
    gain_of = {j: gains.of_group([j]) for j in table.groups(time)}
    # The gains are rounded so that, of groups that are as good as each other, the candidates' order decides.
    finalists = sorted((j for j in gain_of if gain_of[j]), key=lambda j: -round(gain_of[j], 2))[:FINALISTS]
    for j in finalists:
        yield [j], gain_of[j]
    for j in gain_of:
        if not gain_of[j] and table.makes_a_panel(j, time):
            yield [j], 0.0
    if finalists:
        outer = finalists[0]
        for inner in table.inner_groups(outer, time):
            added = gains.of_group([outer, inner])
            if added > LEAST_ADDED * gain_of[outer]:
                yield [outer, inner], gain_of[outer] + added


def _is_a_calendar(table: Candidates, gains: Gains, group: list[int], time: list[int]) -> bool:
    """Whether the group is really the time's finest part. Months look like twelve groups over the years."""
    if len(group) != 1 or time + group not in table.calendars([]):
        return False
    if len(time) > 1:
        return True
    along_years, along_months = gains.both_ways(group[0], time[0])
    if along_months > along_years:
        return True
    is_usual_cycle = table.count(group) in (4, 12, 24)
    return is_usual_cycle and along_years < SEPARATE_COURSES and gains.of_time([], time + group) > 0
