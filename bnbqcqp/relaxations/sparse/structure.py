"""How the sparse relaxation treats each quadratic term. The workers share this and never write to it.

A block of a function (see presolve.convexity) that is convex on its only bounded side stays as it is, and
so does a row that is a second-order cone. Every other product is lifted: it becomes a variable of its own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bnbqcqp.certify.lagrangian import ConeForms, Table
from bnbqcqp.certify.semidefinite import Sparsity
from bnbqcqp.presolve.convexity import ProductGraph
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.relaxations.linear.cones import find_cone_rows
from bnbqcqp.relaxations.sparse.chordal import ChordalGraph
from bnbqcqp.support.arrays import Flags, Ints
from bnbqcqp.tighten.lifting import lift


@dataclass(frozen=True, eq=False)
class Split:
    """Which vertices of the product graph are lifted, and which stay convex. The rest belong to cones."""

    problem: Problem
    graph: ProductGraph
    lifted: Flags
    convex: Flags
    root: sparse.csr_array  # a convex block is +-|root x|^2 on its vertices
    cones: ConeForms
    cone_rows: Ints

    @staticmethod
    def of(problem: Problem) -> "Split":
        functions = Quadratics.stack([problem.objective, problem.rows])
        capped = np.append(True, problem.row_upper < np.inf)
        floored = np.append(False, problem.row_lower > -np.inf)
        graph = ProductGraph.of(functions, capped | floored)
        convex, root = graph.roots(graph.signs() * (1 * capped - floored)[graph.function] > 0)
        is_open = np.bincount(graph.function, ~convex, functions.count) > 0
        # A cone has exactly one product that pulls against its side.
        pulls = (functions.first != ONE) & ((functions.coefficient < 0) == capped[functions.row])
        cones, rows = _cones(
            problem, is_open & (capped != floored) & (functions.sum_by_row(1.0 * pulls) == 1)
        )
        in_cone = (np.bincount(1 + rows, minlength=functions.count) > 0)[graph.function]
        return Split(problem, graph, ~convex & ~in_cone, convex & ~in_cone, root, cones, rows)

    @property
    def is_convex(self) -> bool:
        return not (self.lifted.any() or self.problem.integer.any())

    @cached_property
    def variables(self) -> Ints:
        """The lifted variables."""
        return np.unique(self.graph.variable[self.lifted])

    @cached_property
    def edges(self) -> tuple[Ints, Ints]:
        """The lifted products of two different variables, as positions in `variables`."""
        left, right = self.graph.ends
        ends = self.graph.variable[self.graph.ends[:, self.lifted[left] & (left != right)]]
        first, second = np.searchsorted(self.variables, ends)
        return np.divmod(np.unique(first * len(self.variables) + second), max(len(self.variables), 1))

    def with_shared_blocks(self, coupled: bool) -> "Split":
        """Also lift the convex blocks whose variables are mostly lifted, which ties them to the other terms.

        Unless `coupled`, only single squares are, so that no edge is added.
        """
        graph = self.graph
        sizes = np.bincount(graph.block)[graph.block]
        shared = np.bincount(graph.block, np.isin(graph.variable, self.variables))[graph.block]
        moved = self.convex & (2 * shared > sizes) & (coupled | (sizes == 1))
        return Split(
            self.problem,
            graph,
            self.lifted | moved,
            self.convex & ~moved,
            self.root,
            self.cones,
            self.cone_rows,
        )

    def coupled_convex_variables(self) -> int:
        """How many variables lie in cones, or in convex blocks that multiply them with others."""
        graph = self.graph
        is_coupled = self.convex & (np.bincount(graph.block)[graph.block] > 1)
        return len(np.unique(graph.variable[is_coupled | np.isin(graph.function, 1 + self.cone_rows)]))


class SparseStructure:
    """The relaxation's columns are 1, the variables, the lifted squares, and the lifted `pairs`.

    The table's columns, the monomials, are 1, the variables, all squares, and the products of the sparsity.
    """

    def __init__(self, split: Split, chordal: ChordalGraph, sparsity: Sparsity) -> None:
        self.split, self.chordal, self.problem = split, chordal, split.problem
        problem, graph, self.variables = split.problem, split.graph, split.variables
        functions, size = graph.functions, problem.size
        products = sparsity.first * size + sparsity.second
        kept = np.append(np.flatnonzero(functions.first == ONE), graph.terms)
        first, second = functions.first[kept], functions.second[kept]
        monomial = np.where(
            first == second, 1 + size + first, 1 + 2 * size + np.searchsorted(products, first * size + second)
        )
        monomial = np.where(first == ONE, 1 + second, monomial)

        def matrix(chosen: np.ndarray) -> sparse.csr_array:
            places = functions.row[kept][chosen], monomial[chosen]
            shape = functions.count, 1 + 2 * size + len(products)
            return sparse.csr_array((functions.coefficient[kept][chosen], places), shape=shape)

        every = np.arange(len(kept))
        self.table = Table(
            matrix(every), problem.row_lower, problem.row_upper, problem.integer, sparsity, split.cones
        )

        ends = np.sort(self.variables[np.hstack([split.edges, chordal.edges])], axis=0)
        self._pair_keys = np.unique(ends[0] * size + ends[1])
        self.columns = 1 + size + len(self.variables) + len(self._pair_keys)
        # The products that some function lifts: their ends, their places in the sparsity, and their columns.
        self.first, self.second = (self.variables[side] for side in split.edges)
        self.products = np.searchsorted(products, self.first * size + self.second)
        self.lifted_monomials = 1 + size + np.append(self.variables, size + self.products)
        self.lifted_ends = np.append(self.variables, self.first), np.append(self.variables, self.second)
        self.lifted_columns = self.column(*self.lifted_ends)
        quadratic = every[len(kept) - len(graph.terms) :]
        self.lifted_terms = matrix(quadratic[split.lifted[graph.ends[0]]])[:, self.lifted_monomials]

        own = graph.terms[split.convex[graph.ends[0]] & (functions.row[graph.terms] == 0)]
        half = sparse.csr_array(
            (functions.coefficient[own], (functions.first[own], functions.second[own])), shape=(size, size)
        )
        self.objective_hessian = half + half.T
        # Row `convex_rows[k]` has the convex part +-|r|^2, over the entries r of `roots @ x` that it owns.
        vertices = np.flatnonzero(split.convex & (graph.function > 0))
        self.convex_rows, self.root_owner = np.unique(graph.function[vertices] - 1, return_inverse=True)
        self.roots = split.root[vertices] @ selection(graph.variable, size)

    def column(self, left: Ints, right: Ints) -> Ints:
        """The column of each lifted product. `ONE` stands for the constant."""
        low, high, size = np.minimum(left, right), np.maximum(left, right), self.problem.size
        square = np.searchsorted(self.variables, low)
        pair = len(self.variables) + np.searchsorted(self._pair_keys, low * size + high)
        return np.where(low == ONE, 1 + high, 1 + size + np.where(low == high, square, pair))

    @cached_property
    def blocks(self) -> tuple[tuple[int, ...], sparse.csr_array]:
        """The sizes of the PSD blocks [1 x'; x X], one for each clique, and their entries' columns."""
        sizes, columns = [], [np.zeros(0, dtype=np.int64)]
        for cliques in self.chordal.cliques:
            members = np.column_stack([np.full(len(cliques), ONE), self.variables[cliques]])
            i, j = np.tril_indices(members.shape[1])
            sizes += [members.shape[1]] * len(members)
            columns.append(self.column(members[:, i].ravel(), members[:, j].ravel()))
        return tuple(sizes), selection(np.concatenate(columns), self.columns)


def selection(columns: Ints, width: int) -> sparse.csr_array:
    """The matrix whose row k has a 1 in column `columns[k]`."""
    return sparse.csr_array(
        (np.ones(len(columns)), columns, np.arange(len(columns) + 1)), (len(columns), width)
    )


def product_sparsity(graph: ProductGraph, size: int) -> Sparsity | None:
    """That of every Lagrangian."""
    first, second = graph.variable[graph.ends[:, graph.ends[0] != graph.ends[1]]]
    return Sparsity.of(size, *np.divmod(np.unique(first * size + second), size))


def _cones(problem: Problem, wanted: Flags) -> tuple[ConeForms, Ints]:
    """The cones among the wanted functions whose two heads keep one sign on the box, and their rows."""
    width, nothing = 1 + problem.size, np.zeros(0, dtype=np.int64)
    if not wanted[1:].any():
        return ConeForms(sparse.csr_array((0, width)), nothing), nothing
    cones, functions = find_cone_rows(lift(problem), most=problem.rows.count)
    signs = np.where((problem.lower[cones.heads] >= 0).all(axis=1), 1.0, 0.0)
    signs[(problem.upper[cones.heads] <= 0).all(axis=1)] = -1.0
    kept = np.flatnonzero(wanted[functions] & (signs != 0))
    owner = np.repeat(np.arange(len(signs)), np.diff(cones.start))
    entries, constants = np.flatnonzero(np.isin(owner, kept)), kept[cones.root_c[kept] > 0]
    slack = selection(0 * kept, width) * cones.slack[kept, None]
    slopes = (signs * cones.root_b)[kept, None]
    heads = [selection(1 + head, width) * slopes + slack for head in cones.heads[kept].T]
    shifted = (
        selection(1 + cones.variable[entries], width)
        + selection(0 * entries, width) * cones.shift[entries, None]
    )
    parts = [
        *heads,
        shifted * cones.root_a[entries, None],
        selection(0 * constants, width) * cones.root_c[constants, None],
    ]
    owner = np.searchsorted(kept, np.append(owner[entries], constants))
    return ConeForms(sparse.csr_array(sparse.vstack(parts)), owner), functions[kept] - 1
