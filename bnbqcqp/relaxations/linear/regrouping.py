"""Products of three variables, grouped in a second way so that missing bounds can be derived.

A model writes p q r as w r, with a row w = p q. If q r is bounded elsewhere, no interval step on w r can use
that. With a new variable v = q r, the redundant row  w r = p v  can.
"""

import numpy as np

from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE, Quadratics

MOST_ROWS = 2000


def with_regrouped_products(problem: Problem) -> tuple[Problem, Quadratics]:
    """An equivalent problem with further variables and rows at the end, and those variables' values."""
    rows, size, is_open = problem.rows, problem.size, np.isinf(problem.upper - problem.lower)
    if not np.count_nonzero(is_open):
        return problem, Quadratics.zeros(0)
    # A definition has two terms, a w + b p q = 0, and they are sorted in this order.
    two_terms = (np.bincount(rows.row, minlength=rows.count) == 2) & (problem.row_lower == 0)
    heads = np.searchsorted(rows.row, np.flatnonzero(two_terms & (problem.row_upper == 0)))
    heads = heads[(rows.first[heads] == ONE) & (rows.second[heads] != ONE) & (rows.first[heads + 1] != ONE)]
    if not len(heads):
        return problem, Quadratics.zeros(0)
    partners: dict[int, set[int]] = {}
    for part in problem.parts:
        for i, j in zip(part.first.tolist(), part.second.tolist(), strict=True):
            partners.setdefault(i, set()).add(j)
            partners.setdefault(j, set()).add(i)
    variables: dict[tuple[int, int], int] = {}
    equations: list[tuple[tuple[int, int, float], tuple[int, int, float]]] = []
    for head in heads.tolist():
        w, factors = int(rows.second[head]), (int(rows.first[head + 1]), int(rows.second[head + 1]))
        for p, q in sorted({factors, factors[::-1]}):
            for r in sorted((partners[w] & partners[q]) - {ONE}):
                if is_open[[p, q, r]].any() and len(equations) < MOST_ROWS:
                    v = variables.setdefault((min(q, r), max(q, r)), size + len(variables))
                    equations.append(((w, r, rows.coefficient[head]), (p, v, rows.coefficient[head + 1])))
    if not equations:
        return problem, Quadratics.zeros(0)
    equations += [((q, r, 1.0), (ONE, v, -1.0)) for (q, r), v in variables.items()]
    count, free = len(equations), np.full(len(variables), np.inf)
    added = Quadratics.from_terms(count, np.arange(2 * count) // 2, *np.reshape(equations, (-1, 3)).T)
    extended = Problem(
        lower=np.append(problem.lower, -free),
        upper=np.append(problem.upper, free),
        integer=np.append(problem.integer, np.zeros(len(free), dtype=bool)),
        objective=problem.objective,
        rows=Quadratics.stack([rows, added]),
        row_lower=np.append(problem.row_lower, np.zeros(count)),
        row_upper=np.append(problem.row_upper, np.zeros(count)),
        psd=problem.psd,
    )
    first, second = np.array(list(variables)).T
    return extended, Quadratics.from_terms(len(free), np.arange(len(free)), first, second, np.ones(len(free)))
