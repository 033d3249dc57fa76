"""The first state of a local solve: the problem scaled so that its variables and slopes are of size 1."""

import math

import numpy as np

from bnbqcqp.heuristics.barrier import MU, UNIT, BarrierState, NewtonTerms
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.jit import kernel

# A box wider than this says nothing about the size of its variable.
WIDE = 1e5
# An interval this narrow for its place has no interior to work in.
NARROW = 1e-9
# A function whose slopes are below this share of its terms is not magnified any further.
FLAT = 1e-9


@kernel
def fill_state(
    terms: NewtonTerms,
    coefficient: Floats,
    start: Floats,
    lower: Floats,
    upper: Floats,
    stretch: float,
    state: BarrierState,
) -> Floats:
    """The state must be zero but for its scalars. Returns the scale of each variable, and a last one of 1."""
    size, mu = len(start), state.scalars[MU]
    scale, margin = np.ones(size + 1), min(0.05, 10 * mu)
    state.x[size] = state.lower[size] = state.upper[size] = state.y[len(state.y) - 1] = 1.0
    for j in range(size):
        at, width = min(max(start[j], lower[j]), upper[j]), upper[j] - lower[j]
        reach = max(1.0, abs(at))
        state.x[j] = state.lower[j] = state.upper[j] = at
        if width > NARROW * reach:
            scale[j] = min(width, stretch * reach) if width < WIDE else reach
            low, high = lower[j] / scale[j], upper[j] / scale[j]
            x = min(max(at / scale[j], low + margin), high - margin)
            state.x[j], state.lower[j], state.upper[j] = x, low, high
            state.lower_dual[j], state.upper_dual[j] = mu / (x - low), mu / (high - x)
    _scale_functions(terms, coefficient, scale, state)
    return scale


@kernel
def _scale_functions(terms: NewtonTerms, coefficient: Floats, scale: Floats, state: BarrierState) -> None:
    x, count = state.x, len(state.y)
    squares, sizes, factors = np.zeros(count), np.zeros(count), np.empty(count)
    for t in range(len(coefficient)):
        a, b = terms.first[t], terms.second[t]
        state.coefficient[t] = scaled = coefficient[t] * scale[a] * scale[b]
        free_a, free_b = state.lower[a] < state.upper[a], state.lower[b] < state.upper[b]
        slope = scaled * max(free_a * (abs(x[b]) + 0.1 * free_b), free_b * (abs(x[a]) + 0.1 * free_a))
        squares[terms.row[t]] += slope * slope
        sizes[terms.row[t]] += abs(scaled * x[a] * x[b])
    for i in range(count):
        # A row without free variables is judged by the size of its terms.
        size = max(1.0, sizes[i])
        factors[i] = 1 / max(math.sqrt(squares[i]), FLAT * size) if squares[i] > 0 else 1 / size
    for t in range(len(coefficient)):
        state.coefficient[t] *= factors[terms.row[t]]
    state.scalars[UNIT] = factors[count - 1]
