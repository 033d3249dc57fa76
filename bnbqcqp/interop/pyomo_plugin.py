"""A Pyomo solver that hands Pyomo's `timelimit` to the command, and puts the bound in `results.problem`.

Without it Pyomo still finds the command, as it does any AMPL solver, but can do neither.
"""

import math
import re
from typing import Any

from bnbqcqp.support.extras import import_extra

SOLVER = "bnbqcqp"
_FACTS = re.compile(rf"{SOLVER} (\w+); objective (\S+); bound (\S+);")


def register_pyomo() -> None:
    """Make `SolverFactory("bnbqcqp")` honour `timelimit`, and report `lower_bound` and `upper_bound`."""
    import_extra("pyomo", "register_pyomo")
    from pyomo.environ import Objective, SolverFactory, TerminationCondition, maximize, minimize
    from pyomo.solvers.plugins.solvers.ASL import ASL

    class Solver(ASL):
        def __init__(self, **keywords: Any) -> None:
            super().__init__(**keywords)
            self.options.solver = SOLVER

        def solve(self, model: Any, *arguments: Any, timelimit: float | None = None, **keywords: Any) -> Any:
            # Pyomo would kill the process at the limit, and the best point with it.
            if timelimit is not None:
                options = dict(keywords.pop("options", None) or {})
                own = float(options.get("time_limit", self.options.time_limit or math.inf))
                keywords["options"] = options | {"time_limit": min(own, timelimit)}
            results = super().solve(model, *arguments, **keywords)
            if facts := _FACTS.search(str(results.solver.message)):
                status, objective, bound = facts.groups()
                if status == "time_limit":
                    results.solver.termination_condition = TerminationCondition.maxTimeLimit
                if (sense := _sense(model, Objective, minimize)) is not None:
                    results.problem.sense = sense
                    interval = _interval(status, objective, bound, -1.0 if sense == maximize else 1.0)
                    results.problem.lower_bound, results.problem.upper_bound = interval
            return results

    SolverFactory.register(SOLVER, doc="The bnbqcqp global solver")(Solver)


def _sense(model: Any, objective_type: Any, default: Any) -> Any:
    """None for a model that is given as a file."""
    if not hasattr(model, "component_data_objects"):
        return None
    return next((item.sense for item in model.component_data_objects(objective_type, active=True)), default)


def _interval(status: str, objective: str, bound: str, sign: float) -> tuple[float, float]:
    """Where the optimum lies. `sign` is -1 for a maximum."""
    if status in ("infeasible", "unbounded"):
        return (sign * (math.inf if status == "infeasible" else -math.inf),) * 2
    attained = sign * math.inf if objective == "-" else float(objective)
    proved = -sign * math.inf if bound == "-" else float(bound)
    return (proved, attained) if sign > 0 else (attained, proved)
