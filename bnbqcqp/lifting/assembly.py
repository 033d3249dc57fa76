"""From a model's functions to its `Problem`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bnbqcqp.auxiliaries import Auxiliaries
from bnbqcqp.lifting.columns import Columns
from bnbqcqp.lifting.definitions import in_batches
from bnbqcqp.lifting.enclosures import Enclosures
from bnbqcqp.lifting.expansion import expanded
from bnbqcqp.lifting.graph import Graph
from bnbqcqp.lifting.polynomials import FIRST_ATOM
from bnbqcqp.lifting.pressure import Pressure
from bnbqcqp.lifting.products import Products
from bnbqcqp.lifting.reformulation import Reformulation
from bnbqcqp.lifting.resultants import find_resultants
from bnbqcqp.lifting.terms import Terms
from bnbqcqp.problem import Problem, PsdConstraint
from bnbqcqp.quadratics import Quadratics
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock


class Source(NamedTuple):
    """A model's functions before lifting."""

    graph: Graph
    size: int  # the number of variables
    objective: Terms
    rows: Terms
    psd: tuple[Terms, ...]


def source_of(problem: Problem) -> Source:
    added = problem.auxiliaries
    if added and added.rows is problem.rows and isinstance(added.source, Source):
        return added.source
    objective, rows, *psd = (Terms.total([part]) for part in problem.parts)
    return Source(Graph(), problem.size, objective, rows, tuple(psd))


def lift(
    graph: Graph,
    objective: Terms | Quadratics,
    rows: Terms | Quadratics,
    psd: Sequence[Terms] = (),
    clock: Clock | None = None,
    **fields: Any,
) -> Problem:
    """The `Problem` of these fields, whose functions may use the graph's atoms and products.

    `psd` has the lower triangle of each matrix. Raises `OutOfTime` if the clock expires.
    """
    functions = [graph.merged(Terms.total([part])) for part in (objective, rows, *psd)]
    if all(part.second.max(initial=0) < FIRST_ATOM for part in functions):
        objective, rows, *triangles = (part.quadratics() for part in functions)
        blocks = tuple(PsdConstraint(_order(triangle), triangle) for triangle in triangles)
        return Problem(objective=objective, rows=rows, psd=blocks, **fields)
    clock = clock or Clock()
    frame = Problem(objective=Quadratics.zeros(1), rows=Quadratics.zeros(rows.count), **fields)
    source = Source(graph, frame.size, functions[0], functions[1], tuple(functions[2:]))
    typed = [Products.of(graph, part) for part in functions]
    factors = [forms for part in typed for forms in (part.left, part.right)]
    used = graph.used_by([*(part.plain for part in typed), *factors])
    enclosures = Enclosures(graph, frame)
    enclosures.extend(clock.checking(used))
    box = enclosures.box(used)
    parts = [
        expanded(graph, part, box, levels, clock)
        for part, levels in zip(typed, _levels(typed, frame), strict=True)
    ]
    if any(len(part.row) for part in typed):
        used = graph.used_by([*parts, *factors])
        enclosures.extend(clock.checking(used))
    return _problem(frame, source, typed, parts, _reformulated(frame, parts, enclosures, used, clock), clock)


def _levels(typed: Sequence[Products], frame: Problem) -> list[Floats]:
    """For each function the smallest number that matters: its constant or side, and for a constraint 1."""
    levels = []
    for position, part in enumerate(typed):
        sides = np.array([frame.row_lower, frame.row_upper] if position == 1 else [[0.0]])
        sides = np.abs(sides - (part.plain.constants if len(part.row) else 0.0))
        levels.append(np.where(sides > 0, sides, np.inf).min(axis=0, initial=1.0 if position else np.inf))
    return levels


def _reformulated(
    frame: Problem, parts: Sequence[Terms], enclosures: Enclosures, used: list[int], clock: Clock
) -> Reformulation:
    objective, rows, *psd = (part.select(part.coefficient != 0 if used else slice(0)) for part in parts)
    resultants = find_resultants(frame, rows, enclosures.atoms, used)
    named = [item for group in resultants.values() for item in group]
    pressure = Pressure(enclosures.atoms, enclosures, {item.column for item in named})
    maximize = np.array([frame.maximize], dtype=bool)
    pressure.apply(objective, ~maximize, maximize, clock)
    pushes = np.ones(rows.count, dtype=bool)
    pushes[[item.row for item in named]] = False
    pressure.apply(rows, pushes & (frame.row_upper < np.inf), pushes & (frame.row_lower > -np.inf), clock)
    for triangle in psd:
        off_diagonal = np.not_equal(*np.tril_indices(_order(triangle)))
        pressure.apply(triangle, off_diagonal, np.ones_like(off_diagonal), clock)
    for index in clock.checking(reversed(used)):
        for resultant in resultants.get(index, ()):
            pressure.pass_on_resultant(resultant)
        pressure.pass_on(index, enclosures.ranges[index])
    reformulation = Reformulation(enclosures, pressure, used, resultants)
    for index in clock.checking(used):
        reformulation.define(index)
    return reformulation


def _problem(
    frame: Problem,
    source: Source,
    typed: Sequence[Products],
    parts: Sequence[Terms],
    added: Reformulation,
    clock: Clock,
) -> Problem:
    indices, rows = list(added.labels), [*added.domain_rows, *added.rows]
    columns = Columns(frame.size, indices)
    objective, own_rows, *psd = (part.select(part.coefficient != 0) for part in parts)
    bodies = Terms.of(row.body for row in clock.checking(rows))
    new_objective = columns.renumbered(objective)
    new_rows = columns.renumbered(Terms.stack([own_rows, bodies]) if rows else own_rows)
    auxiliaries = None
    if indices or any(len(part.row) for part in typed):
        auxiliaries = Auxiliaries(
            frame.size,
            own_rows.count + len(added.domain_rows),
            in_batches(clock.checking(added.calls), columns),
            objective=new_objective,
            rows=new_rows,
            typed_objective=typed[0].factored(columns) if len(typed[0].row) else None,
            typed_rows=typed[1].factored(columns) if len(typed[1].row) else None,
            source=source,
        )
    prefix = _unused_prefix((*frame.names, *frame.row_names)) if indices else ""
    return replace(
        frame,
        lower=np.r_[frame.lower, [added.enclosures[index].lower for index in indices]],
        upper=np.r_[frame.upper, [added.enclosures[index].upper for index in indices]],
        integer=np.r_[frame.integer, [index in added.binaries for index in indices]],
        objective=new_objective,
        rows=new_rows,
        row_lower=np.r_[frame.row_lower, [row.lower for row in rows]],
        row_upper=np.r_[frame.row_upper, [row.upper for row in rows]],
        psd=tuple(PsdConstraint(_order(triangle), columns.renumbered(triangle)) for triangle in psd),
        names=(*frame.names, *(prefix + label for label in added.labels.values())),
        row_names=(*frame.row_names, *(prefix + row.name for row in rows)),
        auxiliaries=auxiliaries,
    )


def _order(triangle: Terms | Quadratics) -> int:
    return math.isqrt(2 * triangle.count)


def _unused_prefix(names: Sequence[str]) -> str:
    """Underscores, in a number that begins none of the names."""
    taken = {len(name) - len(name.lstrip("_")) for name in names}
    return "_" * min(set(range(1, len(taken) + 2)) - taken)
