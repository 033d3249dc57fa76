"""Conic programs with known properties."""

import numpy as np
from scipy import sparse

from bnbqcqp.backends.conic import ConicProgram, off_diagonal


def interior_point(rng, zeros, nonnegatives, psd, dual):
    parts = [rng.normal(size=zeros) * dual, rng.uniform(0.1, 1, nonnegatives)]
    for size in psd:
        root = rng.normal(size=(size, size))
        parts.append((root @ root.T + np.eye(size))[np.tril_indices(size)] * (1 + dual * off_diagonal(size)))
    return np.concatenate(parts)


def random_program(seed, size, zeros, nonnegatives, psd, density=0.5):
    """Strictly feasible on both sides."""
    rng = np.random.default_rng(seed)
    s, z = (interior_point(rng, zeros, nonnegatives, psd, dual) for dual in (False, True))
    matrix = rng.normal(size=(len(s), size)) * (rng.random((len(s), size)) < density)
    offset = s - matrix @ rng.normal(size=size)
    return ConicProgram(matrix.T @ z, sparse.csr_array(matrix), offset, zeros, nonnegatives, tuple(psd))


def gradient_descent(steps):
    """The worst case of f(x_N) - f* over (Gram matrix, values), negated. Unit steps give -1 / (4N + 2)."""
    count, size = len(steps) + 1, len(steps) + 2
    basis, values = np.eye(size), np.vstack([np.eye(count), np.zeros(count)])
    g, x = [*basis[1:], np.zeros(size)], [basis[0]]
    for k, step in enumerate(steps):
        x.append(x[-1] - step * g[k])
    x.append(np.zeros(size))
    triangle = np.tril_indices(size)

    def product(a, b):
        return (np.outer(a, b) + np.outer(b, a))[triangle] * (1 + off_diagonal(size)) / 2

    rows = [np.r_[-product(x[0], x[0]), np.zeros(count)]]
    for i, j in np.argwhere(1 - np.eye(count + 1)):
        gram = product(g[j], x[i] - x[j]) + product(g[i] - g[j], g[i] - g[j]) / 2
        rows.append(np.r_[-gram, values[i] - values[j]])
    entries = len(triangle[0])
    matrix = sparse.vstack([sparse.csr_array(np.array(rows)), sparse.eye_array(entries, entries + count)])
    cost, offset = np.r_[np.zeros(entries), -values[-2]], np.eye(1, matrix.shape[0])[0]
    return ConicProgram(cost, sparse.csr_array(matrix), offset, 0, len(rows), (size,))


def gradient_descent_multipliers(steps):
    """The dual of `gradient_descent`, whose value has the other sign."""
    primal = gradient_descent(steps)
    count, (size,) = primal.nonnegatives, primal.psd
    entries, columns = size * (size + 1) // 2, sparse.csr_array(primal.matrix[:count].T)
    slack = sparse.diags_array(-1 / (1 + off_diagonal(size))) @ columns[:entries]
    matrix = sparse.csr_array(sparse.vstack([columns[entries:], sparse.eye_array(count), slack]))
    offset = np.r_[-primal.cost[entries:], np.zeros(count + entries)]
    return ConicProgram(primal.offset[:count], matrix, offset, len(steps) + 1, count, (size,))
