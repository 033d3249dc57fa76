"""Free MPS files, with QUADOBJ and QCMATRIX, aligned as in fixed MPS where the names are short enough."""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from bnbqcqp.formats.mps_records import PLAIN, WITH_WORD
from bnbqcqp.formats.names import name_comments, portable_names
from bnbqcqp.formats.syntax import INFINITE_BOUND, decimal_sum, format_number
from bnbqcqp.formats.term_list import Term
from bnbqcqp.formats.writing import (
    finite_stand_in,
    is_range,
    refuse_huge_bounds,
    split_rows,
    terms_by_row,
    without_row_constants,
)
from bnbqcqp.problem import Problem
from bnbqcqp.quadratics import ONE

RESERVED = PLAIN | WITH_WORD | {"NAME", "MARKER", "BND", "RNG"}
_FORBIDDEN = re.compile(r"""[^!-~]|['"]|^[*$]|^$""")


def mps_lines(problem: Problem) -> Iterator[str]:
    problem = without_row_constants(problem)
    refuse_huge_bounds(problem)
    problem = split_rows(problem, is_range(problem) & ~_fits_ranges_section(problem))
    names = portable_names(problem.names, _repair)
    *row_names, objective_name = portable_names([*problem.row_names, "obj"], _repair)
    (objective,), rows = terms_by_row(problem.objective), terms_by_row(problem.rows)
    yield from name_comments("variable", problem.names, names, "*")
    yield from name_comments("row", problem.row_names, row_names, "*")
    yield "NAME          problem"
    if problem.maximize:
        yield from ("OBJSENSE", "    MAX")
    yield from ("ROWS", f" N  {objective_name}")
    sides = list(zip(row_names, problem.row_lower.tolist(), problem.row_upper.tolist(), strict=True))
    yield from (f" {_row_kind(lower, upper)}  {name}" for name, lower, upper in sides)
    yield from _columns(problem, names, [objective_name, *row_names], [objective, *rows])
    yield "RHS"
    yield from (_record("", "RHS", objective_name, -c) for _, second, c in objective if second == ONE)
    for name, lower, upper in sides:
        if side := upper if _row_kind(lower, upper) == "L" else lower:
            yield _record("", "RHS", name, side)
    if is_range(problem).any():
        yield "RANGES"
        ranges = (row for row, ranged in zip(sides, is_range(problem), strict=True) if ranged)
        yield from (_record("", "RNG", name, decimal_sum(upper, -lower)) for name, lower, upper in ranges)
    yield "BOUNDS"
    for name, lower, upper, whole in zip(names, problem.lower, problem.upper, problem.integer, strict=True):
        yield from _bounds(name, lower, upper, whole)
    yield from _quadratic_sections(objective, rows, names, row_names)
    yield "ENDATA"


def _repair(name: str) -> str:
    return f"_{name}" if name.upper() in RESERVED else _FORBIDDEN.sub("_", name)


def _fits_ranges_section(problem: Problem) -> np.ndarray:
    """Where lower + width is the upper side in decimals and in doubles. CPLEX needs a linear row."""
    exact = is_range(problem)
    for row in np.flatnonzero(exact):
        lower, upper = problem.row_lower[row], problem.row_upper[row]
        width = decimal_sum(upper, -lower)
        exact[row] = 0 < width < INFINITE_BOUND and lower + width == upper == decimal_sum(lower, width)
    return exact & (problem.rows.sum_by_row(1.0 * (problem.rows.first != ONE)) == 0)


def _row_kind(lower: float, upper: float) -> str:
    """A free row is `G` with an infinite side, because Gurobi takes no QCMATRIX on an `N` row."""
    return "E" if lower == upper else "L" if lower == -math.inf and upper < math.inf else "G"


def _record(kind: str, first: str, second: str, value: float | None = None) -> str:
    number = "" if value is None else format_number(finite_stand_in(value))
    return f" {kind:2} {first:8}  {second:8}  {number}".rstrip()


def _columns(
    problem: Problem, names: Sequence[str], row_names: Sequence[str], rows: Sequence[Sequence[Term]]
) -> Iterator[str]:
    entries: list[list[tuple[str, float]]] = [[] for _ in names]
    for row_name, terms in zip(row_names, rows, strict=True):
        for first, second, coefficient in terms:
            if first == ONE and second != ONE:
                entries[second].append((row_name, coefficient))
    yield "COLUMNS"
    in_marker = False
    for name, column, whole in zip(names, entries, problem.integer.tolist(), strict=True):
        if whole != in_marker:
            yield _marker(in_marker := whole)
        yield from (_record("", name, row, value) for row, value in column or [(row_names[0], 0.0)])
    if in_marker:
        yield _marker(False)


def _marker(opening: bool) -> str:
    return f"    MARKER    'MARKER'                 '{'INTORG' if opening else 'INTEND'}'"


def _bounds(name: str, lower: float, upper: float, whole: bool) -> Iterator[str]:
    """Readers differ on integers without bounds and on a lone negative upper bound: leave neither open."""
    if lower == upper:
        yield _record("FX", "BND", name, lower)
    elif (lower, upper) == (-math.inf, math.inf):
        yield _record("FR", "BND", name)
    else:
        if lower == -math.inf:
            yield _record("MI", "BND", name)
        elif lower or whole or upper < 0:
            yield _record("LO", "BND", name, lower)
        if upper < math.inf:
            yield _record("UP", "BND", name, upper)
        elif whole:
            yield _record("PL", "BND", name)


def _quadratic_sections(
    objective: Sequence[Term], rows: Sequence[Sequence[Term]], names: Sequence[str], row_names: Sequence[str]
) -> Iterator[str]:
    if products := [term for term in objective if term[0] != ONE]:
        yield "QUADOBJ"
        yield from (_record("", names[i], names[j], 2 * c if i == j else c) for i, j, c in products)
    for name, terms in zip(row_names, rows, strict=True):
        if products := [term for term in terms if term[0] != ONE]:
            yield f"QCMATRIX   {name}"
            mirrored = [(j, i, c) for i, j, c in products if i != j]
            for i, j, c in sorted(products + mirrored):
                yield _record("", names[i], names[j], c if i == j else c / 2)
