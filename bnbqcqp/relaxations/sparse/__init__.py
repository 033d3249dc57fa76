"""The sparse conic relaxation: convex parts as they are, and PSD blocks on cliques for the other products.

See docs/internals/sparse-relaxation.md.
"""

import functools
import threading

import numpy as np

from bnbqcqp.certify.semidefinite import Sparsity
from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE
from bnbqcqp.relaxations.sparse.chordal import ChordalGraph
from bnbqcqp.relaxations.sparse.structure import Split, Structure, product_sparsity
from bnbqcqp.search.relaxator import Plan, Planner, Relaxator
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.memory import usable_bytes

__all__ = ["Split", "needs_no_blocks", "plan"]

# PSD blocks bind through the squares. They are tried if this share of the multiplied variables has one ...
LEAST_SQUARED = 0.5
# ... and there are this many: fewer make a small tree.
LEAST_MULTIPLIED = 10
# A step of the conic solver may take this many multiplications, and this many for each lifted variable.
STEP_WORK, STEP_WORK_PER_VARIABLE = 3e7, 3e5
# A whole solve takes about this many seconds for each entry of a block, and may take this share of the limit.
SECONDS_PER_ENTRY, TIME_SHARE = 1.5e-4, 0.8
# It holds this many bytes for each pair of entries of a block, and all workers may take this share of memory.
BYTES_PER_PAIR, MEMORY_SHARE = 100, 0.5
# With fewer coupled variables in convex blocks, the LP's tangents bound them as well and cost less.
LEAST_COUPLED = 100


def needs_no_blocks(split: Split) -> bool:
    """Whether the problem is convex, but for a few integers that are in no product.

    PSD blocks could tighten only the link between a variable and its switch, and few variables have one.
    """
    integer = split.problem.integer
    if split.lifted.any() or integer[split.graph.variable].any():
        return False
    return not integer.any() or split.coupled_convex_variables() >= max(LEAST_COUPLED, 2 * integer.sum())


def plan(split: Split, options: Options, clock: Clock, fallback: Planner) -> Plan | None:
    """None unless the structure promises more than the relaxation of `fallback`, which stands by."""
    problem = split.problem
    chosen = _with_cliques(split, options.workers, clock) if options.uses("shor") else None
    is_mostly_convex = split.is_convex or split.coupled_convex_variables() >= LEAST_COUPLED
    if chosen is None and is_mostly_convex and options.uses("convex"):
        split = split.with_shared_blocks(coupled=False)
        chosen = split, ChordalGraph.without_edges(len(split.variables))
    sparsity = chosen and product_sparsity(split.graph, problem.size, clock.time_limit)
    if clock.expired() or not (chosen and sparsity and _can_factorise(problem, sparsity, clock)):
        return None

    from bnbqcqp.relaxations.sparse.contest import ContestRelaxator
    from bnbqcqp.relaxations.sparse.relaxator import SparseRelaxator
    from bnbqcqp.tighten.propagation import Propagator

    structure = Structure(*chosen, sparsity)
    propagator = Propagator(problem) if options.uses("propagation") else None
    other, lock = functools.cache(lambda: fallback(problem, options, clock)), threading.Lock()

    def make_other(worker: int) -> Relaxator:
        with lock:
            return other().make(worker)

    def make(worker: int) -> Relaxator:
        return ContestRelaxator(
            SparseRelaxator(structure, propagator, options, worker), lambda: make_other(worker)
        )

    return Plan(_describe(structure), make)


def _with_cliques(split: Split, workers: int, clock: Clock) -> tuple[Split, ChordalGraph] | None:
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
        sizes = np.concatenate([np.full(len(group), group.shape[1] + 1.0) for group in chordal.cliques])
        entries = sizes * (sizes + 1) / 2
        is_sparse = (entries**3).sum() / 3 <= STEP_WORK + STEP_WORK_PER_VARIABLE * len(candidate.variables)
        fits = workers * BYTES_PER_PAIR * (entries**2).sum() <= MEMORY_SHARE * usable_bytes()
        if is_sparse and fits and SECONDS_PER_ENTRY * entries.sum() <= TIME_SHARE * clock.remaining():
            return candidate, chordal
    return None


def _can_factorise(problem: Problem, products: Sparsity, clock: Clock) -> bool:
    """Whether the matrix that links variables to each other and to their rows has an affordable factor."""
    rows, size = problem.rows, problem.size
    ends = np.append(rows.first, rows.second)
    row, variable = np.divmod(np.unique((np.tile(rows.row, 2) * size + ends)[ends != ONE]), size)
    first, second = np.append(products.first, variable), np.append(products.second, size + row)
    return not len(row) or Sparsity.of(size + rows.count, first, second, clock.time_limit) is not None


def _describe(structure: Structure) -> str:
    if not len(structure.chordal.later):
        return "one convex solve" if structure.split.is_convex else "convex solves, or the LP"
    sizes = structure.blocks[0]
    return f"sparse Shor relaxation with {len(sizes)} blocks of size up to {max(sizes)}, or the LP"
