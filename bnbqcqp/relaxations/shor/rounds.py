"""Bounding a node: solve, check, separate, and repeat while the bound moves fast enough."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bnbqcqp.backends.choice import general_conic_solver
from bnbqcqp.certify.shor_bound import Certificate
from bnbqcqp.options import Options
from bnbqcqp.pipeline.choice import BLIND_GAP
from bnbqcqp.relaxations.shor.cuts import ShorCuts, violated_tangents, violated_triples
from bnbqcqp.relaxations.shor.interior import solve_by_interior_point
from bnbqcqp.relaxations.shor.relaxation import Functions, ShorProgram
from bnbqcqp.relaxations.shor.splitting import solve_by_splitting
from bnbqcqp.relaxations.shor.state import State
from bnbqcqp.relaxations.shor.structure import ShorStructure
from bnbqcqp.search.relaxator import Goal
from bnbqcqp.support.arrays import Floats, Ints

# Cuts are of the order of 1, so a smaller violation is the solver's own error.
LEAST_VIOLATION = 1e-6


class Method(NamedTuple):
    """The pace that suits a solver."""

    exact: bool  # the interior-point method: another round without new cuts would be the same
    new_cuts: float  # per round and coordinate
    most_cuts: int  # that stay from one round to the next
    window: int  # the rounds go on while this many of them gain ...
    progress: float  # ... this share of what is still missing
    idle: float  # a cut leaves when its multiplier is at most this share of what is missing


SPLITTING = Method(
    exact=False,
    new_cuts=10,
    most_cuts=30_000,
    window=3,
    progress=0.25,
    idle=0.0,
)
INTERIOR = Method(
    exact=True,
    new_cuts=2,
    most_cuts=550,
    window=1,
    progress=0.25,
    idle=3e-4,
)


@dataclass
class Outcome:
    """`state` is that of the last round that succeeded, and `certificate` the best one of any round."""

    functions: Functions
    state: State
    watched: bool = False  # whether the box holds a watched point that must survive
    certificate: Certificate | None = None
    infeasible: bool = False
    rounds: int = 0

    @property
    def bound(self) -> float:
        return math.inf if self.infeasible else self.certificate.bound if self.certificate else -math.inf

    def mean(self) -> Floats:
        """The relaxation's point."""
        inside = self.functions.variables[1:] @ self.state.moments[0]
        return np.where(self.functions.structure.outside, self.state.values, inside)


class Rounds:
    def __init__(self, structure: ShorStructure, options: Options) -> None:
        self._structure = structure
        self._interior = partial(solve_by_interior_point, general_conic_solver(options))
        self._rlt = options.uses("rlt")
        # Between complementary variables triangles are much violated and of no help, and crowd out products.
        self._triangles = options.uses("triangle-cuts") and not len(structure.pairs)

    def run(self, outcome: Outcome, goal: Goal, method: Method, most: int) -> None:
        """Improve the outcome in place."""
        history: list[float] = []
        outcome.state = replace(outcome.state, cuts=outcome.state.cuts.strongest(method.most_cuts))
        while self._solve(outcome, goal, method) and outcome.bound < goal.cutoff:
            history.append(outcome.bound)
            missing = (
                goal.cutoff - outcome.bound if goal.cutoff < math.inf else BLIND_GAP * abs(outcome.bound)
            )
            state = outcome.state
            kept = state.cuts.multipliers > method.idle * missing
            outcome.state = state = replace(state, cuts=state.cuts.take(kept).strongest(method.most_cuts))
            gain = history[-1] - history[-1 - method.window] if len(history) > method.window else math.inf
            if gain <= method.progress * missing or len(history) >= most or goal.clock.expired():
                return
            fresh = self._separate(state, method)
            if method.exact and not len(fresh):
                return
            outcome.state = replace(state, cuts=state.cuts.joined(fresh))

    def _solve(self, outcome: Outcome, goal: Goal, method: Method) -> bool:
        """One round; False if it gave no moments."""
        functions = outcome.functions
        relaxation = ShorProgram(functions, outcome.state.cuts)
        if goal.watch is not None and outcome.watched:
            goal.watch.require(relaxation.admits(goal.watch.point), "a cut of the Shor relaxation")
        solve = self._interior if method.exact else solve_by_splitting
        multipliers, moments, point = solve(relaxation, outcome.state, goal.cutoff, goal.clock)
        outcome.rounds += 1
        certificate, ceiling = relaxation.certify(multipliers, point), relaxation.ceiling
        if certificate is not None and certificate.bound > outcome.bound:
            outcome.certificate = certificate
        if moments is None or certificate is None or certificate.bound > ceiling:
            ray = relaxation.certify(multipliers, point, weight=0.0)
            outcome.infeasible = outcome.bound > ceiling or (ray is not None and ray.bound > 0)
            return False
        outcome.state = outcome.state.updated(
            multipliers * functions.scale, moments, functions.outside.unscaled(point)
        )
        return True

    def _separate(self, state: State, method: Method) -> ShorCuts:
        frame, width = state.frame, 1 + self._structure.problem.size
        usable = np.concatenate([[False, False], frame.binding])
        usable[2 + 2 * frame.variables :] &= self._rlt
        corners = 1 + frame.variables if self._triangles else 0
        units = frame.units()
        triples, slacks = violated_triples(units @ state.moments @ units.T, usable, corners)
        limit = min(int(method.new_cuts * frame.size), method.most_cuts // 2)
        triples = triples[_worst(slacks, limit)]
        literals, planes = np.zeros(0, dtype=np.int64), np.zeros((0, width))
        if self._rlt and self._structure.convex:
            literals, planes, slacks = violated_tangents(
                self._structure.convex, frame, state.moments, usable, width
            )
            chosen = _worst(slacks, min(limit, frame.size))
            literals, planes = literals[chosen], planes[chosen]
        return ShorCuts(triples, literals, planes, np.zeros(len(literals) + len(triples)))


def _worst(slacks: Floats, limit: int) -> Ints:
    order = np.argsort(slacks, kind="stable")[:limit]
    return order[slacks[order] < -LEAST_VIOLATION]
