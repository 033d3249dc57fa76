"""Feasible points from a moment matrix: its mean, and samples of the distribution that it describes."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bnbqcqp.certify.feasibility import Ray, snap
from bnbqcqp.certify.minimisers import LooseVariables
from bnbqcqp.heuristics import Heuristics
from bnbqcqp.heuristics.local import LocalSolver
from bnbqcqp.options import Options
from bnbqcqp.relaxations.shor.descent import descend
from bnbqcqp.relaxations.shor.rounds import Outcome
from bnbqcqp.relaxations.shor.structure import Structure
from bnbqcqp.search.relaxator import Goal, Node
from bnbqcqp.support.arrays import Floats

SAMPLES = 50
# A barrier parameter that keeps a local solve in the basin where it starts.
NEARBY = 1e-5
MOST_PIVOTS = 4
# Complementarities make many local minima, so at the root samples start local solves too.
ROOT_STARTS = 6
# The general heuristics size their effort by an LP node, which on a dense problem costs as much as this.
ROUNDS_PER_SEARCH = 40
# A variable below this share of its range counts as zero.
ZERO = 1e-6


class Points:
    def __init__(self, structure: Structure, loose: LooseVariables, options: Options, worker: int) -> None:
        self._problem, self._pairs, self._loose = structure.problem, structure.pairs, loose
        self._enabled = options.uses("heuristics")
        self._heuristics = Heuristics(structure.problem, options, worker)
        self._rounds = 0
        self._random = np.random.default_rng([options.seed, worker])

    @cached_property
    def _local(self) -> LocalSolver | None:
        return LocalSolver.build(self._problem)

    def suggest(self, outcome: Outcome, node: Node, goal: Goal) -> Iterator[Floats | Ray]:
        problem, forms, moments = self._problem, outcome.functions.variables[1:], outcome.state.moments
        mean = np.clip(forms @ moments[0], node.lower, node.upper)
        yield mean
        if not self._enabled or goal.clock.expired():
            return
        samples = np.clip(np.vstack([mean, self._samples(moments) @ forms.T]), node.lower, node.upper)
        if self._loose.loose.all():
            yield descend(self._loose, samples)
            return
        if problem.integer.all():
            yield from sorted((snap(problem, x) for x in samples), key=problem.value)
        else:
            for x in samples[: ROOT_STARTS if node.depth <= 1 and len(self._pairs) else 1]:
                yield from self._polish(snap(problem, x), goal)
        self._rounds += outcome.rounds
        is_needed = node.depth > 0 if goal.point is None else node.depth == 1 and problem.integer.any()
        if is_needed or self._rounds >= ROUNDS_PER_SEARCH:
            self._rounds = 0
            yield from self._heuristics.suggest(mean, node, goal)

    def _samples(self, moments: Floats) -> Floats:
        """Goemans and Williamson's rounding: Gaussian vectors, signed so that the constant is positive."""
        spectrum, vectors = np.linalg.eigh(moments)
        roots = vectors * np.sqrt(np.maximum(spectrum, 0.0))
        samples = self._random.normal(size=(SAMPLES, len(moments))) @ roots.T
        samples *= np.sign(samples[:, :1])
        samples[:, 0] = 1.0
        return samples

    def _polish(self, x: Floats, goal: Goal) -> Iterator[Floats]:
        """Local solves with the integers held, and the smaller side of each complementary pair held at zero.

        Where the other side reaches zero too, the next solve swaps them.
        """
        problem, pairs = self._problem, self._pairs
        if self._local is None:
            return
        widths = np.minimum(problem.upper - problem.lower, 1 + np.abs(x))[pairs] + ZERO
        index, value = np.arange(len(pairs)), np.inf
        side = np.argmin(np.abs(x[pairs]) / widths, axis=1)
        for _ in range(MOST_PIVOTS):
            lower, upper = (np.where(problem.integer, x, bound) for bound in (problem.lower, problem.upper))
            lower[pairs[index, side]] = upper[pairs[index, side]] = 0.0
            x = self._local.solve(x, lower, upper, goal.clock, mu=NEARBY).x
            yield x
            swaps = (np.abs(x[pairs]) < ZERO * widths).all(axis=1)
            if not (swaps.any() and problem.value(x) < value):
                return
            side, value = side ^ swaps, problem.value(x)
