"""Small dense linear algebra, on sixteen matrices at once.

A symmetric or triangular matrix is packed: entry (i, j), j <= i, lies at `packed(i) + j`. A matrix A is factored in
place as L D L', where L has a unit diagonal. L's entries then lie below the diagonal, and 1 / D lies on it. A
right-hand side of an n x n system is kept after the matrix, as its row n.
"""

from numpy.random import Generator

from gmdi.models.arrays import Floats
from gmdi.models.kernels.compiler import inlined, step
from gmdi.models.kernels.lanes import WIDTH, Lanes, Vector, lanes, log, maximum, sqrt, zeros_like

LEAST_PIVOT = 1e-7  # as a share of its diagonal entry, since rounding in single precision could make it negative
PIVOTS_PER_LOG = 3  # a logarithm is slow, and the product of so many pivots still fits single precision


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
    """Factor the leading n x n of A, and give its log determinant.

    Rows n to `rows` are right-hand sides: each h becomes inverse(L D) h, and its diagonal loses h' inverse(A) h.
    """
    log_det = zeros_like(a[0])
    pivots = log_det + 1  # the product of those that are not yet in `log_det`
    for i in range(rows):
        row_i = packed(i)
        for j in range(1, min(i, n)):  # the row of L D
            row_j = packed(j)
            entry = a[row_i + j]
            for k in range(j):
                entry -= a[row_i + k] * a[row_j + k]
            a[row_i + j] = entry
        pivot = a[row_i + i]
        for j in range(min(i, n)):  # and from it the row of L
            scaled = a[row_i + j] * a[packed(j) + j]
            pivot -= scaled * a[row_i + j]
            a[row_i + j] = scaled
        if i >= n:
            a[row_i + i] = pivot
            continue
        pivot = maximum(pivot, a[row_i + i] * LEAST_PIVOT)
        a[row_i + i] = 1 / pivot
        pivots *= pivot
        if i % PIVOTS_PER_LOG == PIVOTS_PER_LOG - 1 or i == n - 1:
            log_det += log(pivots)
            pivots = zeros_like(log_det) + 1
    return log_det


@step
def factor_whole(a: Lanes, n: int, rows: int) -> Vector:
    """`factor` as a call, for callers that gain nothing from an inlined copy."""
    return factor(a, n, rows)


@inlined
def forward_substitute(a: Lanes, n: int) -> Vector:
    """Row n of a factored matrix, h, becomes inverse(L D) h. Gives h' inverse(A) h."""
    solution = packed(n)
    for i in range(1, n):
        row_i = packed(i)
        entry = a[solution + i]
        for j in range(i):
            entry -= a[solution + j] * a[row_i + j]
        a[solution + i] = entry
    square = zeros_like(a[0])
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
        row_i = packed(i)
        solved = a[solution + i]
        for j in range(i):
            a[solution + j] -= a[row_i + j] * solved


@inlined
def invert_unit(a: Lanes, n: int) -> None:
    """L becomes its inverse, in place. The diagonal, which holds 1 / D, is left alone."""
    for i in range(1, n):
        row_i = packed(i)
        for j in range(i):
            entry = a[row_i + j]
            for k in range(j + 1, i):
                entry += a[row_i + k] * a[packed(k) + j]
            a[row_i + j] = 0 - entry  # a vector has no unary minus


@inlined
def inverse_entry(a: Lanes, n: int, i: int, j: int) -> Vector:
    """Entry (i, j), j <= i, of A's inverse, after `factor` and `invert_unit`."""
    entry = a[packed(i) + i] if i == j else a[packed(i) + i] * a[packed(i) + j]
    for k in range(i + 1, n):
        row_k = packed(k)
        entry += a[row_k + i] * a[row_k + j] * a[row_k + k]
    return entry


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
) -> Vector:
    """Draw Wishart(freedom, inverse(A)) into `out` from A's factors, by Bartlett's method, and give its log det.

    The draw is R'R for a lower triangle R, which is left in `bartlett`. Only R's rows from `first` count: they are the
    regressions of those coordinates on the earlier ones.
    Only the first `used` lanes are random. `factored` is spent.
    """
    for i in range(first, n):  # Bartlett's triangle: normals, with chi-squares on the diagonal
        for j in range(i):
            for lane in range(WIDTH):
                bartlett[packed(i) + j, lane] = rng.standard_normal() if lane < used else 0.0
        for lane in range(WIDTH):
            shape = (freedom[lane] - n + i + 1) / 2
            bartlett[packed(i) + i, lane] = 2 * (rng.standard_gamma(shape) if lane < used else shape)

    a = lanes(factored)
    root = lanes(bartlett)
    invert_unit(a, n)
    log_det = zeros_like(a[0])
    for i in range(n):
        diagonal = packed(i) + i
        if i >= first:
            log_det += log(root[diagonal] * a[diagonal])
            root[diagonal] = sqrt(root[diagonal])
        a[diagonal] = sqrt(a[diagonal])

    for i in range(first, n):  # root = Bartlett's triangle x inverse(L sqrt(D))
        row_i = packed(i)
        for k in range(i + 1):
            row_k = packed(k)
            entry = root[row_i + k] * a[row_k + k]
            root[row_i + k] = entry
            for j in range(k):
                root[row_i + j] += entry * a[row_k + j]

    drawn = lanes(out)
    for index in range(packed(n)):
        drawn[index] = 0.0
    for k in range(first, n):  # drawn = root' root
        row_k = packed(k)
        for i in range(k + 1):
            row_i = packed(i)
            entry = root[row_k + i]
            for j in range(i + 1):
                drawn[row_i + j] += entry * root[row_k + j]
    return log_det


@step
def draw_normal(system: Floats, n: int, used: int, rng: Generator, noise: Floats) -> None:
    """From a precision A with h in row n, draw N(inverse(A) h, inverse(A)) into that row, in the first `used` lanes."""
    a = lanes(system)
    a[packed(n) + n] = 0.0
    factor_whole(a, n, n + 1)
    for i in range(n):  # noise of variance 1 / D, which back substitution gives the covariance inverse(A)
        for lane in range(WIDTH):
            noise[0, lane] = rng.standard_normal() if lane < used else 0.0
        a[packed(n) + i] += lanes(noise)[0] * sqrt(a[packed(i) + i])
    back_substitute(a, n)
