"""Linear mixed models by REML, profiled as in Bates, Mächler, Bolker and Walker (2015).

A set of random terms has the covariance σ² Λ Λ'. The effects of the largest grouping are eliminated group by group.
Those of any other join the fixed terms, in one dense system.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # loads its slow parts only when they are used
from numpy.random import Generator

from gmdi.analysis.regressions.design import DesignMatrix, inverse_of, sandwich, small_sample_factor, triangle_of
from gmdi.analysis.regressions.generalised import least_squares
from gmdi.analysis.regressions.parameters import GroupEffects, Parameters, Regression, drawn_variance, normal_noise
from gmdi.analysis.regressions.specification import OFFSET, OUTCOME, RandomTerms, Specification, matrix_of
from gmdi.errors import BadInput
from gmdi.models.arrays import Floats, Ints

MOST_PRODUCTS = 5e7  # in one evaluation of the likelihood
SETTLED = 1e-4  # the deviance's slope
ROUGHLY_SETTLED = 1.0
LEAST_START = 0.1  # of Λ's diagonal. At zero the deviance is level, so a search would never leave
LEAST_NOISE = 1e-10  # the share of the outcome's variance that the groups must leave


@dataclass(frozen=True)
class _Effects:
    """One set of random terms, on some rows."""

    random: RandomTerms
    groups: Floats
    group_of_row: Ints
    whitening: Floats  # (terms, terms) from the terms to columns that are orthonormal, on average over rows
    z: Floats  # (rows, terms) those columns

    @classmethod
    def of(cls, random: RandomTerms, rows: Floats) -> "_Effects":
        groups, group_of_row = np.unique(rows[:, random.position], return_inverse=True)
        if len(groups) < 2:
            raise BadInput(f"all the rows have the same {random.group!r}, so it has no variance. Drop that term.")
        if len(groups) * len(random.terms) >= len(rows):
            raise BadInput(
                f"{len(rows):,} rows are too few for {len(random.terms)} random effects in each of the "
                f"{len(groups):,} groups of {random.group!r}, which cannot be told from noise. Drop some."
            )
        design = DesignMatrix(rows, random.terms)
        scaled = design.whole()
        triangle = triangle_of([scaled])
        design.refuse_collinear(triangle)
        whitening = inverse_of(triangle) * np.sqrt(len(rows))
        in_table_units = design.in_table_units(np.zeros(len(triangle)), whitening).root
        return cls(random, groups, group_of_row, in_table_units, scaled @ whitening)

    @property
    def width(self) -> int:
        return len(self.random.terms)

    def spread_out(self) -> "scipy.sparse.csr_array":
        """(rows, groups x terms) with each row's terms in its group's columns."""
        columns = self.group_of_row[:, None] * self.width + np.arange(self.width)
        starts = np.arange(len(self.z) + 1) * self.width
        shape = len(self.z), len(self.groups) * self.width
        return scipy.sparse.csr_array((self.z.ravel(), columns.ravel(), starts), shape)


class _Factored(NamedTuple):
    """The penalised normal equations at one Λ. The dense columns are the other effects, the terms and the outcome."""

    main_factor: Floats  # Λ of the largest grouping
    dense_factor: Floats  # Λ of the others, and ones for the rest
    group_roots: Floats  # (groups, q, q) lower Cholesky factors
    couplings: Floats  # (groups, q, dense)
    root: Floats  # (dense, dense) the lower Cholesky factor of what the groups leave


class _Equations:
    def __init__(self, sets: list[_Effects], x: Floats, outcome: Floats) -> None:
        largest = max(sets, key=lambda each: len(each.groups) * each.width)
        self.sets = sets
        self._main = [k for k, each in enumerate(sets) if each.random.position == largest.random.position]
        self._others = [k for k in range(len(sets)) if k not in self._main]
        self._penalised = sum(len(sets[k].groups) * sets[k].width for k in self._others)
        self.df = len(x) - x.shape[1]

        z = np.hstack([sets[k].z for k in self._main])
        width = self._penalised + x.shape[1] + 1
        if (len(largest.groups) * z.shape[1] + width) * width**2 > MOST_PRODUCTS:
            raise BadInput("its groups and terms are too many to fit here. Drop some, or pool your own estimates.")
        members = scipy.sparse.csr_array((np.ones(len(z)), (largest.group_of_row, np.arange(len(z)))))
        dense = np.column_stack([x, outcome])
        if self._others:
            dense = scipy.sparse.hstack([*(sets[k].spread_out() for k in self._others), dense], "csr")
        self._within = np.stack([members @ (z * column[:, None]) for column in z.T], axis=1)
        self._across = np.stack([_as_array(members.multiply(column) @ dense) for column in z.T], axis=1)
        self._gram = _as_array(dense.T @ dense)
        self._entries = [np.tril_indices(each.width) for each in sets]
        self.is_diagonal = np.concatenate([rows == columns for rows, columns in self._entries])

    def factors(self, entries: Floats) -> list[Floats]:
        """Each set's Λ, from all their lower triangles."""
        factors: list[Floats] = []
        for each, triangle in zip(self.sets, self._entries, strict=True):
            factor = np.zeros((each.width, each.width))
            factor[triangle] = entries[: len(triangle[0])]
            entries = entries[len(triangle[0]) :]
            factors.append(factor)
        return factors

    def factored(self, entries: Floats) -> _Factored:
        factors = self.factors(entries)
        main = _block_diagonal([factors[k] for k in self._main], self._within.shape[1])
        others = [np.kron(np.eye(len(self.sets[k].groups)), factors[k]) for k in self._others]
        dense = _block_diagonal(others, len(self._gram))
        group_roots = np.linalg.cholesky(main.T @ self._within @ main + np.eye(len(main)))
        couplings = (np.linalg.solve(group_roots, main.T @ self._across)).reshape(-1, len(dense)) @ dense
        left = dense.T @ self._gram @ dense - couplings.T @ couplings
        left[range(self._penalised), range(self._penalised)] += 1
        return _Factored(main, dense, group_roots, couplings.reshape(self._across.shape), np.linalg.cholesky(left))

    def deviance(self, entries: Floats) -> float:
        """Less a constant."""
        try:
            system = self.factored(entries)
        except np.linalg.LinAlgError:
            return np.inf
        of_groups = np.log(np.diagonal(system.group_roots, axis1=1, axis2=2)).sum()
        logs = np.log(system.root.diagonal())
        return float(2 * (of_groups + logs[:-1].sum() + self.df * logs[-1]))

    def solved(self, system: _Factored, sd: float, rng: Generator | None) -> tuple[Floats, list[Floats]]:
        """The terms' coefficients, and each set's whitened effects (groups, terms): drawn, or else the likeliest."""
        right = system.root[-1, :-1] + sd * normal_noise(len(system.root) - 1, rng)
        dense = scipy.linalg.solve_triangular(system.root[:-1, :-1].T, right)
        right = system.couplings @ np.r_[-dense, 1] + sd * normal_noise(system.couplings.shape[:2], rng)
        main = np.linalg.solve(system.group_roots.mT, right[..., None])[..., 0] @ system.main_factor.T
        dense = system.dense_factor[:-1, :-1] @ dense

        effects = {}
        for k in self._main:
            effects[k], main = np.split(main, [self.sets[k].width], axis=1)
        for k in self._others:
            flat, dense = np.split(dense, [len(self.sets[k].groups) * self.sets[k].width])
            effects[k] = flat.reshape(-1, self.sets[k].width)
        return dense, [effects[k] for k in range(len(self.sets))]

    def terms_root(self, system: _Factored) -> Floats:
        """Of the coefficients' covariance, were the noise's variance 1."""
        terms = slice(self._penalised, -1)
        return inverse_of(system.root[terms, terms].T)


def mixed(specification: Specification, rows: Floats, clusters: Ints | None, start: Floats | None) -> Regression:
    design = DesignMatrix(rows, specification.terms)
    x = design.whole()
    plain = least_squares(design)
    unit = np.sqrt(plain.variance)
    outcome = (
        rows[:, OUTCOME] - rows[:, OFFSET] - x @ plain.estimates
    ) / unit  # its origin and units cost no precision
    sets = [_Effects.of(random, rows) for random in specification.random]
    equations = _Equations(sets, x, outcome)

    found = _search(equations, start)
    entries = found[0]
    system = equations.factored(entries)
    variance = system.root[-1, -1] ** 2 / equations.df
    if variance < LEAST_NOISE:
        raise BadInput("the outcome hardly varies within its groups, so it has no noise. Analyse one row for each.")

    def parameters(rng: Generator | None) -> Parameters:
        drawn = drawn_variance(variance, equations.df, rng)
        changes, effects = equations.solved(system, np.sqrt(drawn), rng)
        coefficients = design.in_table_units(plain.estimates + unit * changes, plain.root).estimates
        random = [
            GroupEffects(each.groups, unit * whitened @ each.whitening.T)
            for each, whitened in zip(sets, effects, strict=True)
        ]
        return Parameters(specification, coefficients, unit**2 * drawn, random)

    root = equations.terms_root(system)
    if clusters is None:
        root = root * unit * np.sqrt(variance)
    else:
        _refuse_crossing(sets, clusters)
        residuals = rows[:, OUTCOME] - parameters(None).predictor(rows)
        root = sandwich(root, [(slice(None), x * residuals[:, None])], clusters)
        root = root * small_sample_factor(clusters, len(root))

    changes, _ = equations.solved(system, 0.0, None)
    factors = [each.whitening @ factor for each, factor in zip(sets, equations.factors(entries), strict=True)]
    relative_variances = np.concatenate([*((factor**2).sum(axis=1) for factor in factors), [1.0]])
    return Regression(
        coefficients=design.in_table_units(plain.estimates + unit * changes, root),
        df=_between_within(specification, sets, rows),
        parameters=parameters,
        variances=(unit**2 * variance * relative_variances).tolist(),
        start=found,
    )


def _search(equations: _Equations, start: Floats | None) -> Floats:
    """Λ's likeliest entries, and below them their inverse Hessian. From such a `start` a rough answer will do."""
    is_diagonal = equations.is_diagonal
    if start is None:
        found = scipy.optimize.minimize(
            equations.deviance, 1.0 * is_diagonal, method="BFGS", jac="3-point", options={"gtol": SETTLED}
        )
    else:
        entries = np.where(is_diagonal & (abs(start[0]) < LEAST_START), LEAST_START, start[0])
        curvatures, axes = np.linalg.eigh(np.nan_to_num(start[1:]))
        root = axes * np.sqrt(curvatures.clip(1e-6, 1e2))
        inverse_hessian = root @ root.T
        options = {"gtol": ROUGHLY_SETTLED, "eps": 1e-5, "hess_inv0": (inverse_hessian + inverse_hessian.T) / 2}
        found = scipy.optimize.minimize(equations.deviance, entries, method="BFGS", options=options)
    return np.vstack([found.x, found.hess_inv])


def _between_within(specification: Specification, sets: list[_Effects], rows: Floats) -> Floats:
    """(terms,) degrees of freedom. A term that is fixed within groups, or has a random slope, has only the groups'."""
    x = matrix_of(specification.terms, rows)
    df = np.full(len(specification.terms), float(len(rows) - len(specification.terms)))
    for each in sets:
        _, first_rows = np.unique(each.group_of_row, return_index=True)
        is_between = (x == x[first_rows[each.group_of_row]]).all(axis=0)
        of_groups = len(each.groups) - is_between.sum()
        if of_groups < 1:
            raise BadInput(
                f"the fixed terms already tell the groups of {each.random.group!r} apart. Drop one or other."
            )
        slopes = [set(term.factors) for term in each.random.terms if term.factors]
        has_slope = [any(slope <= set(term.factors) for slope in slopes) for term in specification.terms]
        within = len(rows) - len(each.groups) - (~is_between).sum()
        df = np.minimum(df, np.where(is_between | has_slope, of_groups, max(within, 1)))
    return df


def _refuse_crossing(sets: list[_Effects], clusters: Ints) -> None:
    for each in sets:
        if len(np.unique(np.column_stack([each.group_of_row, clusters]), axis=0)) > len(each.groups):
            raise BadInput(f"a group of {each.random.group!r} lies in several clusters. Leave `cluster` out.")


def _block_diagonal(blocks: list[Floats], size: int) -> Floats:
    """With ones on whatever of the diagonal is left."""
    result = np.eye(size)
    first = 0
    for block in blocks:
        result[first : first + len(block), first : first + len(block)] = block
        first += len(block)
    return result


def _as_array(matrix: "Floats | scipy.sparse.csr_array") -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())
