"""Find a few bounded variables that touch every product: a vertex cover of the product graph.

A variable that a row `a q + b u v = 0` defines is no vertex of its own. It stands for its factors.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE
from bnbqcqp.support.arrays import Flags, Ints

# Moments multiply with the degree, so a longer product stays a variable of its own.
HIGHEST_DEGREE = 8


class Definition(NamedTuple):
    """The variable equals `coefficient` times the product of `factors`, by row `row`."""

    row: int
    coefficient: float
    factors: tuple[int, ...]


@dataclass(frozen=True)
class Cover:
    """With `variables` fixed, those in `defined` are fixed too and the problem is linear in the rest."""

    variables: Ints
    defined: dict[int, Definition]


def find_cover(problem: Problem) -> Cover | None:
    """A small cover, or None if every cover has an unbounded variable or leaves out an integer."""
    definitions = _definitions(problem)
    bounded = np.isfinite(problem.upper - problem.lower)
    edges = _edges(problem, definitions)
    forced = set(np.flatnonzero(problem.integer).tolist())
    forced |= {u for edge in edges for u, v in (edge, edge[::-1]) if u == v or not bounded[v]}
    if not all(bounded[u] for u in forced):
        return None
    chosen = forced | _vertex_cover([edge for edge in edges if forced.isdisjoint(edge)])
    defined = {q: rule for q, rule in definitions.items() if chosen.issuperset(rule.factors)}
    return Cover(np.array(sorted(chosen), dtype=np.int64), defined)


def _definitions(problem: Problem) -> dict[int, Definition]:
    rows = problem.rows
    two_terms: Flags = np.bincount(rows.row, minlength=rows.count) == 2
    candidates = np.flatnonzero(two_terms & (problem.row_lower == 0) & (problem.row_upper == 0))
    direct: dict[int, Definition] = {}
    for row, t in zip(candidates.tolist(), np.searchsorted(rows.row, candidates).tolist(), strict=True):
        q, factors = int(rows.second[t]), (int(rows.first[t + 1]), int(rows.second[t + 1]))
        if rows.first[t] == ONE != q and ONE not in factors and not problem.integer[q]:
            direct.setdefault(q, Definition(row, -rows.coefficient[t + 1] / rows.coefficient[t], factors))
    # Each pass resolves one more level. A circular definition is never resolved.
    resolved: dict[int, Definition] = {}
    for _ in range(HIGHEST_DEGREE):
        for q, rule in direct.items():
            if q not in resolved and all(u in resolved or u not in direct for u in rule.factors):
                left, right = (resolved.get(u, Definition(0, 1.0, (u,))) for u in rule.factors)
                coefficient = rule.coefficient * left.coefficient * right.coefficient
                resolved[q] = Definition(rule.row, coefficient, left.factors + right.factors)
    return {q: rule for q, rule in resolved.items() if len(rule.factors) <= HIGHEST_DEGREE}


def _edges(problem: Problem, definitions: dict[int, Definition]) -> list[tuple[int, int]]:
    def factors(u: int) -> Iterable[int]:
        return set(definitions[u].factors) if u in definitions else (u,)

    pairs: set[tuple[int, int]] = set()
    for part in problem.parts:
        products = part.first != ONE
        pairs.update(zip(part.first[products].tolist(), part.second[products].tolist(), strict=True))
    return sorted({edge for u, v in pairs for edge in product(factors(u), factors(v))})


def _vertex_cover(edges: list[tuple[int, int]]) -> set[int]:
    """The smallest cover of a bipartite graph, and a minimal one of any other."""
    if not edges:
        return set()
    import networkx

    graph = networkx.Graph(edges)
    if networkx.is_bipartite(graph):
        side = {u for u, colour in networkx.bipartite.color(graph).items() if colour}
        matching = networkx.bipartite.maximum_matching(graph, side)
        return set(networkx.bipartite.to_vertex_cover(graph, matching, side))
    cover = set(graph)
    for u in sorted(graph, key=graph.degree):
        if cover.issuperset(graph[u]):
            cover.remove(u)
    return cover
