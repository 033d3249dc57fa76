"""The sparse conic relaxation: convex parts as they are, and PSD blocks on cliques for the other products.

See docs/internals/sparse-relaxation.md.
"""

from functools import cache

import numpy as np

from bnbqcqp.certify.semidefinite import Sparsity
from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics
from bnbqcqp.relaxations.shapes import LIKELY, UNLIKELY, Offer, Shape
from bnbqcqp.relaxations.sparse.chordal import ChordalGraph
from bnbqcqp.relaxations.sparse.structure import SparseStructure, Split, product_sparsity
from bnbqcqp.search.relaxator import Relaxation, Relaxator
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.memory import usable_bytes

__all__ = ["offer"]

# PSD blocks bind through the squares. They are tried if this share of the multiplied variables has one ...
LEAST_SQUARED = 0.5
# ... and there are this many: fewer make a small tree.
LEAST_MULTIPLIED = 10
# A step of the conic solver may take this many multiplications, and this many for each lifted variable.
STEP_WORK, STEP_WORK_PER_VARIABLE = 3e7, 3e5
# The work of a solve: to set it up, for each variable and row, for each term, and for each entry of a block.
SOLVE_WORK, LINE_WORK, TERM_WORK, ENTRY_WORK = 5e3, 15.0, 3.0, 150.0
# It holds this many bytes for each pair of entries of a block, and all workers may take this share of memory.
BYTES_PER_PAIR, MEMORY_SHARE = 100, 0.5
# With fewer coupled variables in convex blocks, the LP's tangents bound them as well and cost less.
LEAST_COUPLED = 100


def offer(problem: Problem, shape: Shape, options: Options, dense_leads: bool) -> Offer | None:
    """None if it would add nothing to the LP, or to a dense Shor relaxation that `dense_leads`."""
    curved = problem.rows.row[problem.rows.first != ONE]
    # An equation with a product is never convex.
    in_equation = (problem.row_lower == problem.row_upper)[curved]
    if dense_leads and in_equation.any():
        return None
    squares = np.count_nonzero(shape.first == shape.second)
    may_have_blocks = (
        shape.multiplied.sum() >= LEAST_MULTIPLIED and squares >= LEAST_SQUARED * LEAST_MULTIPLIED
    )
    if not (may_have_blocks or _has_only_rising_squares(problem.objective) or (~in_equation).any()):
        return None
    split = Split.of(problem)
    if dense_leads and not _needs_no_blocks(split):
        return None
    chosen, doubt = _with_cliques(split, options.workers) if options.uses("shor") else None, LIKELY
    if chosen is None and options.uses("convex") and (split.is_convex or split.coupled_convex_variables()):
        doubt = 0.0 if dense_leads or split.is_convex else LIKELY if _is_mostly_convex(split) else UNLIKELY
        split = split.with_shared_blocks(coupled=False)
        chosen = split, ChordalGraph.without_edges(len(split.variables))
    sparsity = chosen and product_sparsity(split.graph, problem.size)
    if not (chosen and sparsity and _can_factorise(problem, sparsity)):
        return None
    entries, terms = _block_entries(chosen[1]), len(split.graph.functions.row)
    work = SOLVE_WORK + LINE_WORK * (problem.size + problem.rows.count) + TERM_WORK * terms
    work += ENTRY_WORK * entries.sum()
    structure = cache(lambda: SparseStructure(*chosen, sparsity))

    def make() -> Relaxator:
        from bnbqcqp.relaxations.sparse.relaxator import SparseRelaxator

        return SparseRelaxator(structure(), options, work)

    return Offer(Relaxation(_describe(*chosen), make, work), work, doubt)


def _has_only_rising_squares(objective: Quadratics) -> bool:
    squares = objective.coefficient[(objective.first == objective.second) & (objective.first != ONE)]
    return len(squares) > 0 and bool(squares.min() > 0)


def _needs_no_blocks(split: Split) -> bool:
    """Whether the problem is convex, but for a few integers that are in no product.

    PSD blocks could tighten only the link between a variable and its switch, and few variables have one.
    """
    integer = split.problem.integer
    if split.lifted.any() or integer[split.graph.variable].any():
        return False
    return not integer.any() or split.coupled_convex_variables() >= max(LEAST_COUPLED, 2 * integer.sum())


def _is_mostly_convex(split: Split) -> bool:
    """Or convex in variables without bounds, which only the conic relaxation confines to an ellipsoid."""
    problem, convex = split.problem, split.graph.variable[split.convex]
    is_open = (
        not split.lifted.any()
        and np.isinf(problem.upper - problem.lower)[convex[problem.integer[convex]]].any()
    )
    return bool(is_open or split.coupled_convex_variables() >= LEAST_COUPLED)


def _with_cliques(split: Split, workers: int) -> tuple[Split, ChordalGraph] | None:
    """The most lifting whose PSD blocks are affordable, if they are likely to help."""
    for coupled in (True, False) if split.lifted.any() else ():
        candidate = split.with_shared_blocks(coupled)
        graph, multiplied = candidate.graph, candidate.variables[np.union1d(*candidate.edges)]
        squared = np.isin(multiplied, graph.variable[candidate.lifted & (graph.diagonal != 0)])
        squared &= ~split.problem.integer[multiplied]
        if len(multiplied) < LEAST_MULTIPLIED or squared.mean() < LEAST_SQUARED:
            continue
        chordal = ChordalGraph.extending(len(candidate.variables), *candidate.edges)
        if chordal is None:
            continue
        entries = _block_entries(chordal)
        is_sparse = (entries**3).sum() / 3 <= STEP_WORK + STEP_WORK_PER_VARIABLE * len(candidate.variables)
        fits = workers * BYTES_PER_PAIR * (entries**2).sum() <= MEMORY_SHARE * usable_bytes()
        if is_sparse and fits:
            return candidate, chordal
    return None


def _can_factorise(problem: Problem, products: Sparsity) -> bool:
    """Whether the matrix that links variables to each other and to their rows has an affordable factor."""
    rows, size = problem.rows, problem.size
    ends = np.append(rows.first, rows.second)
    row, variable = np.divmod(np.unique((np.tile(rows.row, 2) * size + ends)[ends != ONE]), size)
    first, second = np.append(products.first, variable), np.append(products.second, size + row)
    return not len(row) or Sparsity.of(size + rows.count, first, second) is not None


def _block_entries(chordal: ChordalGraph) -> Floats:
    sizes = np.concatenate([[], *(np.full(len(group), group.shape[1] + 1.0) for group in chordal.cliques)])
    return sizes * (sizes + 1) / 2


def _describe(split: Split, chordal: ChordalGraph) -> str:
    if not len(chordal.later):
        return "one convex solve" if split.is_convex else "convex solves"
    blocks, largest = sum(map(len, chordal.cliques)), max(group.shape[1] + 1 for group in chordal.cliques)
    return f"sparse Shor relaxation with {blocks} blocks of size up to {largest}"
