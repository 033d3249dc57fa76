"""Linear rates by Lyapunov functions, against AutoLyap: the rates, and the times to find them.

Both programs use Clarabel. AutoLyap bisects to `--tolerance`, by default about our accuracy. Our time
includes building the model and checking an exact proof.
"""

import argparse
import math
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from autolyap import IterationIndependent, SolverOptions, algorithms, problemclass

from pep_models import PEP
from pep_models.functions import ConvexFunction, SmoothStronglyConvexFunction
from pep_models.primitive_steps import proximal_step

MU, GAMMA, TAU, THETA = 0.1, 3.0, 1.2, 0.5
AGREEMENT = 1e-4


def smooth() -> tuple[PEP, Any]:
    pep = PEP()
    return pep, pep.declare_function(SmoothStronglyConvexFunction, mu=MU, L=1)


def gradient_descent() -> PEP:
    pep, f = smooth()
    best, x = f.stationary_point(), pep.set_initial_point()
    pep.set_lyapunov([x - best], [x - f.gradient(x) - best], (x - best) ** 2)
    return pep


def nesterov() -> PEP:
    pep, f = smooth()
    best, x, move = f.stationary_point(), pep.set_initial_point(), pep.set_initial_point()
    inertia, states = (1 - math.sqrt(MU)) / (1 + math.sqrt(MU)), []
    for _ in range(2):
        y = x + inertia * move
        states.append([y - best, move, f.gradient(y), f(y) - f(best)])
        move = inertia * move - f.gradient(y)
        x = x + move
    pep.set_lyapunov(*states, at_least=states[0][0] ** 2)
    return pep


def douglas_rachford() -> PEP:
    pep, f = smooth()
    g = pep.declare_function(ConvexFunction)
    best, w = (f + g).stationary_point(), pep.set_initial_point()
    fixed = best + GAMMA * f.gradient(best)
    x = proximal_step(w, f, GAMMA)[0]
    y = proximal_step(2 * x - w, g, GAMMA)[0]
    pep.set_lyapunov([w - fixed], [w + y - x - fixed], (w - fixed) ** 2)
    return pep


def chambolle_pock() -> PEP:
    """For f + g, with the identity as the linear operator. The step on g's conjugate is by Moreau's
    identity."""
    pep, f = smooth()
    g = pep.declare_function(SmoothStronglyConvexFunction, mu=MU, L=1)
    best, x, y, states = (f + g).stationary_point(), pep.set_initial_point(), pep.set_initial_point(), []
    for _ in range(2):
        ahead, _, f_value = proximal_step(x - TAU * y, f, TAU)
        _, dual, g_value = proximal_step(y / TAU + ahead + THETA * (ahead - x), g, 1 / TAU)
        points = [x - best, y - g.gradient(best), ahead - best, dual - g.gradient(best)]
        tangents = f.gradient(best) * (ahead - best), g.gradient(best) * (g.list_of_points[-1].x - best)
        states.append([*points, f_value - f(best) - tangents[0], g_value - g(best) - tangents[1]])
        x, y = ahead, dual
    pep.set_lyapunov(*states, at_least=states[0][2] ** 2)
    return pep


def peer(algorithm: Any, *classes: Any) -> Callable[[float], float]:
    def rate(tolerance: float) -> float:
        linear = IterationIndependent.LinearConvergence
        floor, of_values, residual, of_residual = linear.get_parameters_distance_to_solution(algorithm)
        return linear.bisection_search_rho(
            problemclass.InclusionProblem(list(classes)),
            algorithm,
            floor,
            residual,
            of_values,
            of_residual,
            S_equals_T=True,
            s_equals_t=True,
            remove_C3=True,
            tol=tolerance,
            solver_options=SolverOptions(backend="cvxpy", cvxpy_solver="CLARABEL"),
            verbosity=0,
        )["rho"]

    return rate


def timed(run: Callable[[], float], repeats: int) -> tuple[float, float]:
    """The answer, and the least CPU time."""
    times = []
    for _ in range(repeats):
        began, answer = time.process_time(), run()
        times.append(time.process_time() - began)
    return answer, min(times)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--tolerance", type=float, default=1e-7, help="AutoLyap's own default is 1e-12")
    repeats, tolerance = (arguments := parser.parse_args()).repeats, arguments.tolerance
    warnings.simplefilter("ignore")  # CVXPY's, of inaccurate solves near the least rate
    curved = problemclass.SmoothStronglyConvex(MU, 1.0)
    cases = {
        gradient_descent: peer(algorithms.GradientMethod(1.0), curved),
        nesterov: peer(algorithms.NesterovConstant(MU, 1.0), curved),
        douglas_rachford: peer(
            algorithms.DouglasRachford(GAMMA, 1.0, "function"), curved, problemclass.Convex()
        ),
        chambolle_pock: peer(algorithms.ChambollePock(TAU, TAU, THETA), curved, curved),
    }
    print("| method | rate | AutoLyap's | time | AutoLyap's | ratio |\n|---|---|---|---|---|---|")
    misses = 0
    for build, theirs in cases.items():
        rate, seconds = timed(lambda: build().solve(), repeats)  # noqa: B023
        other, slower = timed(partial(theirs, tolerance), repeats)
        misses += abs(rate / other - 1) > AGREEMENT
        times = f"{seconds:.3f} s | {slower:.3f} s | {slower / seconds:.1f}"
        print(f"| {build.__name__} | {rate:.7f} | {other:.7f} | {times} |", flush=True)
    return int(misses > 0)


if __name__ == "__main__":
    raise SystemExit(main())
