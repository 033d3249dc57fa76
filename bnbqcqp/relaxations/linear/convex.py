"""Convex forms as sums of squares:  x'Qx = sum_k d_k y_k^2,  with new variables y_k = l_k'x.

Tangents of single squares close in on such a form in a few rounds, and need neither bounds nor branching.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from bnbqcqp.certify.semidefinite import any_in_component, misses, pivoted_squares
from bnbqcqp.certify.tolerances import CANCELLATION, ROUNDING
from bnbqcqp.presolve.convexity import ProductGraph
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.clock import Clock
from bnbqcqp.tighten.lifting import is_binary

# Pivoting finds the rank of a form, and a sparse factorisation keeps its zeros. The first is for forms up to
# this size, and for those up to the second size that hold this share of their possible products.
SMALL_FORM, LARGEST_PIVOTED, DENSE_SHARE = 50, 600, 0.1
# Up to this many products of binary variables are kept beside the squares, as their envelopes are strong.
BINARY_PRODUCTS = 3000


@dataclass(frozen=True)
class Form:
    """The terms `members` of function `row` equal sign * sum_k weights[k] (factors[k] @ x[supports[k]])^2."""

    row: int
    members: Ints
    variables: Ints
    sign: float
    weights: Floats
    supports: list[Ints]
    factors: list[Floats]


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
        for weight, support, factor in zip(form.weights, form.supports, form.factors, strict=True):
            y = self.variable(support, factor)
            self.terms.append((row, y, y, sign * weight))


def with_squares(problem: Problem, clock: Clock) -> tuple[Problem, Quadratics]:
    """An equivalent problem with further variables and rows at the end, and those variables' values."""
    functions = Quadratics.stack([problem.objective, problem.rows])
    capped = np.append(True, problem.row_upper < np.inf)
    floored = np.append(False, problem.row_lower > -np.inf)
    forms = list(_convex_forms(functions, capped, floored, clock))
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
        if clock.expired():
            break
        if not shared[form.members].all():
            kept[form.members] = False
            builder.add_squares(form.row, form, form.sign)
            continue
        # The products have columns anyway, so they stay, and a row links them to the squares.
        link = builder.new_row(np.inf)
        builder.add_squares(link, form, -1.0)
        for t in form.members:
            builder.terms.append(
                (link, functions.first[t], functions.second[t], form.sign * functions.coefficient[t])
            )
    if not builder.terms:
        return problem, Quadratics.zeros(0)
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


def _convex_forms(functions: Quadratics, capped: Flags, floored: Flags, clock: Clock) -> Iterator[Form]:
    """The blocks of each function that are convex on a side that is bounded."""
    graph = ProductGraph.of(functions, capped | floored)
    signs, sizes = graph.signs(), np.bincount(graph.block)[graph.block]
    wanted = (sizes > 1) & np.where(signs > 0, capped[graph.function], (signs < 0) & floored[graph.function])
    if not wanted.any():
        return
    of_term = graph.block[graph.ends[0]]
    is_dense = np.bincount(of_term)[graph.block] >= DENSE_SHARE * sizes**2 / 2
    is_pivoted = (sizes <= SMALL_FORM) | (is_dense & (sizes <= LARGEST_PIVOTED))
    is_factored, root = _sparse_roots(graph, wanted & ~is_pivoted, clock)
    for vertices, terms in zip(_grouped(graph.block), _grouped(of_term), strict=True):
        first = vertices[0]
        if clock.expired():
            return
        variables, members = graph.variable[vertices], graph.terms[terms]
        head = int(graph.function[first]), members, variables, float(signs[first])
        if is_factored[first]:
            yield Form(*head, *_squares(graph, root, vertices))
        elif wanted[first] and is_pivoted[first]:
            matrix = np.zeros((len(vertices), len(vertices)))
            matrix[*np.searchsorted(vertices, graph.ends[:, terms])] = (
                signs[first] * functions.coefficient[members] / 2
            )
            if factored := pivoted_squares(matrix + matrix.T):
                yield Form(*head, factored[0], [variables] * len(factored[0]), list(factored[1]))


def _grouped(labels: Ints) -> list[Ints]:
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def _sparse_roots(graph: ProductGraph, wanted: Flags, clock: Clock) -> tuple[Flags, sparse.csr_array]:
    """As exact as `pivoted_squares`. A singular block needs its diagonal raised by the rounding error."""
    passed, root = graph.roots(wanted, clock.time_limit, shift=0.0)
    if (wanted & ~passed).any():
        singular, more = graph.roots(wanted & ~passed, clock.time_limit, shift=ROUNDING)
        passed, root = passed | singular, root + more
    values = (graph.signs() * passed)[graph.ends[0]] * graph.functions.coefficient[graph.terms] / 2
    half = sparse.csr_array((values, tuple(graph.ends)), shape=root.shape)
    is_off = misses(root, half + half.T, np.abs(graph.diagonal)) > CANCELLATION
    return passed & ~any_in_component(graph.block, is_off), root


def _squares(
    graph: ProductGraph, root: sparse.csr_array, vertices: Ints
) -> tuple[Floats, list[Ints], list[Floats]]:
    """The rows of the root, each scaled to a largest entry of 1. Those that are mere rounding leave."""
    weights, supports, factors = [], [], []
    for k in vertices:
        entries = slice(root.indptr[k], root.indptr[k + 1])
        columns, values = root.indices[entries], root.data[entries]
        if (values**2 > CANCELLATION * np.abs(graph.diagonal[columns])).any():
            largest = values[np.argmax(np.abs(values))]
            weights.append(largest**2)
            supports.append(graph.variable[columns])
            factors.append(values / largest)
    return np.array(weights), supports, factors
