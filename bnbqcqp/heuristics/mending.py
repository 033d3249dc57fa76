"""A first point of a problem with integers, from a draft that is mended a part at a time.

Each step frees the integers near one fault and searches the linear model for a better draft. Such searches
are small and are known to have a point, where one of the whole model may run long without any.

At first the faults are broken rows, and a step breaks no others unless it is stuck. Once all rows hold, the
faults are the products whose columns differ from them, and a step stays near their tangent planes.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnbqcqp.certify.feasibility import snap
from bnbqcqp.heuristics.context import Context
from bnbqcqp.heuristics.diving import rounded
from bnbqcqp.heuristics.heuristic import LINEAR_DEBT, Heuristic
from bnbqcqp.heuristics.linear_model import LinearModel, linear_model, search, tangent_rows
from bnbqcqp.search.relaxator import Box
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.tighten.lifting import OBJECTIVE_ROW, is_binary

FIRST_SHARE, POLLS = 0.15, 60
# The LPs that make a first draft, and the most that settle a later one.
PUMPS, SETTLING = 3, 3
# A smaller fault is none. That of a row is relative to its largest coefficient, and a product's to its range.
LEAST_FAULT = 1e-7
# A draft is given up after this many steps that leave more than this share of its least faults.
MOST_FAILURES, PROGRESS = 6, 0.9
# After this many, a step may break the rows of its free integers instead.
STALLED = 2
# Wider ranges say nothing about the size of a product.
WIDEST = 1e6


class Draft(NamedTuple):
    x: Floats
    of_rows: bool  # whether the faults are those of the lifting's rows, or else of its products
    faults: Floats


class Mending(Heuristic):
    """Each turn takes one step. A fault that resists gains weight, and the free share adapts."""

    name, ends_with_point = "mending", True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._draft: Draft | None = None
        self._weights = np.ones(0)
        self._share, self._failures, self._least = FIRST_SHARE, 0, np.inf

    def weight(self) -> float:
        return 8.0 * self.context.largeness * self.context.has_integer_rows

    def first_debt(self) -> float:
        return LINEAR_DEBT

    def run(self) -> None:
        context, old = self.context, self._draft
        is_spent = self._failures >= MOST_FAILURES
        if old is None or is_spent or not old.faults.any() or (old.of_rows and context.visited):
            self._share = FIRST_SHARE
            self._adopt(_first_draft(context))
        else:
            self._step(context, old)
        new = self._draft
        if new is not None and new is not old and not new.of_rows:
            context.offer(new.x)
            if context.best is None:
                context.complete(new.x, mu=1e-3)

    def _adopt(self, draft: Draft | None) -> None:
        self._draft, self._failures = draft, 0
        if draft is not None:
            self._weights, self._least = np.ones(len(draft.faults)), draft.faults.sum()

    def _step(self, context: Context, draft: Draft) -> None:
        x, of_rows, faults = draft
        box = _box_at_fault(context, draft, self._share)
        if of_rows:
            soft = faults > 0
            if self._failures >= STALLED:
                free = context.problem.integer & (box[0] < box[1])
                soft[OBJECTIVE_ROW + 1 :] |= context.incidence @ free > 0
            new, finished = _mend_rows(context, box, x, np.flatnonzero(soft), self._weights)
        else:
            new, finished = _mend_products(context, box, x, self._weights)
        if new is not None and not new.of_rows:
            new = _settled(context, new, np.ones(len(new.faults)) if of_rows else self._weights)
        if new is not None and new.of_rows != of_rows:
            self._adopt(new)
            return
        if new is not None and (not of_rows or self._weights @ (new.faults - faults) <= LEAST_FAULT):
            self._draft, faults = new, new.faults
        if faults.sum() < PROGRESS * self._least:
            self._failures, self._least = 0, faults.sum()
        else:
            self._failures += 1
            self._weights[faults > 0] *= 2
            self._share = min(1.0, self._share * (1.3 if finished else 0.8))


def _first_draft(context: Context) -> Draft | None:
    """From a point of the linear model that another search could not complete, or else the relaxation's."""
    x = context.visited.pop() if context.visited else _pumped(context)
    count = len(context.propagator.lifting.row_lower)
    return _mend_rows(context, context.with_integers_at(x), x, np.arange(count), np.ones(count))[0]


def _pumped(context: Context) -> Floats:
    """Fischetti, Glover and Lodi's feasibility pump: round, solve for the nearest point, and repeat."""
    problem, model, x = context.problem, linear_model(context, _columns(context, context.box)), context.hint
    for _ in range(PUMPS):
        whole, cost = rounded(context, x), np.zeros(len(model.cost))
        pull = np.select([whole <= problem.lower, whole >= problem.upper], [1.0, -1.0], np.sign(x - whole))
        cost[: problem.size] = problem.integer * pull * context.random.uniform(0.5, 1.5, problem.size)
        found = search(context, model._replace(cost=cost), POLLS, relaxed=True)
        if not found.points:
            break
        x = found.points[0][: problem.size]
    return rounded(context, x)


def _box_at_fault(context: Context, draft: Draft, share: float) -> Box:
    lifting, faults = context.propagator.lifting, draft.faults
    fault = context.random.choice(len(faults), p=faults / faults.sum())
    if draft.of_rows:
        seeds = context.incidence[[fault - OBJECTIVE_ROW - 1]].indices
    else:
        seeds = np.array([lifting.first[fault], lifting.second[fault]])
    return context.box_around(draft.x, context.neighbourhood(seeds, 1.0), share)


def _mend_rows(
    context: Context, box: Box, x: Floats, rows: Ints, weights: Floats
) -> tuple[Draft | None, bool]:
    """A draft that breaks at most `rows`, and whether the search came to its end."""
    model, lifting = linear_model(context, _columns(context, box)), context.propagator.lifting
    largest = abs(lifting.matrix[rows]).max(axis=1).toarray().ravel()
    point, breaches, finished = _least_broken(
        context, model, x, rows, largest + (largest == 0), weights[rows]
    )
    if point is None:
        return None, finished
    if (breaches <= LEAST_FAULT).all():
        return _with_product_faults(context, point), finished
    faults = np.bincount(rows, np.where(breaches > LEAST_FAULT, breaches, 0.0), len(weights)).astype(float)
    return Draft(snap(context.problem, point[: lifting.size]), True, faults), finished


def _mend_products(context: Context, box: Box, x: Floats, weights: Floats) -> tuple[Draft | None, bool]:
    """The same for a draft that breaks no row, and is near the products' tangent planes at x."""
    model, lifting = linear_model(context, _columns(context, box)), context.propagator.lifting
    binary = is_binary(context.problem)
    products = np.flatnonzero(~(binary[lifting.first] | binary[lifting.second]))
    planes, levels = tangent_rows(lifting, products, x[lifting.first], x[lifting.second])
    rows = len(model.row_lower) + np.arange(len(products))
    model = model._replace(
        matrix=sparse.vstack([model.matrix, planes], format="csr"),
        row_lower=np.append(model.row_lower, levels),
        row_upper=np.append(model.row_upper, levels),
    )
    point, _, finished = _least_broken(context, model, x, rows, _ranges(context)[products], weights[products])
    return None if point is None else _with_product_faults(context, point), finished


def _settled(context: Context, draft: Draft, weights: Floats) -> Draft:
    """Steps with all integers fixed are cheap, and leave the faults for which the integers are to blame."""
    box = context.with_integers_at(draft.x)
    for _ in range(SETTLING):
        new, _ = _mend_products(context, box, draft.x, weights) if draft.faults.any() else (None, True)
        if new is None or weights @ new.faults > PROGRESS * (weights @ draft.faults):
            break
        draft = new
    return draft


def _with_product_faults(context: Context, point: Floats) -> Draft:
    lifting = context.propagator.lifting
    x = snap(context.problem, point[: lifting.size])
    faults = np.abs(point - lifting.point(x))[lifting.size :] / _ranges(context)
    return Draft(x, False, np.where(faults > LEAST_FAULT, faults, 0.0))


def _ranges(context: Context) -> Floats:
    lower, upper = _columns(context, context.box)
    return np.clip((upper - lower)[context.problem.size :], 1 / WIDEST, WIDEST)


def _columns(context: Context, box: Box) -> Box:
    """The rows are not propagated, since a draft may break them."""
    lower, upper = context.propagator.lifting.box(*box)
    context.propagator.complete(lower, upper)
    return lower, upper


def _least_broken(
    context: Context, model: LinearModel, x: Floats, rows: Ints, units: Floats, weights: Floats
) -> tuple[Floats | None, Floats, bool]:
    """A point that keeps all but `rows`, how many units it misses these by, and whether the search ended."""
    short, over = (np.flatnonzero(np.isfinite(side[rows])) for side in (model.row_lower, model.row_upper))
    sides, columns = np.append(short, over), len(model.cost)
    slacks = sparse.csr_array(
        (np.append(units[short], -units[over]), (rows[sides], np.arange(len(sides)))),
        shape=(len(model.row_lower), len(sides)),
    )
    elastic = model._replace(
        cost=np.append(np.zeros(columns), weights[sides]),
        lower=np.append(model.lower, np.zeros(len(sides))),
        upper=np.append(model.upper, np.full(len(sides), np.inf)),
        matrix=sparse.hstack([model.matrix, slacks], format="csr"),
    )
    is_fixed = not len(context.open_integers((model.lower[: len(x)], model.upper[: len(x)])))
    found = search(context, elastic, POLLS, plain=True, relaxed=is_fixed, start=x)
    if not found.points:
        return None, np.zeros(len(rows)), found.finished
    point, breaches = np.split(found.points[0], [columns])
    return point, np.bincount(sides, breaches, len(rows)).astype(float), found.finished
