"""Geweke's test of the production sampler with layers and terms, on the mixture of the plain test.

The inputs are a number and a factor, which both have gaps and a cell that is partly known. One outcome is in a layer,
so that its coefficients are drawn with the paths integrated out, and the other is in none.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from scipy import special

from gmdi.models.adaptive.gibbs import State
from gmdi.models.panel.gibbs import PRIOR_WEIGHT
from gmdi.models.panel.layers import Grouping, Layer, Process, System
from gmdi.models.sampler import Sampler
from gmdi.models.spec import FittedRows
from gmdi.models.terms.gibbs import draw_input
from gmdi.models.terms.structure import Feature, MeanStructure, Term
from tests.models import test_joint_distribution as plain
from tests.models.test_joint_distribution import ROWS, THRESHOLD, D
from tests.panels.test_smoother import dense

INPUT, IN_LAYER, IN_NONE, YES_OR_NO = plain.ORDER  # the table's coordinates
FACTOR = D  # the variable that has three levels
CENSORED_ROW = 2  # in which only the input's sign is known
NO_NUMBER = [0, CENSORED_ROW, 3]
NO_FACTOR = [2, 5]
HAS_FACTOR = [0, 3, 4]
KEYS = np.array([[0, 0], [1, 0.5], [0, 1], [0, 3], [1, 2], [1, 3.5]])
MEAN = np.array([[0.5, 0.2], [0.2, 0.4]])  # of the prior of each process's covariance
FREEDOM = 3 + PRIOR_WEIGHT
LAYERS = [
    Layer(Grouping(0, True), [INPUT, YES_OR_NO], [Process("slow", MEAN, 2.0)], MEAN),
    Layer(Grouping(1, True), [YES_OR_NO, IN_LAYER], [Process("level", MEAN), Process("fast", MEAN, 1.5)], MEAN),
]
CONTRAST = np.array([-2.0, 0.5, 2.5])
PRIOR_MEANS = np.array([0.0, 0.5, -0.4, 0.0])
PRIOR_SDS = np.array([1.0, 1.5, 0.7, 1.0])
TERMS = MeanStructure(
    features=[Feature(INPUT, [-3, 3], [-3, 3]), Feature(FACTOR, [0, 1, 2], CONTRAST.tolist())],
    terms=[
        Term(outcome, features, sd, mean)
        for (outcome, features), sd, mean in zip(
            [(IN_LAYER, [0, 1]), (IN_LAYER, [1]), (IN_NONE, [0, 0]), (IN_NONE, [0, 1])],
            PRIOR_SDS,
            PRIOR_MEANS,
            strict=True,
        )
    ],
)
SPEC = replace(
    plain.SPEC,
    scaffold=replace(plain.SPEC.scaffold, limits=np.array([[-np.inf] * D, [np.inf] * D])),
    terms=TERMS,
    layers=LAYERS,
    jumps=[np.empty(0, int)] * len(LAYERS),
)


class Panel(NamedTuple):
    mixture: State
    coefficients: np.ndarray
    processes: list[list[Process]]  # of each layer
    offsets: list[np.ndarray]

    @property
    def coordinates(self):
        z = plain.to_table(self.mixture.latent)
        for layer, offsets in zip(LAYERS, self.offsets, strict=True):
            z[:, layer.columns] += offsets
        number = z[:, INPUT].clip(-3, 3)
        contrast = CONTRAST[self.mixture.levels[:, 0]]
        z[:, IN_LAYER] += self.coefficients[:2] @ [number * contrast, contrast]
        z[:, IN_NONE] += self.coefficients[2:] @ [number**2, number * contrast]
        return z


def covariance_of(layer, processes):
    keys = KEYS * [layer.grouping.depth, 1]
    return sum(np.kron(dense(keys, process.kind, process.range), process.covariance) for process in processes)


def mixture_with_varied_levels(rng):
    """Often the prior gives every row one level, which then never moves. A choice by the data alone biases nothing."""
    while True:
        mixture = plain.simulate(rng)
        if np.ptp(mixture.levels[HAS_FACTOR, 0]):
            return mixture


def simulate(rng):
    processes = [
        [
            process.with_covariance(np.linalg.inv(plain.wishart(FREEDOM, PRIOR_WEIGHT * MEAN, rng)))
            for process in layer.processes
        ]
        for layer in LAYERS
    ]
    offsets = [
        (np.linalg.cholesky(covariance_of(layer, of_layer)) @ rng.normal(size=2 * ROWS)).reshape(ROWS, 2)
        for layer, of_layer in zip(LAYERS, processes, strict=True)
    ]
    return Panel(mixture_with_varied_levels(rng), rng.normal(PRIOR_MEANS, PRIOR_SDS), processes, offsets)


def observe(panel):
    z = panel.coordinates
    shows_only_sign = np.zeros(z.shape, bool)
    shows_only_sign[:, YES_OR_NO] = True
    shows_only_sign[:, IN_LAYER] = z[:, IN_LAYER] < -2
    shows_only_sign[CENSORED_ROW, INPUT] = True
    cuts = np.where(np.arange(D) == IN_LAYER, -2.0, 0.0)
    lower = np.where(shows_only_sign, np.where(z < cuts, -np.inf, cuts), z)
    upper = np.where(shows_only_sign, np.where(z < cuts, cuts, np.inf), z)
    is_hidden = plain.to_table(plain.HIDDEN[:, :D]) > 0
    lower[is_hidden] = -np.inf
    upper[is_hidden] = np.inf

    observed = plain.observe(panel.mixture)._replace(lower=lower.astype("f"), upper=upper.astype("f"))
    numbers = np.where(lower == upper, z, np.nan)[:, INPUT]
    levels = np.where(observed.levels < 0, np.nan, observed.levels)[:, 0]
    return FittedRows(observed, np.column_stack([numbers, levels]), KEYS)


def sweeps(panel, rng):
    """Five, so that the steps that are made in every fourth are made twice."""
    rows = observe(panel)
    sampler = plain.sampler_at(panel.mixture, SPEC, rows, rng, panel.coefficients, panel.offsets)
    sampler.paths = [
        paths._replace(system=paths.system._replace(processes=processes))
        for paths, processes in zip(sampler.paths, panel.processes, strict=True)
    ]
    sampler.sweep(5)
    moved = Panel(
        mixture=plain.state_of(sampler),
        coefficients=sampler.coefficients,
        processes=[paths.system.processes for paths in sampler.paths],
        offsets=[paths.offsets for paths in sampler.paths],
    )
    assert_agrees(moved, rows.observed)
    return moved


def assert_agrees(panel, observed):
    """The ranks are of the state alone, so they would not show that it had left the data."""
    z = panel.coordinates
    np.testing.assert_allclose(z, z.clip(observed.lower, observed.upper), rtol=1e-4, atol=1e-3)
    levels = panel.mixture.levels + plain.LEVELS[:-1]
    is_known = observed.levels >= 0
    assert (levels == observed.levels)[is_known].all()
    assert observed.allowed[-1 - observed.levels[~is_known], levels[~is_known]].all()


def ranks_of(panel, rng):
    yield from plain.ranks_of(panel.mixture, rng)
    for j, ranks in enumerate(plain.cell_ranks(panel.mixture).T):
        yield f"coordinate {j}, where the number is unknown", ranks[NO_NUMBER]
        yield f"coordinate {j}, where the factor is unknown", ranks[NO_FACTOR]
    of_coefficients = special.ndtr((panel.coefficients - PRIOR_MEANS) / PRIOR_SDS)
    yield "coefficients in a layer", of_coefficients[:2]
    yield "coefficients in none", of_coefficients[2:]
    for place, (layer, processes, offsets) in enumerate(zip(LAYERS, panel.processes, panel.offsets, strict=True)):
        yield f"offsets {place}", plain.normal_ranks(offsets.ravel(), np.linalg.inv(covariance_of(layer, processes)))
        for process in processes:
            precision = np.linalg.inv(process.covariance)
            yield f"covariances {place}", plain.wishart_ranks(precision, FREEDOM, PRIOR_WEIGHT * MEAN)


def least_p_value(replicates):
    return plain.least_p_value(sweeps, replicates, simulate, ranks_of)


def test_sweeps_keep_the_joint_distribution_of_parameters_paths_coefficients_and_data():
    p_value, name = least_p_value(800)
    assert p_value > THRESHOLD, name


def test_a_sweep_moves_every_coefficient_and_the_unknown_inputs():
    rng = np.random.default_rng(1)
    panels = [simulate(rng) for _ in range(20)]
    pairs = [(panel, sweeps(panel, rng)) for panel in panels]
    assert all((before.coefficients != after.coefficients).all() for before, after in pairs)
    moves = np.array([abs(before.coordinates - after.coordinates)[:, INPUT] for before, after in pairs])
    assert np.flatnonzero(np.median(moves, axis=0) > 0.01).tolist() == NO_NUMBER
    assert any((before.mixture.levels != after.mixture.levels)[:, 0].any() for before, after in pairs)


def test_it_fails_when_a_path_is_not_drawn_but_put_at_its_mean(monkeypatch):
    monkeypatch.setattr(System, "simulate", lambda _, normals: [0 * z for z in normals])
    assert least_p_value(60)[0] < THRESHOLD


@pytest.mark.parametrize("place", ["in a layer", "in none"])
def test_it_fails_when_coefficients_are_drawn_as_if_the_errors_were_large(monkeypatch, place):
    draw_change = Sampler._draw_change
    outcome = IN_LAYER if place == "in a layer" else IN_NONE

    def underweighted(sampler, places, basis, errors, times_precision):
        weight = 0.05 if outcome in TERMS.outcomes[places] else 1
        return draw_change(sampler, places, basis, errors, lambda cells: weight * times_precision(cells))

    monkeypatch.setattr(Sampler, "_draw_change", underweighted)
    assert least_p_value(100)[0] < THRESHOLD


@pytest.mark.parametrize("broken", [INPUT, FACTOR], ids=["number", "factor"])
@pytest.mark.slow
def test_it_fails_when_an_input_is_drawn_as_if_it_had_no_terms(monkeypatch, broken):
    def heedless(place, rows, inputs, coordinates, loadings, terms, encoding, observed, state, rng):
        before = terms.design(inputs)
        is_broken = terms.inputs[place] == broken
        draw_input(place, rows, inputs, coordinates, loadings * (not is_broken), terms, encoding, observed, state, rng)
        if is_broken:
            state.residuals[:] -= (terms.design(inputs) - before) @ loadings  # so that the outcomes stay as they were

    monkeypatch.setattr("gmdi.models.sampler.draw_input", heedless)
    assert least_p_value(200)[0] < THRESHOLD
