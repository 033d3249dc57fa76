"""A Pyomo solver that takes the keywords of Pyomo's usual solvers, and puts the bound in `results.problem`.

Without it Pyomo still finds the command, as it does any AMPL solver, but can do neither.
"""

import math
import re
import time
import warnings
from dataclasses import fields
from typing import Any

from bnbqcqp.interop.ampl import NO_DUALS, option_name
from bnbqcqp.options import Options
from bnbqcqp.support.extras import import_extra

SOLVER = "bnbqcqp"
# These steer another solver's search, or a writer or store that is not used here. None changes the problem.
WITHOUT_EFFECT = (
    "priorities",
    "priorities_file",
    "output_fixed_variable_bounds",
    "save_results",
    "solver_io",
)
_FACTS = re.compile(rf"{SOLVER} (\w+); objective (\S+); bound (\S+);")


def register_pyomo() -> None:
    """Make `SolverFactory("bnbqcqp")` take `timelimit`, `warmstart` and the like, and report its bounds."""
    import_extra("pyomo", "register_pyomo")
    from pyomo.environ import SolverFactory, TerminationCondition, check_optimal_termination, maximize
    from pyomo.solvers.plugins.solvers.ASL import ASL

    class Solver(ASL):
        def __init__(self, **keywords: Any) -> None:
            super().__init__(**keywords)
            self.options.solver = SOLVER

        def warm_start_capable(self) -> bool:
            return True

        def solve(self, model: Any, *arguments: Any, **keywords: Any) -> Any:
            self._called_at = time.perf_counter()
            must_be_optimal = keywords.pop("raise_exception_on_nonoptimal_result", False)
            results = super().solve(model, *arguments, **_for_ampl_interface(keywords))
            if facts := _FACTS.search(str(results.solver.message)):
                status, objective, bound = facts.groups()
                if status == "time_limit":
                    results.solver.termination_condition = TerminationCondition.maxTimeLimit
                if (sense := _sense(model)) is not None:
                    results.problem.sense = sense
                    interval = _interval(status, objective, bound, -1.0 if sense == maximize else 1.0)
                    results.problem.lower_bound, results.problem.upper_bound = interval
            if cause := str(results.solver.message).partition(NO_DUALS)[2]:
                warnings.warn(NO_DUALS + cause.replace("\\x3a", ":"), stacklevel=2)  # Pyomo escapes colons
            if must_be_optimal and not check_optimal_termination(results):
                raise RuntimeError(f"the solve did not end with an optimum: {results.solver.message}")
            return results

        def create_command_line(self, executable: str, problem_files: Any) -> Any:
            """Pyomo has now written the file, which counts as time, and knows which suffixes are wanted."""
            names = [name for name in self.options if option_name(name) == "time_limit"]
            if names:
                limit = min(float(self.options.pop(name)) for name in names)
                spent = time.perf_counter() - self._called_at
                self.options["time_limit"] = limit if limit < 0 else max(0.0, limit - spent)
            for suffix, option in (("dual", "duals"), ("rc", "rc")):
                self.options.setdefault(option, any(re.match(asked, suffix) for asked in self._suffixes))
            return super().create_command_line(executable, problem_files)

    SolverFactory.register(SOLVER, doc="The bnbqcqp global solver")(Solver)


def _for_ampl_interface(keywords: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `solve`, with those that Pyomo's AMPL interface lacks turned into options."""
    rest = {name: value for name, value in keywords.items() if name not in WITHOUT_EFFECT}
    options = {**(rest.pop("options", None) or {}), **(rest.pop("solver_options", None) or {})}
    # Given `timelimit`, Pyomo would kill the process at the limit, and the best point with it.
    for name in ("timelimit", "warmstart", "warmstart_file", *(option.name for option in fields(Options))):
        if (value := rest.pop(name, None)) is not None:
            options[name] = value
    if "warmstart_file" in options:
        rest["symbolic_solver_labels"] = True
    writer = rest.pop("writer_config", None) or {}
    return {**rest, **writer, "options": options}


def _sense(model: Any) -> Any:
    """None for a model that is given as a file."""
    from pyomo.environ import Objective, minimize

    if not hasattr(model, "component_data_objects"):
        return None
    return next((item.sense for item in model.component_data_objects(Objective, active=True)), minimize)


def _interval(status: str, objective: str, bound: str, sign: float) -> tuple[float, float]:
    """Where the optimum lies. `sign` is -1 for a maximum."""
    if status in ("infeasible", "unbounded"):
        return (sign * (math.inf if status == "infeasible" else -math.inf),) * 2
    attained = sign * math.inf if objective == "-" else float(objective)
    proved = -sign * math.inf if bound == "-" else float(bound)
    return (proved, attained) if sign > 0 else (attained, proved)
