"""The relaxator for PSD-constrained problems that are convex once a few bounded variables are fixed."""

from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.relaxations.cover.parametric import Form, ParametricProgram, involves_y, parametrise
from bnbqcqp.relaxations.cover.relaxator import CoverRelaxator
from bnbqcqp.relaxations.cover.structure import find_cover
from bnbqcqp.search.relaxator import Plan
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.memory import require_memory

# Beyond these, one step of one node takes seconds: the cover's size, and the rows that one matrix couples.
LARGEST_COVER = 24
LARGEST_COUPLING = 2500
# Inequalities wait outside the relaxation if they would add more than this share to its rows.
CHEAP_INEQUALITIES = 0.25


def plan(problem: Problem, options: Options, clock: Clock) -> Plan | None:
    cover = find_cover(problem)
    if cover is None or len(cover.variables) > LARGEST_COVER:
        return None
    size = len(cover.variables)
    if size and (size + 1) * max(block.entries.count for block in problem.psd) > LARGEST_COUPLING:
        return None
    _refuse_huge_matrices(problem, size)
    program = parametrise(problem, cover)
    in_use = _first_inequalities(program)
    return Plan(
        f"conic relaxation, branching on a cover of {size} variable{'s' * (size != 1)}",
        lambda worker: CoverRelaxator(problem, program, in_use, options, worker),
    )


def _refuse_huge_matrices(problem: Problem, cover_size: int) -> None:
    """A step of the node solver holds about four dense matrices with a row for each entry of a PSD block."""
    needed = 4 * 8 * sum(((cover_size + 1) * block.entries.count) ** 2 for block in problem.psd)
    order = max(block.size for block in problem.psd)
    advice = "with the part 'cover' disabled, LPs give bounds in little memory, but converge slowly"
    require_memory(needed, f"the conic relaxation, with a {order} x {order} PSD constraint,", advice)


def _first_inequalities(program: ParametricProgram) -> list[Form]:
    rows = len(program.equations) + sum(len(forms) for _, forms in program.matrices)
    if len(program.inequalities) <= CHEAP_INEQUALITIES * rows:
        return program.inequalities
    return [form for form in program.inequalities if not involves_y(form)]
