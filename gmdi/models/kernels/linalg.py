"""Small dense linear algebra, on sixteen matrices at once.

A symmetric or triangular matrix is packed: entry (i, j), j <= i, lies at `packed(i) + j`.
"""

from numpy.random import Generator

from gmdi.models.arrays import Floats
from gmdi.models.kernels.compiler import inlined, step
from gmdi.models.kernels.lanes import WIDTH, Lanes, Vector, lanes, log, maximum, sqrt, zeros_like


@inlined
def packed(i: int) -> int:
    """Where row i starts, which is also the size of a packed i x i matrix."""
    return (i * (i + 1)) >> 1


@inlined
def entry_of(i: int, j: int) -> int:
    """Where entry (i, j) of a symmetric matrix lies, on either side of the diagonal."""
    return packed(max(i, j)) + min(i, j)


@inlined
def factor(a: Lanes, n: int, rows: int) -> Vector:
    """Factor the leading n x n of A as L D L' in place, and give log det.

    The diagonal becomes 1 / D. Rows n to `rows` are right-hand sides: each h becomes inverse(L D) h.
    """
    log_det = zeros_like(a[0])
    product = log_det + 1
    for i in range(rows):
        row = packed(i)
        for j in range(1, min(i, n)):
            other, entry = packed(j), a[row + j]
            for k in range(j):
                entry -= a[row + k] * a[other + k]
            a[row + j] = entry
        pivot = a[row + i]
        for j in range(min(i, n)):
            scaled = a[row + j] * a[packed(j) + j]
            pivot -= scaled * a[row + j]
            a[row + j] = scaled
        if i >= n:
            a[row + i] = pivot
            continue
        pivot = maximum(pivot, a[row + i] * 1e-7)  # rounding must not make it negative
        a[row + i] = 1 / pivot
        product *= pivot
        if i % 3 == 2 or i == n - 1:
            log_det += log(product)
            product = zeros_like(log_det) + 1
    return log_det


@inlined
def forward_substitute(a: Lanes, n: int) -> Vector:
    """Row n of a factored matrix, h, becomes inverse(L D) h. Gives h' inverse(A) h."""
    solution, square = packed(n), zeros_like(a[0])
    for i in range(1, n):
        row, entry = packed(i), a[solution + i]
        for j in range(i):
            entry -= a[solution + j] * a[row + j]
        a[solution + i] = entry
    for i in range(n):
        scaled = a[solution + i] * a[packed(i) + i]
        square += scaled * a[solution + i]
        a[solution + i] = scaled
    return square


@inlined
def back_substitute(a: Lanes, n: int) -> None:
    """Row n of a factored matrix, y, becomes inverse(L') y."""
    solution = packed(n)
    for i in range(n - 1, 0, -1):
        row, known = packed(i), a[solution + i]
        for j in range(i):
            a[solution + j] -= a[row + j] * known


@inlined
def invert_unit(a: Lanes, n: int) -> None:
    """L becomes its inverse, in place. The diagonal, which holds 1 / D, is left alone."""
    for i in range(1, n):
        row = packed(i)
        for j in range(i):
            entry = a[row + j]
            for k in range(j + 1, i):
                entry += a[row + k] * a[packed(k) + j]
            a[row + j] = 0 - entry


@inlined
def inverse_entry(a: Lanes, n: int, i: int, j: int) -> Vector:
    """Entry (i, j), j <= i, of A's inverse, after `factor` and `invert_unit`."""
    entry = a[packed(i) + i] if i == j else a[packed(i) + i] * a[packed(i) + j]
    for k in range(i + 1, n):
        row = packed(k)
        entry += a[row + i] * a[row + j] * a[row + k]
    return entry


@step
def factor_whole(a: Lanes, n: int, rows: int) -> Vector:
    """`factor`, for callers that gain nothing from a copy of their own."""
    return factor(a, n, rows)


@step
def draw_wishart(
    factored: Floats,
    freedom: Floats,
    first: int,
    n: int,
    used: int,
    rng: Generator,
    bartlett: Floats,
    out: Floats,
    extra: float,
) -> Vector:
    """Draw Wishart(freedom, inverse(A)) into `out` from A's factors, by Bartlett's method, and give its log det.

    The draw is R'R for a lower triangle R, which is left in `bartlett`. Only R's rows from `first` count: they are the
    regressions of those coordinates on the earlier ones. Only the first `used` lanes are random. `factored` is spent.
    The first of those rows has `extra` degrees of freedom.
    """
    for i in range(first, n):
        for j in range(i):
            for lane in range(WIDTH):
                bartlett[packed(i) + j, lane] = rng.standard_normal() if lane < used else 0.0
        for lane in range(WIDTH):
            shape = (freedom[lane] - n + i + 1 + extra * (i == first)) / 2
            bartlett[packed(i) + i, lane] = 2 * (rng.standard_gamma(shape) if lane < used else shape)
    a, root, result = lanes(factored), lanes(bartlett), lanes(out)
    invert_unit(a, n)
    log_det = zeros_like(a[0])
    for i in range(n):
        diagonal = packed(i) + i
        if i >= first:
            log_det += log(root[diagonal] * a[diagonal])
            root[diagonal] = sqrt(root[diagonal])
        a[diagonal] = sqrt(a[diagonal])
    for i in range(first, n):  # root = Bartlett's triangle x inverse(L sqrt(D))
        row = packed(i)
        for k in range(i + 1):
            other = packed(k)
            entry = root[row + k] * a[other + k]
            root[row + k] = entry
            for j in range(k):
                root[row + j] += entry * a[other + j]
    for entry_index in range(packed(n)):
        result[entry_index] = 0.0
    for k in range(first, n):  # result = root' root
        row = packed(k)
        for i in range(k + 1):
            target, entry = packed(i), root[row + i]
            for j in range(i + 1):
                result[target + j] += entry * root[row + j]
    return log_det


@step
def draw_normal(system: Floats, n: int, used: int, rng: Generator, noise: Floats) -> None:
    """From a precision A with h in row n, draw N(inverse(A) h, inverse(A)) into that row, in the first `used` lanes."""
    a = lanes(system)
    a[packed(n) + n] = 0.0
    factor_whole(a, n, n + 1)
    for i in range(n):
        for lane in range(WIDTH):
            noise[0, lane] = rng.standard_normal() if lane < used else 0.0
        a[packed(n) + i] += lanes(noise)[0] * sqrt(a[packed(i) + i])
    back_substitute(a, n)
