"""Convex forms as sums of squares:  x'Qx = sum_k d_k y_k^2,  with new variables y_k = l_k'x.

Tangents of single squares close in on such a form in a few rounds, and need neither bounds nor branching.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bnbqcqp.certify.tolerances import CANCELLATION
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.clock import Clock
from bnbqcqp.tighten.lifting import is_binary

LARGEST_FORM = 600
MOST_FORMS = 5000
# Up to this many products of binary variables are kept beside the squares, as their envelopes are strong.
BINARY_PRODUCTS = 3000


@dataclass(frozen=True)
class Form:
    """The terms `members` of function `row` equal sign * sum_k weights[k] (factors[k] @ x[variables])^2."""

    row: int
    members: Ints
    variables: Ints
    sign: float
    weights: Floats
    factors: Floats


@dataclass
class _Builder:
    """Terms of new and old functions, and the variables y."""

    size: int
    count: int
    terms: list[tuple[int, int, int, float]] = field(default_factory=list)
    upper: list[float] = field(default_factory=list)
    known: dict[tuple[bytes, bytes], int] = field(default_factory=dict)
    definitions: list[tuple[int, int, int, float]] = field(default_factory=list)

    def new_row(self, upper: float) -> int:
        """A row between 0 and `upper`."""
        self.upper.append(upper)
        return self.count + len(self.upper) - 1

    def variable(self, variables: Ints, factor: Floats) -> int:
        variables, factor = variables[factor != 0], factor[factor != 0]
        if len(variables) == 1:
            return int(variables[0])
        key = (variables.tobytes(), factor.tobytes())
        if key not in self.known:
            index, row = len(self.known), self.new_row(0.0)
            self.known[key] = self.size + index
            self.terms.append((row, ONE, self.size + index, -1.0))
            for j, value in zip(variables.tolist(), factor.tolist(), strict=True):
                self.terms.append((row, ONE, j, value))
                self.definitions.append((index, ONE, j, value))
        return self.known[key]

    def add_squares(self, row: int, form: Form, sign: float) -> None:
        for weight, factor in zip(form.weights, form.factors, strict=True):
            y = self.variable(form.variables, factor)
            self.terms.append((row, y, y, sign * weight))


def with_squares(problem: Problem, clock: Clock) -> tuple[Problem, Quadratics]:
    """An equivalent problem with further variables and rows at the end, and those variables' values."""
    functions = Quadratics.stack([problem.objective, problem.rows])
    capped = np.append(True, problem.row_upper < np.inf)
    floored = np.append(False, problem.row_lower > -np.inf)
    forms = list(_convex_forms(functions, problem.size, capped, floored, clock))
    if not forms:
        return problem, Quadratics.zeros(0)
    keys = functions.first * problem.size + functions.second
    movable = np.zeros(len(keys), dtype=bool)
    binary = is_binary(problem)
    for form in forms:
        wanted = binary[form.variables].all() and len(form.members) <= BINARY_PRODUCTS
        movable[form.members] = not wanted and capped[form.row] != floored[form.row]
    shared = np.isin(keys, keys[~movable & (functions.first != ONE)])
    builder, kept = _Builder(problem.size, functions.count), np.ones(len(keys), dtype=bool)
    for form in forms:
        if not shared[form.members].all():
            kept[form.members] = False
            builder.add_squares(form.row, form, form.sign)
            continue
        # The products have columns anyway, so they stay, and a row ties them to the squares.
        link = builder.new_row(np.inf)
        builder.add_squares(link, form, -1.0)
        for t in form.members:
            builder.terms.append(
                (link, functions.first[t], functions.second[t], form.sign * functions.coefficient[t])
            )
    return _assemble(problem, functions, kept, builder), _quadratics(len(builder.known), builder.definitions)


def _quadratics(count: int, terms: list[tuple[int, int, int, float]]) -> Quadratics:
    return Quadratics.from_terms(count, *np.array(terms).reshape(-1, 4).T)


def _assemble(problem: Problem, functions: Quadratics, kept: Flags, builder: _Builder) -> Problem:
    old = (functions.row, functions.first, functions.second, functions.coefficient)
    new = np.array(builder.terms).T
    count = functions.count + len(builder.upper)
    merged = Quadratics.from_terms(count, *(np.append(a[kept], b) for a, b in zip(old, new, strict=True)))
    free = np.full(len(builder.known), np.inf)
    return Problem(
        lower=np.append(problem.lower, -free),
        upper=np.append(problem.upper, free),
        integer=np.append(problem.integer, np.zeros(len(free), dtype=bool)),
        objective=merged.take([0]),
        rows=merged.take(np.arange(1, count)),
        row_lower=np.append(problem.row_lower, np.zeros(len(builder.upper))),
        row_upper=np.append(problem.row_upper, builder.upper),
        psd=problem.psd,
    )


def _convex_forms(
    functions: Quadratics, size: int, capped: Flags, floored: Flags, clock: Clock
) -> Iterator[Form]:
    """The connected parts of each function that are convex on a side that is bounded."""
    terms = np.flatnonzero(functions.first != ONE)
    row, first, second = functions.row[terms], functions.first[terms], functions.second[terms]
    if not (first == second).any():
        return
    nodes, ends = np.unique(np.append(row * size + first, row * size + second), return_inverse=True)
    left, right = ends.reshape(2, -1)
    graph = sparse.coo_array((np.ones(len(terms)), (left, right)), shape=(len(nodes), len(nodes)))
    count, labels = connected_components(graph, directed=False)
    label = labels[left]
    # A definite part has a square of one sign for each of its variables.
    signs = np.bincount(label, np.sign(functions.coefficient[terms]) * (first == second), count)
    sizes = np.bincount(labels)
    order = np.argsort(label, kind="stable")
    starts = np.searchsorted(label[order], np.arange(count + 1))
    for part in np.flatnonzero((np.abs(signs) == sizes) & (sizes > 1) & (sizes <= LARGEST_FORM))[:MOST_FORMS]:
        members, sign = terms[order[starts[part] : starts[part + 1]]], float(np.sign(signs[part]))
        if clock.expired():
            return
        owner = int(functions.row[members[0]])
        if (capped if sign > 0 else floored)[owner]:
            variables, places = np.unique(
                [functions.first[members], functions.second[members]], return_inverse=True
            )
            matrix = np.zeros((len(variables), len(variables)))
            matrix[tuple(places.reshape(2, -1))] = sign * functions.coefficient[members] / 2
            if factored := factorise(matrix + matrix.T):
                yield Form(owner, members, variables, sign, *factored)


def factorise(matrix: Floats) -> tuple[Floats, Floats] | None:
    """Pivoted LDL' of a matrix with a positive diagonal: the weights and the rows of L', if it is PSD.

    They reproduce each entry Q_ij to the share CANCELLATION of sqrt(Q_ii Q_jj), in any units.
    """
    rest, scale = matrix.copy(), np.sqrt(np.diag(matrix))
    weights, factors = [], []
    while (open_pivots := np.diag(rest) * (np.diag(rest) > CANCELLATION * scale**2)).any():
        pivot = int(np.argmax(open_pivots))
        column = np.where(np.abs(rest[pivot]) > CANCELLATION / 10 * scale * scale[pivot], rest[pivot], 0.0)
        weights.append(column[pivot])
        factors.append(column / column[pivot])
        rest -= np.outer(column, factors[-1])
    if not (np.abs(rest) <= CANCELLATION * np.outer(scale, scale)).all():
        return None
    return np.array(weights), np.array(factors)
