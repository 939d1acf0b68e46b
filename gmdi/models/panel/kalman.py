"""The Kalman filter and smoother, in time and memory that are linear in the rows (Durbin and Koopman 2012).

A row's state is m numbers for each of e columns. All columns have one transition, and k problems are solved at once.
"""

import math
from typing import NamedTuple

import numpy as np

from gmdi.models.arrays import Bools, Floats, Ints
from gmdi.models.kernels.compiler import inlined, kernel, step
from gmdi.models.kernels.lanes import WIDTH, aligned, aligned_empty, lanes, total, zeros_like


@kernel
def accumulate(transitions: Floats, roots: Floats, disturbances: Floats) -> Floats:
    """(k, rows, e) the first of each state, where state = transition x the state before + root x disturbance."""
    count, rows, m, e = disturbances.shape
    result, state, old = np.empty((count, rows, e)), np.zeros((m, e)), np.zeros((m, e))
    for k in range(count):
        for t in range(rows):
            state, old = old, state
            for a in range(m):
                for j in range(e):
                    total = 0.0
                    for b in range(m):
                        total += transitions[t, a, b] * old[b, j] + roots[t, a, b] * disturbances[k, t, b, j]
                    state[a, j] = total
            for j in range(e):
                result[k, t, j] = state[0, j]
    return result


@kernel
def accumulate_back(transitions: Floats, roots: Floats, weights: Floats) -> Floats:
    """(k, rows, m, e) the transpose of `accumulate`, applied to weights (k, rows, e)."""
    (count, rows, e), m = weights.shape, roots.shape[1]
    result, state, old = np.empty((count, rows, m, e)), np.zeros((m, e)), np.zeros((m, e))
    for k in range(count):
        for t in range(rows - 1, -1, -1):
            state, old = old, state
            for j in range(e):
                old[0, j] += weights[k, t, j]
            for a in range(m):
                for j in range(e):
                    pull, carried = 0.0, 0.0
                    for b in range(m):
                        pull += roots[t, b, a] * old[b, j]
                        carried += transitions[t, b, a] * old[b, j]
                    result[k, t, a, j], state[a, j] = pull, carried
    return result


@kernel
def times_own(matrices: Floats, labels: Ints, vectors: Floats) -> Floats:
    """Each of (rows, n) times the matrix of its label."""
    result = np.zeros((len(vectors), matrices.shape[2]))
    for t in range(len(vectors)):
        for i in range(vectors.shape[1]):
            for j in range(result.shape[1]):
                result[t, j] += vectors[t, i] * matrices[labels[t], i, j]
    return result


class Model(NamedTuple):
    """Parts a and b of a state's disturbance have the covariance `variances[row, a, b] x covariances[a]`.

    A cell is the sum of the `shown` parts, plus noise whose covariance goes by the row's label.
    """

    transitions: Floats  # (rows, m, m)
    variances: Floats  # (rows, m, m)
    covariances: Floats  # (m, e, 16)
    shown: Ints
    noises: Floats  # (labels, e, e)
    labels: Ints
    seen: Bools  # (rows, e)
    starts: Ints  # (series + 1,)


class Filter(NamedTuple):
    """The last axis of a state runs over the columns, padded to sixteen. `longest` is the most rows of a series."""

    covariance: Floats  # (2, e, m, m, 16) the state's, and room for the next
    means: Floats  # (k + 1, m, 16) likewise
    gains: Floats  # (longest, e, m, 16) whitened
    factors: Floats  # (longest, e, e) the Cholesky factor of the errors' covariance, with its diagonal inverted
    errors: Floats  # (longest, k, e) whitened
    own: Ints  # (e,) the columns that a row has


def solve(model: Model, y: Floats) -> Floats:
    """(k, rows, e) the inverse of the seen cells' covariance, times y. It is zero in the other cells."""
    (count, _, e), m, longest = y.shape, len(model.covariances), int(np.diff(model.starts).max())
    vectors = aligned((2, e, m, m, WIDTH), 0.0), aligned((count + 1, m, WIDTH), 0.0)
    kept = aligned_empty((longest, e, m, WIDTH), float), np.empty((longest, e, e)), np.empty((longest, count, e))
    covariances, result = aligned((m, e, WIDTH), 0.0), np.zeros(y.shape)
    covariances[..., :e] = model.covariances
    _solve(model._replace(covariances=covariances), Filter(*vectors, *kept, np.empty(e, int)), y, result)
    return result


def warm_up() -> None:
    ones, labels = np.ones((1, 1, 1)), np.zeros(1, int)
    accumulate(ones, ones, accumulate_back(ones, ones, ones))
    solve(
        Model(ones, ones, ones, labels, ones, labels, ones[0] > 0, np.arange(2)), times_own(ones, labels, ones[0])[None]
    )


@kernel
def _solve(model: Model, work: Filter, y: Floats, out: Floats) -> None:
    _filter_and_smooth(model, work, y, out)


@step
def _filter_and_smooth(model: Model, work: Filter, y: Floats, out: Floats) -> None:
    side = 0
    for series in range(len(model.starts) - 1):
        first, last = model.starts[series], model.starts[series + 1]
        for t in range(first, last):
            if _is_moving(model, t):
                _predict(model, t, work.covariance[side], work.covariance[1 - side])
                side = 1 - side
                for k in range(len(y)):
                    _move(model.transitions[t], work.means, k)
            count = _list_seen(model, t, work.own)
            _whiten(model, t, count, work.covariance[side], work, t - first)
            _update_means(model, t, count, y, work, t - first)
            if t + 1 < last:
                _update_covariance(work.gains[t - first], count, work.covariance[side])
        for i in range(work.means.size // WIDTH):
            lanes(work.means)[i] = 0.0
        for t in range(last - 1, first - 1, -1):
            _smooth(model, t, _list_seen(model, t, work.own), work, t - first, out)


@inlined
def _is_moving(model: Model, t: int) -> bool:
    size = 0.0
    for a in range(model.variances.shape[1]):
        size += model.variances[t, a, a]
    return size > 0


@inlined
def _list_seen(model: Model, t: int, own: Ints) -> int:
    count = 0
    for j in range(len(own)):
        if model.seen[t, j]:
            own[count], count = j, count + 1
    return count


@inlined
def _move(transition: Floats, means: Floats, k: int) -> None:
    x, m, spare = lanes(means), len(transition), len(means) - 1
    for a in range(m):
        x[spare * m + a] = x[k * m + a]
    for a in range(m):
        entry = x[spare * m] * transition[a, 0]
        for b in range(1, m):
            entry += x[spare * m + b] * transition[a, b]
        x[k * m + a] = entry


@inlined
def _predict(model: Model, t: int, old: Floats, new: Floats) -> None:
    source, target, (e, m, _, _), transition = lanes(old), lanes(new), old.shape, model.transitions[t]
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
def _whiten(model: Model, t: int, count: int, covariance: Floats, work: Filter, at: int) -> None:
    p, gain, factor, own, m = lanes(covariance), work.gains[at], work.factors[at], work.own, covariance.shape[1]
    for i in range(count):
        for j in range(i + 1):
            entry = model.noises[model.labels[t], own[i], own[j]]
            for a in model.shown:
                for b in model.shown:
                    entry += covariance[own[i], a, b, own[j]]
            for b in range(j):
                entry -= factor[i, b] * factor[j, b]
            factor[i, j] = entry * factor[j, j] if j < i else 1 / math.sqrt(max(entry, 1e-12))
        for b in range(m):
            row = zeros_like(p[0])
            for a in model.shown:
                row += p[(own[i] * m + a) * m + b]
            for j in range(i):
                row -= lanes(gain)[j * m + b] * factor[i, j]
            lanes(gain)[i * m + b] = row * factor[i, i]


@inlined
def _update_means(model: Model, t: int, count: int, y: Floats, work: Filter, at: int) -> None:
    gain, factor, own, m = lanes(work.gains[at]), work.factors[at], work.own, work.means.shape[1]
    for k in range(len(y)):
        error = work.errors[at, k]
        for i in range(count):
            entry = y[k, t, own[i]]
            for a in model.shown:
                entry -= work.means[k, a, own[i]]
            for j in range(i):
                entry -= factor[i, j] * error[j]
            error[i] = entry * factor[i, i]
        for b in range(m):
            mean = lanes(work.means)[k * m + b]
            for i in range(count):
                mean += gain[i * m + b] * error[i]
            lanes(work.means)[k * m + b] = mean


@inlined
def _update_covariance(gain: Floats, count: int, covariance: Floats) -> None:
    p, w, (e, m, _, _) = lanes(covariance), lanes(gain), covariance.shape
    for a in range(m):
        for b in range(m):
            for i in range(0, e, 2):  # two rows share each load of a gain
                other = min(i + 1, e - 1)
                first, second = p[(i * m + a) * m + b], p[(other * m + a) * m + b]
                for o in range(count):
                    row = w[o * m + b]
                    first, second = first - row * gain[o, a, i], second - row * gain[o, a, other]
                p[(i * m + a) * m + b], p[(other * m + a) * m + b] = first, second


@inlined
def _smooth(model: Model, t: int, count: int, work: Filter, at: int, out: Floats) -> None:
    """`work.means` now holds the pull of the later rows on the state."""
    gain, factor, own, m = lanes(work.gains[at]), work.factors[at], work.own, work.means.shape[1]
    for k in range(len(out)):
        error = work.errors[at, k]
        for i in range(count):
            pull = gain[i * m] * lanes(work.means)[k * m]
            for b in range(1, m):
                pull += gain[i * m + b] * lanes(work.means)[k * m + b]
            error[i] -= total(pull)
        for i in range(count - 1, -1, -1):
            out[k, t, own[i]] = weight = error[i] * factor[i, i]
            for j in range(i):
                error[j] -= factor[i, j] * weight
            for a in model.shown:
                work.means[k, a, own[i]] += weight
        _move(model.transitions[t].T, work.means, k)
