"""The mixture's draws, with the terms of its mean structure.

A row that has all the inputs simply has an offset. One that lacks some is a weighted sum of nodes that have them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.distributions import choose
from gmdi.models.known import Known
from gmdi.models.mixture import Cells, Conditioned, Draw, in_parts
from gmdi.models.panel.mixture import PanelMixture
from gmdi.models.terms.nodes import Design, Focus, Nodes, lay_nodes, without
from gmdi.models.terms.structure import MeanStructure

PROPOSING_DRAWS = 4  # from which nodes are proposed for all the draws
BATCH_NUMBERS = 1 << 21  # nodes x components, or x the draws' offsets, that are worked on at a time


class _Pattern(NamedTuple):
    """Rows that lack the same inputs."""

    rows: Ints
    design: Design
    shows_outcome: bool  # if so, that says something of the inputs
    normals: int  # that a component gives to a missing number of one node


class RegressionMixture:
    def __init__(self, base: PanelMixture, structure: MeanStructure, coefficients: Floats) -> None:
        """`coefficients` is (draws, terms)."""
        self.base = base
        self.structure = structure
        self.coefficients = coefficients
        self.variables = base.variables
        self.starts = base.starts
        self._encoding = base.encoding
        self._loadings = structure.loadings(coefficients, base.encoding.dimensions).astype(np.float32)
        self.is_outcome: Bools = np.isin(base.encoding.latents, structure.outcomes)

    def parameters(self) -> dict[str, object]:
        return self.base.parameters() | {"term_coefficient": self.coefficients}

    def arrays(self) -> dict[str, Floats | Ints]:
        return self.base.arrays() | {"coefficients": self.coefficients}

    def normals(self, known: Known) -> Ints:
        result = self.base.normals(known)
        for pattern in self._patterns(known):
            result[pattern.rows] = np.maximum(result[pattern.rows], len(pattern.design.lattice) * pattern.normals)
        return result

    def condition(self, known: Known, cells: Cells) -> Conditioned:
        whole: Ints = np.flatnonzero(~self._lacks(known).any(axis=1))
        parts = [(whole, partial(self._condition_whole, known.take(whole)))] if len(whole) else []
        for pattern in self._patterns(known):
            parts.append((pattern.rows, partial(self._condition_by_nodes, known.take(pattern.rows), pattern)))
        return in_parts(len(known.values), cells, parts)

    def complete(self, known: Known, draws: Sequence[Draw]) -> Floats:
        """The inputs first, and then the rest given them."""
        parts = []
        for draw in draws:
            rows = self._with_drawn_inputs(known.take(draw.rows), draw.number, draw.rng)
            shifts = self._design(rows) @ self._loadings[draw.number]
            parts.append(self.base.complete(self._for_base(rows), [Draw(draw.number, draw.rng)], [shifts]))
        return np.concatenate(parts)

    def _with_drawn_inputs(self, known: Known, number: int, rng: Generator) -> Known:
        """Where no outcome is known the inputs are drawn exactly, and elsewhere among nodes that are laid at random."""
        inputs = self.structure.inputs
        values = known.values.copy()
        lacks = self._lacks(known)
        shows_outcome = self._shows_outcome(known)
        if len(rows := np.flatnonzero(lacks.any(axis=1) & ~shows_outcome)):
            drawn = self.base.complete(self._for_base(known.take(rows)), [Draw(number, rng)])
            values[rows[:, None], inputs] = np.where(lacks[rows], drawn[:, inputs], values[rows][:, inputs])
        if len(rows := np.flatnonzero(lacks.any(axis=1) & shows_outcome)):
            one_draw = self.some_draws(slice(number, number + 1))
            for pattern in one_draw._patterns(known.take(rows)):
                values[rows[pattern.rows]] = one_draw._choose_nodes(known.take(rows[pattern.rows]), pattern, rng)
        return replace(known, values=values)

    def _choose_nodes(self, known: Known, pattern: _Pattern, rng: Generator) -> Floats:
        rows = len(known.values)
        nodes = self._nodes(known, pattern, rng.random((rows, 1, len(pattern.design.sampled))))
        chosen = choose(self._log_posteriors(nodes), rng)
        return np.asarray(nodes.known.values.reshape(rows, -1, len(self.variables))[np.arange(rows), chosen])

    def _nodes(self, known: Known, pattern: _Pattern, turns: Floats | float = 0.0) -> Nodes:
        """An outcome may confine the inputs closely, so a first set of nodes then shows where to lay the second."""
        design = pattern.design
        evidence = self._for_base(known)
        focus = Focus.wide(len(known.values), design)

        def laid(focus: Focus, turns: Floats | float) -> Nodes:
            nodes = lay_nodes(self.base, evidence, self.is_outcome, design, focus, turns)
            seen = np.repeat(known.values, len(design.lattice), axis=0)
            return nodes._replace(known=replace(nodes.known, values=np.where(np.isnan(seen), nodes.known.values, seen)))

        if pattern.shows_outcome and design.sampled:
            first = laid(focus, 0.0)
            focus = focus.narrowed(design, first.scores, special.softmax(self._log_posteriors(first), axis=1))
        return laid(focus, turns)

    def _log_posteriors(self, nodes: Nodes) -> Floats:
        """(rows, nodes) up to a constant in each row."""
        nothing = self._cells(np.zeros(nodes.known.values.shape, bool), 0)
        logits = self._condition_nodes(nodes, nothing).logits[:, : self.starts[-1]]
        return np.asarray(np.logaddexp.reduce(logits, axis=1).reshape(nodes.log_weights.shape) + nodes.log_weights)

    def _condition_whole(self, known: Known, cells: Cells) -> Conditioned:
        return self.base.condition(self._for_base(known), cells, self._design(known) @ self._loadings)

    def _condition_nodes(self, nodes: Nodes, cells: Cells) -> Conditioned:
        shifts = self._design(nodes.known) @ self._loadings
        return self.base.condition(self._for_base(nodes.known), cells, shifts, gives_way=False)

    def _condition_by_nodes(self, known: Known, pattern: _Pattern, cells: Cells) -> Conditioned:
        """Where no outcome is known, the terms have no bearing on the other variables, so those need no nodes."""
        wanted = np.zeros(known.values.shape, bool)
        wanted[cells.rows, cells.variables] = True
        blind = without(self._for_base(known), self.is_outcome)
        plain_cells = self._cells(wanted, self.base.normals(blind))
        plain = self.base.condition(blind, plain_cells)

        shape = cells.starts[-1], plain.logits.shape[1]
        shares, means = np.zeros((2, *shape), np.float32)
        result = Conditioned(plain.logits, shares, means, np.ones(shape, np.float32), plain.limits)
        if not pattern.shows_outcome:
            sizes = np.diff(plain_cells.starts)
            terms = np.repeat(cells.starts[:-1] - plain_cells.starts[:-1], sizes) + np.arange(sizes.sum())
            result.shares[terms], result.means[terms], result.sds[terms] = plain.shares, plain.means, plain.sds
            wanted &= self.is_outcome
        if pattern.shows_outcome or wanted.any():
            logits = self._sum_nodes(self._proposer._nodes(known, pattern), pattern, wanted, cells, result)
            result = result._replace(logits=logits) if pattern.shows_outcome else result
        return result

    def _sum_nodes(self, nodes: Nodes, pattern: _Pattern, wanted: Bools, cells: Cells, out: Conditioned) -> Floats:
        """Write the wanted cells' terms into `out`, and give the rows' logits."""
        rows, count = nodes.log_weights.shape
        node_cells = self._cells(np.repeat(wanted, count, axis=0), pattern.normals)
        of_nodes = self._condition_nodes(nodes, node_cells)
        node_logits = of_nodes.logits.reshape(rows, count, -1) + nodes.log_weights[..., None].astype(np.float32)
        tops = node_logits.max(axis=1, keepdims=True)
        weights = np.exp(np.maximum(node_logits - tops, -60))
        totals = weights.sum(axis=1, keepdims=True)
        weights /= totals

        for j in np.flatnonzero(wanted.any(axis=0)):
            asking = np.flatnonzero(wanted[:, j])
            sources = np.flatnonzero(node_cells.variables == j).reshape(len(asking), count)
            targets = np.flatnonzero(cells.variables == j)
            size = self.variables[j].outcomes or pattern.normals
            source_terms = node_cells.starts[sources, None] + np.arange(size)  # (rows, nodes, terms of a node)
            shares = weights[asking, :, None] * of_nodes.shares[source_terms]
            if self.variables[j].outcomes:
                out.shares[cells.starts[targets, None] + np.arange(size)] = shares.sum(axis=1)
                continue
            terms = cells.starts[targets, None, None] + np.arange(count * size).reshape(count, size)
            out.shares[terms] = shares
            if (of_input := nodes.normals.get(int(self._encoding.latents[j]))) is not None:
                out.means[terms], out.sds[terms] = (part.reshape(rows, count, 1, 1)[asking] for part in of_input)
            else:
                out.means[terms], out.sds[terms] = of_nodes.means[source_terms], of_nodes.sds[source_terms]
                out.limits[targets] = of_nodes.limits[sources[:, 0]]
        return np.asarray((tops + np.log(totals))[:, 0])

    def _patterns(self, known: Known) -> Iterator[_Pattern]:
        """The rows that lack an input, in batches that are alike."""
        lacks = self._lacks(known)
        rows = np.flatnonzero(lacks.any(axis=1))
        if not len(rows):
            return
        inputs = self.structure.inputs
        known = known.take(rows)
        any_node = known.values.copy()
        any_node[:, inputs] = np.where(lacks[rows], [self.variables[j].span[0] for j in inputs], any_node[:, inputs])
        normals = self.base.normals(replace(known, values=any_node))
        traits = np.column_stack([lacks[rows], self._shows_outcome(known), normals])
        kinds, kind_of_row = np.unique(traits, axis=0, return_inverse=True)
        per_node = max(self.starts[-1], self._loadings.shape[0] * self._loadings.shape[2], len(self.structure.terms))
        for number, (*is_missing, shows_outcome, normals_of_node) in enumerate(kinds.tolist()):
            design = Design.of([j for j, missing in zip(inputs, is_missing, strict=True) if missing], self.variables)
            alike = rows[kind_of_row == number]
            size = max(BATCH_NUMBERS // (len(design.lattice) * int(per_node)), 1)
            for first in range(0, len(alike), size):
                yield _Pattern(alike[first : first + size], design, bool(shows_outcome), normals_of_node)

    def _cells(self, wanted: Bools, normals: Ints | int) -> Cells:
        rows, variables = (np.ascontiguousarray(index) for index in np.nonzero(wanted))
        outcomes = np.array([variable.outcomes for variable in self.variables])[variables]
        sizes = np.where(outcomes, outcomes, np.broadcast_to(normals, len(wanted))[rows])
        return Cells(rows, variables, np.r_[0, sizes.cumsum()])

    def _lacks(self, known: Known) -> Bools:
        """(rows, inputs)."""
        return np.asarray(np.isnan(known.values[:, self.structure.inputs]))

    def _shows_outcome(self, known: Known) -> Bools:
        return np.asarray(~self._encoding.encode(known).gaps[:, self.structure.outcomes].all(axis=1))

    def _design(self, known: Known) -> Floats:
        return self.structure.design(known.values[:, self.structure.inputs]).astype(np.float32)

    def _for_base(self, known: Known) -> Known:
        """A time past the fitted ones moves the terms, but says nothing to the mixture by its size."""
        if (clock := self.structure.clock) is None:
            return known
        values = known.values.copy()
        first, last = self.variables[clock].span
        values[(values[:, clock] < first) | (values[:, clock] > last), clock] = np.nan
        return replace(known, values=values)

    def some_draws(self, draws: slice) -> "RegressionMixture":
        return RegressionMixture(self.base.some_draws(draws), self.structure, self.coefficients[draws])

    @cached_property
    def _proposer(self) -> "RegressionMixture":
        return self.some_draws(slice(0, min(PROPOSING_DRAWS, len(self.coefficients))))
