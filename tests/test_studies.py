"""Small, seeded studies on designs of `make bench-inference` in which wrong imputations bias an estimate badly."""

import pytest
from scipy import stats

from benchmarks.inference import DESIGNS, study

RUNS = 6


# `spread` is the standard deviation of one run's relative change, rounded up, when the model that made the table is
# fitted to it by maximum likelihood. It is fixed here, so that erratic imputations cannot widen their own limit.
@pytest.mark.parametrize(
    ("name", "term", "spread"),
    [
        ("long-trial", "arm:week", 0.1),
        ("two-interactions", "x:treated", 0.09),
        pytest.param("interaction-in-groups", "x:z", 0.07, marks=pytest.mark.slow),
        ("right-censored", "x", 0.06),
        ("few-rows-measured", "proxy", 0.08),
    ],
)
def test_imputing_leaves_an_estimate_where_the_complete_table_has_it(name, term, spread):
    design = DESIGNS[name]
    runs = [study.run(design, study.impute_by_gmdi, seed) for seed in range(1, RUNS + 1)]
    score = study.score(runs, term, design.truth[term])
    monte_carlo_error = spread / RUNS**0.5
    assert abs(score.bias) <= study.MOST_BIAS + stats.norm.isf(study.FALSE_ALARM) * monte_carlo_error
    assert not score.undercovers
