"""The Newton system of one iteration, with ~ for the scaled space:

ds = A dx + primal,    A' dz = -dual,    ds~ + dz~ = q,    ds = 0 on the equations.
"""

import math
from typing import NamedTuple

import numpy as np

from bnbqcqp.backends.cones import Cones, find_scaling, transform
from bnbqcqp.backends.dense_sdp import schur
from bnbqcqp.backends.dense_sdp.layout import Layout, Products, Rows
from bnbqcqp.backends.lapack import LOWER, NO, TRANSPOSE, dgemm, dgemv, dsyr2k, dtrsv
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.jit import kernel, vectorised_kernel

MOST_REFINEMENTS = 12
# A direction is good enough when its error is this share of the residual that it removes.
REFINED = 1e-3
LEAST_RESIDUAL = 1e-15


class Direction(NamedTuple):
    x: Floats
    z: Floats
    scaled_z: Floats


class Factors(NamedTuple):
    main: Floats
    reduced: Floats
    equations: Floats


@kernel
def multiply_products(products: Products, x: Floats, block: Floats) -> None:
    forms = products.forms
    count, n = forms.shape
    partners = np.empty((count, n))
    partners.fill(0.0)
    for k in range(len(products.value)):
        weight, a, b = products.value[k] * x[products.variable[k]], products.first[k], products.second[k]
        for j in range(n):
            partners[a, j] += weight * forms[b, j]
    dsyr2k((LOWER, NO, n, count, 1.0, forms, n, partners, n, 0.0, block, n))
    for i in range(n):
        for j in range(i):
            block[i * n + j] = block[j * n + i]


@vectorised_kernel
def add_products_transposed(products: Products, block: Floats, result: Floats) -> None:
    forms = products.forms
    count, n = forms.shape
    images = np.empty((count, n))
    dgemm((NO, NO, n, count, n, 2.0, block, n, forms, n, 0.0, images, n))
    for k in range(len(products.value)):
        total, a, b = 0.0, products.first[k], products.second[k]
        for j in range(n):
            total += images[a, j] * forms[b, j]
        result[products.variable[k]] += products.value[k] * total


@kernel
def multiply(rows: Rows, x: Floats, length: int) -> Floats:
    result = np.empty(length)
    for row in range(len(rows.place)):
        total = 0.0
        for k in range(np.uint64(rows.starts[row]), np.uint64(rows.starts[row + 1])):
            total += rows.value[k] * x[np.uint64(rows.variable[k])]
        result[rows.place[row]] = result[rows.mirror[row]] = total
    if len(rows.products.value):
        multiply_products(rows.products, x, result[length - rows.products.forms.shape[1] ** 2 :])
    return result


@kernel
def add_transposed(rows: Rows, z: Floats, result: Floats) -> None:
    for row in range(len(rows.place)):
        weight = z[rows.place[row]] * (1.0 if rows.place[row] == rows.mirror[row] else 2.0)
        for k in range(np.uint64(rows.starts[row]), np.uint64(rows.starts[row + 1])):
            result[np.uint64(rows.variable[k])] += weight * rows.value[k]
    if len(rows.products.value):
        add_products_transposed(rows.products, z[len(z) - rows.products.forms.shape[1] ** 2 :], result)


@kernel
def back_substitute(rows: Rows, factors: Factors, scaling: Floats, x: Floats, y: Floats) -> None:
    """Overwrite (x, y) with the (dx, dy) for which A'HA dx - E'dy = x and E dx = -y."""
    count, size = factors.reduced.shape
    if size == 0:
        return
    for row in range(count):
        for k in range(rows.starts[row], rows.starts[row + 1]):
            x[rows.variable[k]] -= scaling[row] * scaling[row] * y[row] * rows.value[k]
    dtrsv((LOWER, NO, NO, size, factors.main, size, x, 1))
    if count:
        dgemv((TRANSPOSE, size, count, -1.0, factors.reduced, size, x, 1, -1.0, y, 1))
        dtrsv((LOWER, NO, NO, count, factors.equations, count, y, 1))
        dtrsv((LOWER, TRANSPOSE, NO, count, factors.equations, count, y, 1))
        dgemv((NO, size, count, 1.0, factors.reduced, size, y, 1, 1.0, x, 1))
    dtrsv((LOWER, TRANSPOSE, NO, size, factors.main, size, x, 1))


@kernel
def refine(
    cones: Cones, rows: Rows, factors: Factors, scaling: Floats, step: Direction, errors: Floats, goal: float
) -> None:
    """Correct a direction until `errors`, those of A'dz and then those of the equations, fall below `goal`.

    Corrections are added to dz itself, so rounding costs centrality and not feasibility.
    """
    size, length, zeros = len(step.x), len(step.z), cones.zeros
    before = np.inf
    for _ in range(MOST_REFINEMENTS):
        change, after = np.empty(size + zeros), np.empty(size + zeros)
        for i in range(size + zeros):
            change[i] = after[i] = errors[i]
        back_substitute(rows, factors, scaling, change, change[size:])
        ds = multiply(rows, change, length)
        scaled = transform(cones, scaling, ds, np.bool_(False))
        dz = transform(cones, scaling, scaled, np.bool_(True))
        for i in range(length):
            dz[i] = change[size + i] if i < zeros else -dz[i]
        add_transposed(rows, dz, after)
        for i in range(zeros):
            after[size + i] += ds[i]
        error = 0.0
        for i in range(size + zeros):
            error += after[i] * after[i]
        error = math.sqrt(error)
        if not error < before:
            return
        for i in range(size):
            step.x[i] += change[i]
        for i in range(length):
            step.z[i] += dz[i]
            step.scaled_z[i] -= scaled[i]
        if error <= goal or error > 0.9 * before:
            return
        errors, before = after, error


class NewtonSystem:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        size, zeros, length = len(layout.cost), layout.cones.zeros, len(layout.offset)
        self.scaling, self.centre = np.ones(length), np.zeros(length)
        self._schur, self._complement = np.empty((size, size)), np.empty((zeros, zeros))
        self._factors = Factors(np.empty((size, size)), np.empty((zeros, size)), np.empty((zeros, zeros)))
        self._shift = schur.SMALLEST_SHIFT

    def factor(self, s: Floats, z: Floats) -> bool:
        cones, rows, matrix, factors = self.layout.cones, self.layout.rows, self._schur, self._factors
        if not find_scaling(cones, s, z, self.scaling, self.centre):
            return False
        matrix.fill(0.0)
        schur.add_linear_rows(rows, 0, cones.start[0], self.scaling, matrix)
        schur.add_blocks(cones, self.layout.entries, self.scaling, matrix)
        if len(rows.products.value):
            schur.add_products(rows.products, self.scaling[cones.start[-2] :], matrix)
        self._shift = schur.cholesky(matrix, factors.main, self._shift)
        if self._shift == math.inf or not cones.zeros:
            return self._shift < math.inf
        schur.reduce_equations(rows, factors.main, factors.reduced, self._complement)
        return schur.cholesky(self._complement, factors.equations, schur.SMALLEST_SHIFT) < math.inf

    def solve(self, primal: Floats, scaled_primal: Floats, dual: Floats, q: Floats) -> Direction:
        cones, rows = self.layout.cones, self.layout.rows
        scaled = q - scaled_primal
        scaled[: cones.zeros] = 0.0
        step = Direction(np.zeros(len(dual)), transform(cones, self.scaling, scaled, True), scaled)
        errors = np.concatenate([dual, primal[: cones.zeros]])
        goal = max(REFINED * math.sqrt(errors @ errors), LEAST_RESIDUAL)
        add_transposed(rows, step.z, errors)
        refine(cones, rows, self._factors, self.scaling, step, errors, goal)
        return step
