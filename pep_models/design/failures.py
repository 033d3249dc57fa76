"""Why a design found no method with a finite worst case, in the terms of the model."""

from bnbqcqp.support.errors import InputError
from pep_models.analysis.compiler import compile_pep
from pep_models.analysis.worst_case import solve_model
from pep_models.design.task import Task
from pep_models.language.errors import InfeasibleError, SolverError, UnboundedError
from pep_models.language.model import PepModel
from pep_models.language.quotients import read_unknowns


def why_no_guarantee(pep: PepModel, task: Task, statuses: set[str], starts: int) -> Exception:
    """`statuses` are those of the dual SDPs of the methods that were tried."""
    if not statuses:
        return _no_parameters(pep, task)
    if "unbounded" in statuses:
        return InfeasibleError("the PEP is infeasible: no function and no points meet its conditions")
    tried = f"the {starts} methods that were tried, in the box and on its edges and corners"
    program = task.program
    if not (program.column == program.shape[1] - 1).any():
        return UnboundedError(
            f"the PEP is unbounded at all {tried}: no condition sets a scale, so give one such as "
            "set_initial_condition((x0 - x_star) ** 2 <= 1)"
        )
    try:
        solve_model(compile_pep(pep), read_unknowns(pep.parameters, task.stated(task.start)))
    except (InputError, SolverError) as error:
        return UnboundedError(
            f"no finite worst case was found for any of {tried}. At the start, {error}. "
            "Add a condition, widen the box, or give a start with a finite worst case"
        )
    return SolverError(f"the SDP solver did not converge at any of {tried}, though solve() does at the start")


def _no_parameters(pep: PepModel, task: Task) -> InfeasibleError:
    """Name the constraints that cannot be met even alone, or else all."""
    constraints = [constraint for constraint in pep.parameter_constraints if constraint.activated]
    texts = [c.name or f"{c.expression} {'=' if c.is_equation else '<='} 0" for c in constraints]
    alone = [text for k, text in enumerate(texts) if task.with_one_constraint(k).project(task.start) is None]
    cause = f"the constraint {alone[0]}" if alone else f"these constraints together: {'; '.join(texts)}"
    return InfeasibleError(f"no parameters were found within their bounds that meet {cause}")
