import numpy as np
import pytest

from gmdi import fitting
from tests.fitting.fits import Fit, table
from tests.rules.tables import bills, bodies, masked, rules_of, smokers

N = 400


def found(source):
    findings = fitting.prepare(table(source), fitting.FitOptions(seed=1)).design.findings
    return [own.used.model_dump()["rule"] for own in findings.rules]


def normals(*sds, seed=0):
    return np.random.default_rng(seed).normal(0, sds, (N, len(sds))).T


def test_a_sum_and_a_ratio():
    assert found(masked(bills())) == ["total == food + rent + fuel"]
    assert found(masked(bodies())) == ["bmi == 10000 * weight / height ** 2"]


def test_a_change_of_unit():
    celsius = (15 + normals(9)[0]).round(1)
    assert found(masked({"c": celsius, "f": (celsius * 1.8 + 32).round(1)})) == ["f == 1.8 * c + 32"]


def test_a_level_that_fixes_others_is_named_once():
    rng = np.random.default_rng(0)
    shop = rng.integers(25, size=N)
    source = {"shop": np.char.add("s", shop.astype(str)), "area": rng.uniform(50, 900, 25).round(1)[shop]}
    source |= {"town": np.char.add("t", (shop % 5).astype(str))}
    assert found(masked(source)) == [{"per": ["shop"], "constant": ["area", "town"]}]


def test_a_close_fit_is_not_a_rule():
    a, b, noise = normals(10, 10, 0.1)
    assert found({"a": a.round(2), "b": b.round(2), "c": (a + b + noise).round(2)}) == []


def test_coarse_columns_do_not_make_a_rule_of_a_near_line():
    days = np.datetime64("2021-01-01") + np.random.default_rng(0).integers(365, size=N)
    month, day = days.astype("M8[M]").astype(int) % 12 + 1, (days - days.astype("M8[M]")).astype(int) + 1
    rules = found({"month": month, "day": day, "count": (days - days.astype("M8[Y]")).astype(int) + 1})
    assert not [rule for rule in rules if isinstance(rule, str) and "==" in rule]


def test_a_ratio_that_some_rows_cannot_have_is_not_a_rule():
    share = np.random.default_rng(0).choice([0, 1, 2, 4, 8, 16], N)
    assert "dose == 1 / share" not in found({"share": share, "dose": np.where(share, 1 / np.maximum(share, 1), 0)})


def test_whole_numbers_that_are_one_or_two_apart_are_not_equal_within_rounding():
    rng = np.random.default_rng(0)
    start = rng.integers(60, size=N)
    assert not [rule for rule in found({"start": start, "end": start + rng.integers(1, 3, N)}) if "==" in rule]


def test_an_order_needs_ranges_that_meet():
    a, b, c = normals(5, 5, 2)
    assert found({"a": a.round(2), "far": (b + 100).round(2), "above": (a + abs(c)).round(2)}) == ["a <= above"]


def test_slips_are_counted_warned_of_and_kept():
    source = bills()
    source["total"][[5, 9]] += 300
    fit = Fit.of(masked(source, "fuel", seed=4) | {"fuel": np.where(np.arange(N) % 4 == 0, np.nan, source["fuel"])})
    assert [used.exceptions for used in fit.model.structure.rules] == [2] and ("rule_broken", None) in fit.warnings
    assert (fit.imputed()["total"].to_numpy() == source["total"]).all()


def test_a_likely_skip_is_quoted_and_not_applied():
    fit = Fit.of(masked(smokers(), "daily"))
    (notice,) = (own for own in fit.model.report.warnings if own.code == "likely_skip")
    assert """{"if": "smoker == 'no'", "blank": ["daily"]}""" in notice.message
    assert fit.imputed()["daily"].null_count() == 0


@pytest.mark.parametrize("source", [bodies(), bills()])
def test_the_structure_sent_back_gives_the_same_model(source):
    first = Fit.of(masked(source))
    again = Fit.of(masked(source), **first.model.structure.model_dump(), discover=False)
    assert rules_of(first) == rules_of(again) != [] and first.imputations(2).equals(again.imputations(2))


def test_discovery_can_be_turned_off():
    assert rules_of(Fit.of(masked(bills()), discover=False)) == []
