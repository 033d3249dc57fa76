"""Convex forms as sums of squares:  x'Qx = sum_k d_k y_k^2,  with new variables y_k = l_k'x.

Tangents of single squares close in on such a form in a few rounds, and need neither bounds nor branching.
The squares are rounded, so they are chosen to lie below the form. Where that cannot be done, as for a form
that is singular but for rounding, their shortfall stays in the function.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from bnbqcqp.certify.squares import Squares, squares_below
from bnbqcqp.presolve.convexity import ProductGraph
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.support.arrays import Flags, Floats, Ints
from bnbqcqp.support.clock import Clock
from bnbqcqp.tighten.lifting import is_binary

# A shortfall becomes a constant if all over the box it is below this share of the form's terms at size 1.
NEGLIGIBLE_SHORTFALL = 1e-9
# Up to this many products of binary variables are kept beside the squares, as their envelopes are strong.
BINARY_PRODUCTS = 3000


@dataclass(frozen=True)
class Form:
    """The terms `members` of function `row`, times `sign`, are at least the squares less their shortfall."""

    row: int
    members: Ints
    variables: Ints
    sign: float
    squares: Squares
    charge: float | None  # a bound on the shortfall over the box, if that is negligible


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
        weights, factors, shortfall = form.squares
        for weight, (support, factor) in zip(weights, factors, strict=True):
            y = self.variable(form.variables[support], factor)
            self.terms.append((row, y, y, sign * weight))
        if form.charge is not None:
            self.terms.append((row, ONE, ONE, -sign * form.charge))
        else:
            self.terms += [(row, j, j, -sign * e) for j, e in zip(form.variables, shortfall, strict=True)]


def with_squares(problem: Problem, clock: Clock) -> tuple[Problem, Quadratics]:
    """A problem, equivalent up to rounding, with further variables and rows at the end, and their values."""
    functions = Quadratics.stack([problem.objective, problem.rows])
    is_square = (functions.first == functions.second)[functions.first != ONE]
    if not 1 < np.count_nonzero(is_square) < len(is_square):
        return problem, Quadratics.zeros(0)
    capped = np.append(True, problem.row_upper < np.inf)
    floored = np.append(False, problem.row_lower > -np.inf)
    forms = list(_convex_forms(functions, capped, floored, np.maximum(-problem.lower, problem.upper), clock))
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


def _convex_forms(
    functions: Quadratics, capped: Flags, floored: Flags, reach: Floats, clock: Clock
) -> Iterator[Form]:
    """The blocks of each function that are convex on a side that is bounded."""
    graph = ProductGraph.of(functions, capped | floored)
    signs, sizes = graph.signs(), np.bincount(graph.block)[graph.block]
    wanted = (sizes > 1) & np.where(signs > 0, capped[graph.function], (signs < 0) & floored[graph.function])
    if not wanted.any():
        return
    for vertices, terms in zip(_grouped(graph.block), _grouped(graph.block[graph.ends[0]]), strict=True):
        first = vertices[0]
        if not wanted[first] or clock.expired():
            continue
        variables, members = graph.variable[vertices], graph.terms[terms]
        left, right = np.searchsorted(vertices, graph.ends[:, terms])
        if squares := squares_below(
            len(vertices), left, right, signs[first] * functions.coefficient[members]
        ):
            short = squares.shortfall > 0
            charge = float(squares.shortfall[short] @ reach[variables[short]] ** 2)
            size = np.abs(graph.diagonal[vertices]) @ np.minimum(reach[variables], 1.0) ** 2 / len(vertices)
            head = int(graph.function[first]), members, variables, float(signs[first])
            yield Form(*head, squares, charge if charge <= NEGLIGIBLE_SHORTFALL * size else None)


def _grouped(labels: Ints) -> list[Ints]:
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
