"""Why a design found no method with a finite worst case, in the terms of the model."""

from bnbqcqp.options import Options
from bnbqcqp.support.errors import InputError
from pep_models.analysis.worst_case import solve_model
from pep_models.design.family import Family
from pep_models.language.errors import InfeasibleError, SolverError, UnboundedError
from pep_models.language.model import PepModel
from pep_models.language.quotients import read_unknowns


def why_no_guarantee(pep: PepModel, family: Family, starts: int, options: Options) -> Exception:
    if not starts:
        return _no_parameters(pep, family)
    tried = f"the {starts} methods that were tried, in the box and on its edges and corners"
    program = family.working.whole
    if not (program.linear.column == program.scalars).any():
        return UnboundedError(
            f"the PEP is unbounded at all {tried}: no condition sets a scale, so give one such as "
            "set_initial_condition((x0 - x_star) ** 2 <= 1)"
        )
    try:
        solve_model(family.analysis, read_unknowns(pep.parameters, family.stated(family.start)), options)
    except InfeasibleError:
        return InfeasibleError("the PEP is infeasible: no function and no points meet its conditions")
    except SolverError as error:
        return SolverError(f"no guarantee was found for any of {tried}. At the start, {error}")
    except InputError as error:
        return UnboundedError(
            f"no finite worst case was found for any of {tried}. At the start, {error}. "
            "Add a condition, widen the box, or give a start with a finite worst case"
        )
    return SolverError(f"the SDP solver did not converge at any of {tried}, though solve() does at the start")


def _no_parameters(pep: PepModel, family: Family) -> InfeasibleError:
    """Name the constraints that cannot be met even alone, or else all."""
    constraints = [constraint for constraint in pep.parameter_constraints if constraint.activated]
    texts = [c.name or f"{c.expression} {'=' if c.is_equation else '<='} 0" for c in constraints]
    alone = [
        text for k, text in enumerate(texts) if family.with_one_constraint(k).project(family.start) is None
    ]
    cause = f"the constraint {alone[0]}" if alone else f"these constraints together: {'; '.join(texts)}"
    return InfeasibleError(f"no parameters were found within their bounds that meet {cause}")
