"""The iterations of the local solver: a primal-dual barrier method on an augmented Lagrangian.

To minimise f(x) subject to g(x) + t = 0 and l <= x <= u, with t = 0 in equations and t >= 0 elsewhere, it
takes Newton steps on

    f(x) + anchor'(g + t) + |g + t|^2 / (2 softness) - mu sum log(t, x - l, u - x)

with t minimised out. Then it moves the anchor to the multipliers, and lowers mu and the softness. Soft rows
keep the Newton matrix quasi-definite, so that dependent rows and empty interiors need no care of their own.
"""

import math
from typing import NamedTuple

from bnbqcqp.backends.ldl import Pattern, factorise, solve
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.jit import kernel

RUNNING, CONVERGED, INFEASIBLE, DIVERGED, CUT_OFF, STUCK = range(6)
# The places in `BarrierState.scalars`. UNIT is an objective of 1, scaled.
MU, SOFTNESS, SHIFT, VIOLATION, ITERATIONS, INNER, CUTOFF, UNIT, ACCURACY = range(9)

# These apply to the scaled problem, whose variables and gradients are of size 1.
LEAST_SOFTNESS = 1e-13
LEAST_SHIFT = 1e-9
LEAST_MU = 1e-15
FAR = 1e9
# Rows that stay broken while their multipliers rise by this much in a stage cannot be met.
HOPELESS_RISE = 1e5
# A stage is hard beyond this many steps. A rough solve ends it there, and any solve at the second number.
EASY_STAGE, LONGEST_STAGE = 30, 100
# Solves for an accuracy above this are rough.
ROUGH = 1e-6


class NewtonTerms(NamedTuple):
    """The equations, then the inequalities, then the objective. The variable after the last one is 1."""

    equations: int
    row: Ints
    first: Ints
    second: Ints
    by_first: Ints  # the Jacobian entry for the term's derivative by its first variable
    by_second: Ints
    cross: Ints  # the term's entry in the Newton matrix
    jacobian_row: Ints
    jacobian_column: Ints
    jacobian_entry: Ints  # in the Newton matrix


class BarrierState(NamedTuple):
    """A scaled problem and the solver's state. Variables with `lower == upper` stay where they are."""

    coefficient: Floats
    lower: Floats
    upper: Floats
    x: Floats
    y: Floats
    anchor: Floats
    lower_dual: Floats
    upper_dual: Floats
    scalars: Floats


class Scratch(NamedTuple):
    values: Floats
    implied: Floats  # the multipliers that x implies
    change: Floats  # of the rows along the step, to first order
    jacobian: Floats
    trial: Floats
    trial_values: Floats
    gradient: Floats
    step: Floats
    correction: Floats
    diagonal: Floats
    pivots: Floats
    work: Floats
    entries: Floats
    factor: Floats


@kernel
def merit(terms: NewtonTerms, state: BarrierState, x: Floats, values: Floats, implied: Floats) -> float:
    """The function of the module's docstring. Also fills `values` and `implied`."""
    mu, softness, count = state.scalars[MU], state.scalars[SOFTNESS], len(values) - 1
    logs, product = 0.0, 1.0
    for j in range(len(x) - 1):
        if state.lower[j] < state.upper[j]:
            if not state.lower[j] < x[j] < state.upper[j]:
                return math.inf
            if state.lower[j] > -math.inf:
                product *= x[j] - state.lower[j]
            if state.upper[j] < math.inf:
                product *= state.upper[j] - x[j]
            if not 1e-100 < product < 1e100:
                logs, product = logs + math.log(product), 1.0
    for i in range(count + 1):
        values[i] = 0.0
    for t in range(len(terms.row)):
        values[terms.row[t]] += state.coefficient[t] * x[terms.first[t]] * x[terms.second[t]]
    total = values[count]
    for i in range(count):
        residual = values[i]
        implied[i] = state.anchor[i] + residual / softness
        if i >= terms.equations:
            shifted = residual + softness * state.anchor[i]
            root = math.sqrt(shifted * shifted + 4 * mu * softness)
            slack = (root - shifted) / 2 if shifted < 0 else 2 * mu * softness / (root + shifted)
            implied[i] = mu / slack
            residual = softness * (implied[i] - state.anchor[i])
            product *= slack
            if not 1e-100 < product < 1e100:
                logs, product = logs + math.log(product), 1.0
        total += residual * (state.anchor[i] + residual / (2 * softness))
    return total - mu * (logs + math.log(product))


@kernel
def _assemble(terms: NewtonTerms, state: BarrierState, scratch: Scratch) -> None:
    """The Newton matrix, and in `gradient` the right-hand side."""
    x, y, lower, upper = state.x, state.y, state.lower, state.upper
    jacobian, entries, diagonal, right = scratch.jacobian, scratch.entries, scratch.diagonal, scratch.gradient
    size, mu = len(x) - 1, state.scalars[MU]
    for p in range(len(jacobian)):
        jacobian[p] = 0.0
    for p in range(len(entries)):
        entries[p] = 0.0
    for j in range(size):
        diagonal[j], right[j] = 1.0, 0.0
        if lower[j] < upper[j]:
            diagonal[j] = state.lower_dual[j] / (x[j] - lower[j]) + state.upper_dual[j] / (upper[j] - x[j])
            right[j] = mu / (x[j] - lower[j]) - mu / (upper[j] - x[j])
    for t in range(len(terms.row)):
        a, b, coefficient = terms.first[t], terms.second[t], state.coefficient[t]
        jacobian[terms.by_first[t]] += coefficient * x[b]
        jacobian[terms.by_second[t]] += coefficient * x[a]
        if lower[a] < upper[a] and lower[b] < upper[b]:
            if a == b:
                diagonal[a] += 2 * coefficient * y[terms.row[t]]
            else:
                entries[terms.cross[t]] += coefficient * y[terms.row[t]]
    for p in range(len(terms.jacobian_row)):
        j = terms.jacobian_column[p]
        if lower[j] < upper[j]:
            entries[terms.jacobian_entry[p]] = jacobian[p]
            right[j] -= jacobian[p] * y[terms.jacobian_row[p]]
    for i in range(len(y) - 1):
        give = state.scalars[SOFTNESS]
        if i >= terms.equations:
            give += mu / (scratch.implied[i] * y[i])
        diagonal[size + i] = -give
        right[size + i] = give * (y[i] - scratch.implied[i])


@kernel
def _newton_step(terms: NewtonTerms, pattern: Pattern, state: BarrierState, scratch: Scratch) -> float:
    """Shift the Hessian until the step descends. Returns the merit's rate of decrease, or NaN."""
    size, count, step = len(state.x) - 1, len(state.y) - 1, scratch.step
    applied, shift = 0.0, max(LEAST_SHIFT, state.scalars[SHIFT] / 5)
    while shift < 1e12:
        for j in range(size):
            scratch.diagonal[j] += shift - applied
        applied = shift
        pivots, work = scratch.pivots, scratch.work
        if factorise(pattern, scratch.entries, scratch.diagonal, scratch.factor, pivots, work) == count:
            state.scalars[SHIFT] = shift
            for k in range(size + count):
                step[k] = scratch.gradient[k]
            solve(pattern, scratch.factor, pivots, step, work)
            decrease = 0.0
            for i in range(count + 1):
                scratch.change[i] = 0.0
            for p in range(len(terms.jacobian_row)):
                scratch.change[terms.jacobian_row[p]] += scratch.jacobian[p] * step[terms.jacobian_column[p]]
            for j in range(size):
                decrease += scratch.gradient[j] * step[j]
            for i in range(count):
                decrease += (state.y[i] - scratch.implied[i]) * scratch.change[i]
            return decrease
        shift *= 30 if shift < 1e-4 else 5
    return math.nan


@kernel
def _within(move: float, x: float, lower: float, upper: float, reach: float) -> float:
    return min(max(move, reach * (lower - x)), reach * (upper - x))


@kernel
def _line_search(
    terms: NewtonTerms, pattern: Pattern, state: BarrierState, scratch: Scratch, value: float, decrease: float
) -> float:
    """Leave the next point in `trial` and return the step's length, 0 if no step helps."""
    x, step, trial, correction = state.x, scratch.step, scratch.trial, scratch.correction
    size, count = len(x) - 1, len(state.y) - 1
    length, reach = 1.0, max(0.99, 1 - max(state.scalars[MU], 1e-5))
    for j in range(size):
        if step[j] != 0.0:
            room = state.upper[j] - x[j] if step[j] > 0 else x[j] - state.lower[j]
            length = min(length, min(reach * room, 10 * (1 + abs(x[j]))) / abs(step[j]))
    # Steps beyond the nearest bound are tried first, with each variable stopped short of its own.
    length = min(1.0, 16 * length)
    for _ in range(25):
        wanted = value - 1e-4 * length * decrease + 1e-14 * (1 + abs(value))
        for j in range(size):
            trial[j] = x[j] + _within(length * step[j], x[j], state.lower[j], state.upper[j], reach)
        if merit(terms, state, trial, scratch.trial_values, scratch.implied) <= wanted:
            return length
        # Bend the step to follow the rows' curvature.
        for j in range(size):
            correction[j] = 0.0
        for i in range(count):
            correction[size + i] = scratch.values[i] + length * scratch.change[i] - scratch.trial_values[i]
        solve(pattern, scratch.factor, scratch.pivots, correction, scratch.work)
        for j in range(size):
            move = trial[j] + correction[j] - x[j]
            trial[j] = x[j] + _within(move, x[j], state.lower[j], state.upper[j], reach)
        if merit(terms, state, trial, scratch.trial_values, scratch.implied) <= wanted:
            return length
        length *= 0.4
    return 0.0


@kernel
def _next_dual(dual: float, mu: float, room: float, room_change: float, new_room: float) -> float:
    """A bound's multiplier after a Newton step, kept within reach of its central value."""
    dual = max((mu - dual * room_change) / room, 0.01 * dual)
    return min(max(dual, 1e-4 * mu / new_room), 1e4 * mu / new_room)


@kernel
def _advance(terms: NewtonTerms, state: BarrierState, scratch: Scratch, length: float) -> float:
    """Move to the trial point, and return its largest coordinate."""
    x, y, lower, upper, mu = state.x, state.y, state.lower, state.upper, state.scalars[MU]
    size, largest = len(x) - 1, 0.0
    for j in range(size):
        if lower[j] < upper[j]:
            new = scratch.trial[j]
            move = new - x[j]
            state.lower_dual[j] = _next_dual(state.lower_dual[j], mu, x[j] - lower[j], move, new - lower[j])
            state.upper_dual[j] = _next_dual(state.upper_dual[j], mu, upper[j] - x[j], -move, upper[j] - new)
            x[j] = new
            largest = max(largest, abs(new))
    for i in range(len(y)):
        scratch.values[i] = scratch.trial_values[i]
    for i in range(len(y) - 1):
        moved = y[i] + length * scratch.step[size + i]
        if i >= terms.equations:
            moved = max(moved, 0.01 * y[i], 1e-2 * scratch.implied[i])
        y[i] = moved
    return largest


@kernel
def _next_stage(terms: NewtonTerms, state: BarrierState, values: Floats) -> int:
    """Judge a minimiser of the merit, and set up the next one."""
    scalars, count = state.scalars, len(values) - 1
    mu, softness, objective = scalars[MU], scalars[SOFTNESS], values[count]
    violation, doubt = 0.0, 0.0
    for i in range(count):
        miss = abs(values[i]) if i < terms.equations else max(values[i], 0.0)
        violation = max(violation, miss)
        doubt += miss * abs(state.y[i])
        state.anchor[i] = state.y[i]
    gap = mu * (len(state.x) + count)
    accurate = gap <= 10 * scalars[ACCURACY] * max(abs(objective), scalars[UNIT]) or mu <= LEAST_MU
    slow = violation > max(0.01 * scalars[ACCURACY], 0.25 * scalars[VIOLATION])
    if accurate and violation <= scalars[ACCURACY] * (1 if slow or scalars[ACCURACY] > ROUGH else 0.01):
        return CONVERGED
    if objective - 3 * (gap + doubt) > scalars[CUTOFF]:
        return CUT_OFF
    if softness <= 1e-7 and violation > max(1e-6, HOPELESS_RISE * softness, 0.9 * scalars[VIOLATION]):
        return INFEASIBLE
    if slow and accurate and softness <= LEAST_SOFTNESS:
        return STUCK
    # Firmer rows would make a hard stage harder still.
    presses = slow and scalars[INNER] <= EASY_STAGE
    # Rows that lag behind the barrier would have to be mended along the bounds, in short steps.
    lags = presses and doubt > 0.1 * gap and softness > LEAST_SOFTNESS
    if not accurate and not lags:
        scalars[MU] = max(LEAST_MU, mu * (0.2 if mu > 1e-4 else 0.05))
    scalars[SOFTNESS] = max(LEAST_SOFTNESS, softness * (0.1 if presses else 0.3))
    scalars[VIOLATION], scalars[INNER] = violation, 0
    return RUNNING


@kernel
def iterate(terms: NewtonTerms, pattern: Pattern, state: BarrierState, scratch: Scratch, steps: int) -> int:
    """Take at most `steps` steps; a further call goes on from there."""
    scalars = state.scalars
    longest = EASY_STAGE if scalars[ACCURACY] > ROUGH else LONGEST_STAGE
    for _ in range(steps):
        value = merit(terms, state, state.x, scratch.values, scratch.implied)
        if scalars[ITERATIONS] == 0:
            for i in range(terms.equations, len(state.y) - 1):
                state.y[i] = min(scratch.implied[i], 1.0)
        scalars[ITERATIONS] += 1
        scalars[INNER] += 1
        _assemble(terms, state, scratch)
        decrease = _newton_step(terms, pattern, state, scratch)
        if not abs(decrease) < math.inf:
            return STUCK
        length = _line_search(terms, pattern, state, scratch, value, decrease)
        if length > 0 and _advance(terms, state, scratch, length) > FAR:
            return DIVERGED
        centred = decrease <= scalars[MU] * (1 + 0.1 * len(state.x)) + 1e-14 * abs(value)
        if centred or length == 0 or scalars[INNER] >= longest:
            status = _next_stage(terms, state, scratch.values)
            if status != RUNNING:
                return status
    return RUNNING
