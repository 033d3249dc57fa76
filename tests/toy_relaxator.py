"""Parts of a search by interval arithmetic: slow, exact enough, and free of every solver."""

from dataclasses import replace

import numpy as np

import bnbqcqp
from bnbqcqp import engine
from bnbqcqp.presolve import Presolved
from bnbqcqp.search.relaxator import Parts, Plan, Relaxed, Stalled


class IntervalRelaxator:
    """The mean-value bound on a box. It ignores rows, which only weakens it."""

    def __init__(self, problem):
        self.problem = problem
        matrix = np.zeros((problem.size + 1,) * 2)
        matrix[problem.objective.first, problem.objective.second] = problem.objective.coefficient
        self.matrix = (matrix + matrix.T) / 2

    explore = None

    def tighten(self, node, goal):
        return node

    def relax(self, node, goal):
        centre = np.append((node.lower + node.upper) / 2, 1)
        radius = np.append((node.upper - node.lower) / 2, 0)
        slope = self.matrix @ centre
        bound = centre @ slope - 2 * abs(slope) @ radius - radius @ abs(self.matrix) @ radius
        return Relaxed(node._replace(bound=float(bound)), solution=(centre - np.sign(slope) * radius)[:-1])

    def suggest(self, relaxed, goal):
        x = np.append(relaxed.solution, 1)
        return [relaxed.solution] if x @ self.matrix @ x < goal.incumbent else []

    def branch(self, relaxed, goal):
        node = relaxed.node
        k = np.argmax(node.upper - node.lower)
        if node.upper[k] - node.lower[k] < 1e-9:
            raise Stalled(f"{self.problem.names[k]} is too narrow to split")
        lower, upper = node.lower.copy(), node.upper.copy()
        lower[k] = upper[k] = (node.lower[k] + node.upper[k]) / 2
        child = node._replace(depth=node.depth + 1)
        return [child._replace(upper=upper), child._replace(lower=lower)]

    def dives(self, child, goal):
        return False


def no_presolve(problem, options, clock):
    minimised = replace(
        problem, objective=problem.objective.scaled(-1 if problem.maximize else 1), maximize=False
    )
    return Presolved(minimised, np.copy, np.copy)


def planner(relaxator=IntervalRelaxator, assumptions=()):
    """A stand-in for `choose_plan`."""

    def parts(each):
        return Parts(each.relax, each.branch, each.suggest, each.tighten, each.dives)

    return lambda problem, *_, **__: Plan("intervals", lambda _: parts(relaxator(problem)), list(assumptions))


def bowl(size=3, maximize=False):
    """A problem of some hundred nodes whose optimum is 1, or -1 if maximised, at `bottom(size)`."""
    model = bnbqcqp.Model()
    x = model.add_variables(size, -1, 1, name="x") - bottom(size)
    objective = 1 + (x * x).sum() + (x[:-1] * x[1:]).sum()
    model.maximize(-objective) if maximize else model.minimize(objective)
    return model.to_problem()


def bottom(size=3):
    return 0.3 - 0.2 * np.arange(size)


def install(set_attribute=setattr, relaxator=IntervalRelaxator, assumptions=()):
    """Put the toy relaxator in the place of the real ones, and switch presolve off."""
    set_attribute(engine, "presolve", no_presolve)
    set_attribute(engine, "choose_plan", planner(relaxator, assumptions))
