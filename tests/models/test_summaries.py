"""From conditioned components to moments, curves and quantiles, against the kernels' NumPy oracles."""

import numpy as np
import pytest

from gmdi.models.kernels import summaries
from gmdi.models.mixture import Cells, Conditioned
from tests.models import oracles

STARTS = np.array([0, 1, 20, 29])  # of 32 components, the last three being padding


def random_cell(atoms, has_scale):
    rng = np.random.default_rng(0)
    shares = rng.dirichlet(np.ones(len(atoms) + has_scale), 29).T
    shares = shares if has_scale else np.vstack([shares, np.zeros(29)])
    weights, _ = oracles.normalise(rng.normal(0, 3, 29), STARTS)
    return oracles.Cell(weights, rng.normal(size=29), rng.uniform(0.1, 0.8, 29), shares, np.array(atoms, float))


def test_logits_become_weights_within_each_draw_however_low_they_are():
    logits = (np.random.default_rng(1).normal(0, 10, (3, 32)) - [[0], [200], [1e5]]).astype(np.float32)
    weights, evidence = logits.copy(), np.empty((3, 3))
    summaries.normalise(weights, STARTS, evidence)
    for row in range(3):
        expected_weights, expected_evidence = oracles.normalise(logits[row], STARTS)
        np.testing.assert_allclose(weights[row, :29], expected_weights, atol=1e-6)
        np.testing.assert_allclose(evidence[row], expected_evidence, atol=1e-5)


@pytest.mark.parametrize("cumulative", [False, True])
def test_curves_match_the_oracle(cumulative):
    normals, z = random_cell([], True)[:3], np.array([-1e6, *np.linspace(-5, 5, 41), 1e6])
    found = summaries.curves(tuple(np.array(normals, np.float32)), STARTS, z, cumulative)
    np.testing.assert_allclose(found, oracles.curves(*normals, STARTS, z, cumulative), atol=1e-5)


@pytest.mark.parametrize("value", [np.positive, np.expm1], ids=["linear", "bent"])
@pytest.mark.parametrize(("atoms", "has_scale"), [([], True), ([-3, 0.2], True), ([-1, 0, 2], False)])
def test_moments_and_quantiles_match_the_oracle(value, atoms, has_scale):
    cell = random_cell(atoms, has_scale)
    shares = cell.shares[: len(atoms) + has_scale]
    terms = [cell.weights[None], shares, *(np.tile(part, (len(shares), 1)) for part in (cell.centres, cell.sds))]
    padded = (np.pad(part, [(0, 0), (0, 3)]).astype(np.float32, order="C") for part in terms)
    conditioned = Conditioned(*padded, np.array([[-np.inf, np.inf]]))
    cells = Cells(np.array([0]), np.array([0]), np.array([0, len(shares)]))
    margins = summaries.Margins(
        tables=value(np.linspace(-12, 12, summaries.STEPS + 1))[None],
        reaches=np.array([12.0]),
        is_linear=np.array([value is np.positive]),
        has_corners=np.array([False]),
        outcomes=np.array([len(atoms)]),
        atom_starts=np.array([0, len(atoms)]),
        atoms=value(cell.atoms),
        ends=np.column_stack([cell.atoms, cell.atoms]),
    )
    (means,), (square,), shares = summaries.moments(conditioned, STARTS, cells, margins)
    expected_means, expected_square = oracles.moments(cell, STARTS, value)
    assert means == pytest.approx(expected_means, abs=1e-3)
    assert square == pytest.approx(expected_square, rel=1e-2)
    assert shares[: len(atoms)] == pytest.approx(cell.shares[:-1] @ cell.weights / 3, abs=1e-4)

    targets = np.array([0.005, 0.1, 0.3, 0.45, 0.5, 0.7, 0.9, 0.995])
    (z,), (chosen,) = summaries.quantiles(conditioned, STARTS, cells, margins, shares, targets)
    found = np.where(chosen < len(atoms), np.append(cell.atoms, 0)[chosen], z)
    assert found == pytest.approx([oracles.quantile(cell, target) for target in targets], abs=2e-3)
