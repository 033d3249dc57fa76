"""Heuristics that fix integers in turn, with propagation and rough local solves in between."""

import numpy as np

from bnbqcqp.heuristics import barrier
from bnbqcqp.heuristics.context import Context
from bnbqcqp.heuristics.heuristic import LINEAR_DEBT, Heuristic
from bnbqcqp.search.relaxator import Box
from bnbqcqp.support.arrays import Floats, Ints

# A rough local solve leaves a whole number about this far off.
FRACTIONAL = 0.02
# Limits for one dive, and for the propagations of one rounding.
MAX_SOLVES, MAX_BACKTRACKS, MAX_PROPAGATIONS = 40, 3, 200
SOLVER_STEPS_PER_DIVE = 100


class FixAndPropagate(Heuristic):
    """Round the relaxation's integers one by one, the most decided first, and propagate after each."""

    name = "fix-and-propagate"

    def weight(self) -> float:
        is_mixed = self.context.solver is not None and not self.problem.integer.all()
        return (1.0 if is_mixed else 0.3) * self.context.has_integer_rows

    def run(self) -> None:
        context = self.context
        box = context.propagate(context.box)
        if box is not None:
            target = np.floor(context.hint + 1 - _random_threshold(context))
            box = _fix_in_turn(
                context,
                box,
                target,
                _by_confidence(context, context.hint, target, context.open_integers(box)),
            )
        if box is not None:
            context.complete(np.clip(context.hint, *box))


class Diving(Heuristic):
    """Dive from the relaxation's point, or from a random one."""

    name = "diving"

    def weight(self) -> float:
        integer = self.problem.integer
        suits = self.context.solver is not None and integer.any()
        return suits * (0.5 * (self.problem.rows.count > 0) if integer.all() else 1.0)

    def first_debt(self) -> float:
        return max(0.0, SOLVER_STEPS_PER_DIVE * self.context.iteration_work - LINEAR_DEBT)

    def run(self) -> None:
        context, hint = self.context, self.context.hint
        _dive(context, context.box, hint if self.random.random() < 0.5 else context.random_point(hint))


class Mutation(Diving):
    """Change one integer of the best point, free some near it or that the relaxation disputes, and dive."""

    name, needs_point = "mutation", True

    def first_debt(self) -> float:
        return super().first_debt() if self.problem.integer.all() else 0.0

    def run(self) -> None:
        context = self.context
        best, random, integers = context.best, context.random, context.open_integers(context.box)
        if best is None or not len(integers):
            return
        lower, upper = context.box
        above = best[integers] > lower[integers]
        pool = integers[above] if above.any() and random.random() < 0.6 else integers
        seed = random.choice(pool)
        score = context.neighbourhood(seed, random.choice([0.5, 2.0]))
        if random.random() < 0.3:
            score += np.abs(context.hint - best) > 0.1
        count = int(np.exp(random.uniform(np.log(min(3, len(integers))), np.log(len(integers)))))
        fixed = integers[np.argsort(-score[integers])[count:]]
        low, high = lower.copy(), upper.copy()
        low[fixed] = high[fixed] = best[fixed]
        low[seed], high[seed] = lower[seed], upper[seed]
        if best[seed] == upper[seed] or (best[seed] > lower[seed] and random.random() < 0.5):
            high[seed] = best[seed] - 1
        else:
            low[seed] = best[seed] + 1
        _dive(context, (low, high), best)


class TwoOpt(Heuristic):
    """Lower one integer of the best point, raise one near it, or both, and solve for the continuous rest."""

    name, needs_point = "two-opt", True

    def weight(self) -> float:
        integer = self.problem.integer
        return 0.5 * (self.context.solver is not None and integer.any() and not integer.all())

    def run(self) -> None:
        context = self.context
        best, random, (lower, upper) = context.best, context.random, context.box
        if best is None:
            return
        falls, rises = (
            np.flatnonzero(context.problem.integer & room) for room in (best > lower, best < upper)
        )
        x, kind = best.copy(), random.choice(["lower", "raise", "both", "both"])
        score = random.random(len(x))
        if len(falls) and kind != "raise":
            seed = random.choice(falls)
            x[seed] -= 1
            score, rises = context.neighbourhood(seed, 1.0), rises[rises != seed]
        if len(rises) and kind != "lower":
            x[rises[np.argmax(score[rises])]] += 1
        context.complete(x, mu=1e-3)


def rounded(context: Context, x: Floats) -> Floats:
    """Whole numbers near x, raised ones first, that propagation accepts as far as it can."""
    target, integers = np.floor(x + context.random.uniform(0.3, 0.7)), context.open_integers(context.box)
    order = _by_confidence(context, x, target, integers)
    order = order[np.argsort(target[order] <= context.box[0][order], kind="stable")]
    return np.clip(target, *(_fix_in_turn(context, context.box, target, order, skips=True) or context.box))


def _dive(context: Context, box: Box, x: Floats) -> None:
    """Solve, fix a share of the fractional integers, and repeat. A dead end reverses an earlier choice."""
    share, threshold, backtracks = context.random.choice([0.1, 0.25, 0.5]), _random_threshold(context), 0
    current = context.propagate(box)
    alternatives: list[tuple[Box, Floats]] = []
    for _ in range(MAX_SOLVES):
        if current is None:
            backtracks += 1
            if not alternatives or backtracks > MAX_BACKTRACKS or context.clock.expired():
                return
            box, x = alternatives.pop()
            current = context.propagate(box)
            continue
        integers = context.open_integers(current)
        if not len(integers):
            context.complete(np.clip(x, *current), mu=1e-3)
            return
        point = context.descend(x, current, mu=3e-3, softness=3e-4, rough=True)
        if point.status != barrier.CONVERGED:
            current = None
            continue
        x = point.x
        fractional = integers[np.abs(x - np.round(x))[integers] > FRACTIONAL]
        target = np.floor(x + 1 - threshold)
        order = (
            _by_confidence(context, x, target, fractional)[: 1 + int(share * len(fractional))]
            if len(fractional)
            else integers
        )
        alternatives.append((_other_side(current, order[0], x, target), x))
        current = _fix_in_turn(context, current, target, order)


def _random_threshold(context: Context) -> float:
    """The fraction from which to round up. A big M makes a switch that is needed look nearly off."""
    return float(context.random.choice([0.5, FRACTIONAL, 1 - FRACTIONAL]))


def _by_confidence(context: Context, x: Floats, target: Floats, variables: Ints) -> Ints:
    doubt = np.abs(x - target)[variables]
    return variables[np.argsort(doubt + 0.2 * doubt.max(initial=0.0) * context.random.random(len(variables)))]


def _other_side(box: Box, variable: int, x: Floats, target: Floats) -> Box:
    lower, upper = box[0].copy(), box[1].copy()
    value = target[variable]
    if value >= upper[variable] or (value > lower[variable] and x[variable] < value):
        upper[variable] = value - 1
    else:
        lower[variable] = value + 1
    return lower, upper


def _fix_in_turn(context: Context, box: Box, x: Floats, order: Ints, *, skips: bool = False) -> Box | None:
    """Fix each variable near x. Runs that propagation accepts grow, and those that it rejects are halved.

    With `skips`, a variable that has no value left stays open.
    """
    length = 1
    for _ in range(MAX_PROPAGATIONS):
        order = order[box[0][order] < box[1][order]]
        if not len(order) or context.clock.expired():
            break
        target, run = np.clip(np.round(x), *box), order[:length]
        lower, upper = box[0].copy(), box[1].copy()
        lower[run] = upper[run] = target[run]
        narrowed = context.propagate((lower, upper))
        if narrowed is not None:
            box, length = narrowed, 2 * len(run)
        elif len(run) > 1:
            length = len(run) // 2
        elif (narrowed := context.propagate(_other_side(box, run[0], x, target))) is not None:
            box = narrowed
        elif skips:
            order = order[1:]
        else:
            return None
    return box
