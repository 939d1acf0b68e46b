"""A time that is given in several columns."""

import numpy as np
import pytest
from pydantic import TypeAdapter

from gmdi.models.panel.keys import Keys
from gmdi.selection.design import design_of
from gmdi.selection.keys.identifiers import with_keys
from gmdi.selection.options import FitOptions
from tests.fitting.fits import table


def clock(parts, **options):
    """The keys of a table with these columns of time, each of which repeats the values given."""
    chunked = table({name: list(np.resize(values, 60)) for name, values in parts.items()} | {"y": np.arange(60.0)})
    design = design_of(chunked, FitOptions(group=[], time=list(parts), **options))
    return with_keys(chunked, design).findings.keys


def time_of(keys, *cells):
    return keys.of(np.array([cells], float))[0, -1]


@pytest.mark.parametrize(
    ("coarse", "fine", "observed", "later", "share"),
    [
        ("year", "month", [5, 9], 10, 9 / 12),
        ("year", "Month", [1, 4], 12, 11 / 12),
        ("year", "month", [0, 5], 11, 11 / 12),
        ("a", "b", [5, 9], 10, 9 / 12),
        ("year", "qtr", [1, 3], 4, 3 / 4),
        ("year", "week", [1, 20], 53, 52 * 7 / 365.2425),
        ("year", "day_of_year", [1, 28], 366, 365 / 365.2425),
        ("month", "day", [1, 7], 31, 30 / 31),
        ("week", "weekday", [1, 5], 7, 6 / 7),
        ("day", "hour", [8, 17], 23, 23 / 24),
        ("day", "hour", [8, 17], 0, 0),
        ("day", "hour", [1, 24], 24, 23 / 24),
        ("hour", "startMin", [0, 30], 45, 45 / 60),
        ("year", "term", [1, 3], 3, 2 / 3),
    ],
)
def test_a_finer_part_is_its_share_of_the_coarser_unit(coarse, fine, observed, later, share):
    keys = clock({coarse: [2010, 2011, 2012], fine: observed})
    assert time_of(keys, 2010, later) == pytest.approx(2010 + share, abs=1e-9)


def test_month_names_count_in_twelfths_whichever_are_observed():
    keys = clock({"a": [2010, 2011, 2012], "b": ["May", "September"]})
    assert [time_of(keys, 2010, level) - 2010 for level in (0, 1)] == pytest.approx([4 / 12, 8 / 12])


def test_each_part_divides_the_one_before_it():
    keys = clock({"year": [2010, 2011], "month": [5, 6, 7], "day": [10, 20], "hour": [9, 12]})
    assert time_of(keys, 2010, 10, 2, 18) - 2010 == pytest.approx((9 + (1 + 18 / 24) / 31) / 12)


def test_a_part_that_is_not_modelled_divides_like_any_other():
    keys = clock({"year": [2010, 2011, 2012], "b": [5, 9]}, columns={"b": {"type": "passthrough"}})
    assert time_of(keys, 2010, 10) - 2010 == pytest.approx(9 / 12)


@pytest.mark.parametrize(("fine", "outside"), [("term", 4), ("term", 0), ("month", 13)])
def test_a_value_outside_the_period_has_no_time(fine, outside):
    assert np.isnan(time_of(clock({"year": [2010, 2011], fine: [1, 2, 3]}), 2010, outside))


def test_a_clock_that_was_stored_with_no_period_keeps_its_times():
    stored = {"clock": [{"column": "year"}, {"column": "month", "zero": 5, "unit": 0.2}]}
    assert time_of(TypeAdapter(Keys).validate_python(stored), 2010, 10) == 2011
