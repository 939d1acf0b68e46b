"""The Kalman filter and smoother, in time and memory that are linear in the rows (Durbin and Koopman 2012).

A row's state has m parts for each of e columns. All columns have one transition, and k tables are solved at once.
Throughout, t is a row, k a table, i and j are columns, and a, b, c and d are parts of the state.
"""

import math
from typing import NamedTuple

import numpy as np

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.kernels.compiler import inlined, kernel, step
from gmdi.models.kernels.lanes import WIDTH, aligned, aligned_empty, lanes, total, zeros_like


@kernel
def accumulate(transitions: Floats, roots: Floats, disturbances: Floats) -> Floats:
    """(k, rows, e) the first part of each state, where state = transition x the state before + root x disturbance."""
    tables, rows, m, e = disturbances.shape
    paths = np.empty((tables, rows, e))
    state = np.zeros((m, e))
    before = np.zeros((m, e))
    for k in range(tables):
        for t in range(rows):
            state, before = before, state
            for a in range(m):
                for j in range(e):
                    entry = 0.0
                    for b in range(m):
                        entry += transitions[t, a, b] * before[b, j] + roots[t, a, b] * disturbances[k, t, b, j]
                    state[a, j] = entry
            for j in range(e):
                paths[k, t, j] = state[0, j]
    return paths


@kernel
def accumulate_back(transitions: Floats, roots: Floats, weights: Floats) -> Floats:
    """(k, rows, m, e) the transpose of `accumulate`, applied to weights (k, rows, e)."""
    tables, rows, e = weights.shape
    m = roots.shape[1]
    gradients = np.empty((tables, rows, m, e))
    by_earlier_state = np.zeros((m, e))
    by_state = np.zeros((m, e))
    for k in range(tables):
        for t in range(rows - 1, -1, -1):
            by_earlier_state, by_state = by_state, by_earlier_state
            for j in range(e):
                by_state[0, j] += weights[k, t, j]
            for a in range(m):
                for j in range(e):
                    gradient = 0.0
                    passed_back = 0.0
                    for b in range(m):
                        gradient += roots[t, b, a] * by_state[b, j]
                        passed_back += transitions[t, b, a] * by_state[b, j]
                    gradients[k, t, a, j] = gradient
                    by_earlier_state[a, j] = passed_back
    return gradients


@kernel
def times_by_label(matrices: Floats, labels: Ints, vectors: Floats) -> Floats:
    """Each of the vectors (rows, n) times the matrix of its label."""
    products = np.zeros((len(vectors), matrices.shape[2]))
    for t in range(len(vectors)):
        for i in range(vectors.shape[1]):
            for j in range(products.shape[1]):
                products[t, j] += vectors[t, i] * matrices[labels[t], i, j]
    return products


class Model(NamedTuple):
    """Parts a and b of a state's disturbance have the covariance `variances[row, a, b] x covariances[a]`.

    A cell is the sum of some parts of the state, plus noise whose covariance goes by the row's label.
    """

    transitions: Floats  # (rows, m, m)
    variances: Floats  # (rows, m, m)
    covariances: Floats  # (m, e, e), which `solve` pads to (m, e, 16)
    value_parts: Ints  # those that a cell is the sum of
    noises: Floats  # (labels, e, e)
    labels: Ints  # (rows,)
    seen: Bools  # (rows, e)
    starts: Ints  # (series + 1,)


class Filter(NamedTuple):
    """The last axis of a state runs over the columns, padded to sixteen. `longest` is the most rows of a series."""

    covariance: Floats  # (2, e, m, m, 16) the state's, and room for the next
    means: Floats  # (k + 1, m, 16) each table's, and room for one more
    gains: Floats  # (longest, e, m, 16) whitened
    factors: Floats  # (longest, e, e) the Cholesky factor of the innovations' covariance, with its diagonal inverted
    innovations: Floats  # (longest, k, e) whitened
    columns: Ints  # (e,) those that the present row has


def solve(model: Model, y: Floats) -> Floats:
    """(k, rows, e) the inverse of the seen cells' covariance, times y. It is zero in the other cells."""
    tables, _, e = y.shape
    m = len(model.covariances)
    longest = int(np.diff(model.starts).max())
    work = Filter(
        covariance=aligned((2, e, m, m, WIDTH), 0.0),
        means=aligned((tables + 1, m, WIDTH), 0.0),
        gains=aligned_empty((longest, e, m, WIDTH), float),
        factors=np.empty((longest, e, e)),
        innovations=np.empty((longest, tables, e)),
        columns=np.empty(e, int),
    )
    padded = aligned((m, e, WIDTH), 0.0)
    padded[..., :e] = model.covariances
    weights = np.zeros(y.shape)
    _solve(model._replace(covariances=padded), work, y, weights)
    return weights


def warm_up() -> None:
    """Compile or load each kernel, on one cell."""
    ones = np.ones((1, 1, 1))
    zero = np.zeros(1, int)
    accumulate(ones, ones, accumulate_back(ones, ones, ones))
    times_by_label(ones, zero, ones[0])
    solve(Model(ones, ones, ones, zero, ones, zero, ones[0] > 0, np.arange(2)), ones)


@kernel
def _solve(model: Model, work: Filter, y: Floats, out: Floats) -> None:
    _filter_and_smooth(model, work, y, out)


@step
def _filter_and_smooth(model: Model, work: Filter, y: Floats, out: Floats) -> None:
    current = 0  # which of the two covariances is the state's
    for series in range(len(model.starts) - 1):
        first, last = model.starts[series], model.starts[series + 1]
        for t in range(first, last):
            if _is_disturbed(model, t):  # or else the row is at the same time as the one before
                _predict_covariance(model, t, work.covariance[current], work.covariance[1 - current])
                current = 1 - current
                for k in range(len(y)):
                    _apply_transition(model.transitions[t], work.means, k)
            count = _list_seen(model, t, work.columns)
            _set_gains(model, t, count, work.covariance[current], work, t - first)
            _update_means(model, t, count, y, work, t - first)
            if t + 1 < last:
                _update_covariance(work.gains[t - first], count, work.covariance[current])

        for entry in range(work.means.size // WIDTH):
            lanes(work.means)[entry] = 0.0
        for t in range(last - 1, first - 1, -1):
            _smooth(model, t, _list_seen(model, t, work.columns), work, t - first, out)


@inlined
def _is_disturbed(model: Model, t: int) -> bool:
    trace = 0.0
    for a in range(model.variances.shape[1]):
        trace += model.variances[t, a, a]
    return trace > 0


@inlined
def _list_seen(model: Model, t: int, columns: Ints) -> int:
    """Put the row's seen columns first in `columns`, and count them."""
    count = 0
    for j in range(len(columns)):
        if model.seen[t, j]:
            columns[count] = j
            count += 1
    return count


@inlined
def _apply_transition(transition: Floats, means: Floats, k: int) -> None:
    states = lanes(means)
    m = len(transition)
    spare = len(means) - 1
    for a in range(m):
        states[spare * m + a] = states[k * m + a]
    for a in range(m):
        entry = states[spare * m] * transition[a, 0]
        for b in range(1, m):
            entry += states[spare * m + b] * transition[a, b]
        states[k * m + a] = entry


@inlined
def _predict_covariance(model: Model, t: int, before: Floats, after: Floats) -> None:
    """after = transition x before x transition' + the disturbance's covariance."""
    source = lanes(before)
    target = lanes(after)
    e, m, _, _ = before.shape
    transition = model.transitions[t]
    for a in range(m):
        for b in range(m):
            for i in range(e):
                target[(i * m + a) * m + b] = lanes(model.covariances)[a * e + i] * model.variances[t, a, b]
            for c in range(max(a - 1, 0), min(a + 2, m)):  # a transition is tridiagonal
                for d in range(max(b - 1, 0), min(b + 2, m)):
                    factor = transition[a, c] * transition[b, d]
                    if factor != 0:
                        for i in range(e):
                            target[(i * m + a) * m + b] += source[(i * m + c) * m + d] * factor


@inlined
def _set_gains(model: Model, t: int, count: int, covariance: Floats, work: Filter, position: int) -> None:
    """Factor the covariance of the row's `count` seen cells, and whiten their covariance with the state by it."""
    gains = work.gains[position]
    factor = work.factors[position]
    columns = work.columns
    m = covariance.shape[1]
    for i in range(count):
        for j in range(i + 1):
            entry = model.noises[model.labels[t], columns[i], columns[j]]
            for a in model.value_parts:
                for b in model.value_parts:
                    entry += covariance[columns[i], a, b, columns[j]]
            for earlier in range(j):
                entry -= factor[i, earlier] * factor[j, earlier]
            factor[i, j] = entry * factor[j, j] if j < i else 1 / math.sqrt(max(entry, 1e-12))
        for b in range(m):
            gain = zeros_like(lanes(covariance)[0])
            for a in model.value_parts:
                gain += lanes(covariance)[(columns[i] * m + a) * m + b]
            for j in range(i):
                gain -= lanes(gains)[j * m + b] * factor[i, j]
            lanes(gains)[i * m + b] = gain * factor[i, i]


@inlined
def _update_means(model: Model, t: int, count: int, y: Floats, work: Filter, position: int) -> None:
    gains = lanes(work.gains[position])
    factor = work.factors[position]
    columns = work.columns
    m = work.means.shape[1]
    for k in range(len(y)):
        innovations = work.innovations[position, k]
        for i in range(count):
            entry = y[k, t, columns[i]]
            for a in model.value_parts:
                entry -= work.means[k, a, columns[i]]
            for j in range(i):
                entry -= factor[i, j] * innovations[j]
            innovations[i] = entry * factor[i, i]
        for b in range(m):
            mean = lanes(work.means)[k * m + b]
            for i in range(count):
                mean += gains[i * m + b] * innovations[i]
            lanes(work.means)[k * m + b] = mean


@inlined
def _update_covariance(gains: Floats, count: int, covariance: Floats) -> None:
    """covariance -= gains' x gains."""
    entries = lanes(covariance)
    e, m, _, _ = covariance.shape
    for a in range(m):
        for b in range(m):
            for i in range(0, e, 2):  # two columns share each load of a gain
                j = min(i + 1, e - 1)
                entry_i = entries[(i * m + a) * m + b]
                entry_j = entries[(j * m + a) * m + b]
                for cell in range(count):
                    gain = lanes(gains)[cell * m + b]
                    entry_i -= gain * gains[cell, a, i]
                    entry_j -= gain * gains[cell, a, j]
                entries[(i * m + a) * m + b] = entry_i
                entries[(j * m + a) * m + b] = entry_j


@inlined
def _smooth(model: Model, t: int, count: int, work: Filter, position: int, out: Floats) -> None:
    """One step back. `work.means` now holds Durbin and Koopman's r: the later rows' gradient by the state."""
    gains = lanes(work.gains[position])
    factor = work.factors[position]
    columns = work.columns
    m = work.means.shape[1]
    for k in range(len(out)):
        innovations = work.innovations[position, k]
        for i in range(count):
            explained = gains[i * m] * lanes(work.means)[k * m]
            for b in range(1, m):
                explained += gains[i * m + b] * lanes(work.means)[k * m + b]
            innovations[i] -= total(explained)
        for i in range(count - 1, -1, -1):  # back substitution undoes the whitening
            weight = innovations[i] * factor[i, i]
            out[k, t, columns[i]] = weight
            for j in range(i):
                innovations[j] -= factor[i, j] * weight
            for a in model.value_parts:
                work.means[k, a, columns[i]] += weight
        _apply_transition(model.transitions[t].T, work.means, k)
