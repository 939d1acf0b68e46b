import numpy as np
import pytest
from arviz_stats.base import array_stats as arviz
from scipy import signal

from gmdi.models import convergence


def traces(chains, sweeps):
    """Quantities that are sticky, independent, alternating, heavy-tailed, tied, and apart in place or in spread."""
    rng = np.random.default_rng([chains, sweeps])
    noise, chain = rng.normal(size=(8, chains, sweeps)), np.arange(chains)[:, None]
    lagged = [signal.lfilter([1], [1, -lag], noise[j]) for j, lag in enumerate([0.95, 0.5, 0, -0.7])]
    return np.stack([*lagged, 1 / noise[4], noise[5].round(), noise[6] + chain, noise[7] * 3.0**chain], axis=2)


@pytest.mark.parametrize(("chains", "sweeps"), [(2, 8), (3, 13), (8, 32), (4, 101), (2, 1000)])
def test_rhat_and_ess_are_those_of_arviz(chains, sweeps):
    draws = traces(chains, sweeps)
    axes = {"chain_axis": 0, "draw_axis": 1}
    assert convergence.rhat(draws) == pytest.approx(arviz.rhat(draws, method="rank", **axes), rel=1e-9)
    assert convergence.ess(draws) == pytest.approx(arviz.ess(draws, method="bulk", **axes), rel=1e-9)


def test_one_chain_is_judged_by_its_halves():
    drifting = np.linspace(0, 1, 100).reshape(1, 100, 1)
    assert convergence.rhat(drifting) > 1.5
    assert convergence.ess(drifting) == pytest.approx(arviz.ess(drifting, chain_axis=0, draw_axis=1))


@pytest.mark.parametrize("draws", [np.ones((4, 50, 1)), traces(4, 3)], ids=["constant", "too short"])
def test_there_is_no_figure_where_there_is_nothing_to_judge(draws):
    assert np.isnan(convergence.rhat(draws)).all() and np.isnan(convergence.ess(draws)).all()
