"""Variables that a binary switches off. The tangents of their squares become perspective cuts.

After Frangioni and Gentile: let s be 1 where the switch is on, and x = r where it is off. For any step t,

    (x - r)^2 >= 2 t (x - r) - t^2 s.

With the switch on this is the tangent at r + t, and with it off both sides are zero. For a fractional s it is
far stronger than that tangent, and the deepest such cut has t = (x - r) / s.
"""

import numpy as np

from bnbqcqp.certify.tolerances import ROUNDING
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.jit import kernel
from bnbqcqp.tighten.lifting import Lifting, is_binary
from bnbqcqp.tighten.propagation import Propagator

# The fields of a switch. Where the variable BINARY equals OFF, x lies between REST and REST + PLAY.
BINARY, OFF, REST, PLAY = range(4)
# All probes together visit about this many entries of the rows.
PROBING_WORK = 2e7
# A variable is switched off if its interval shrinks to this share. What is left is charged to the cut.
FIXED = 1e-9


def no_switches(lifting: Lifting) -> Floats:
    """A row for each product, with BINARY at -1."""
    return np.full((len(lifting.first), 4), -1.0)


def find_switches(propagator: Propagator, clock: Clock) -> Floats:
    """Fix each binary that shares a row with a squared variable, and see what propagation fixes with it."""
    lifting = propagator.lifting
    problem, binary, switches = lifting.problem, is_binary(lifting.problem), no_switches(lifting)
    items = np.flatnonzero((lifting.first == lifting.second) & ~problem.integer[lifting.first])
    variables, (lower, upper) = lifting.first[items], lifting.box(problem.lower, problem.upper)
    if not (len(items) and binary.any() and propagator.narrow(lower, upper, np.inf)):
        return switches
    # Each entry of a row stands for its variable, or for both factors of its product.
    entries, own = lifting.matrix[1:].tocoo(), np.arange(lifting.size)
    holders = np.append(*(np.append(own, factor)[entries.col] for factor in (lifting.first, lifting.second)))
    rows = np.tile(entries.row, 2)
    near = np.unique(holders[np.isin(rows, rows[np.isin(holders, variables)]) & binary[holders]])
    widths = upper[variables] - lower[variables]
    allowed = np.where(widths < np.inf, FIXED * widths, np.finfo(float).tiny)
    for j in near[: int(PROBING_WORK / (2 * entries.nnz + 2 * lifting.columns))].tolist():
        for off in (0.0, 1.0) if lower[j] < upper[j] and not clock.expired() else ():
            low, high = lower.copy(), upper.copy()
            low[j] = high[j] = off
            if propagator.narrow(low, high, np.inf):
                play = high[variables] - low[variables]
                fixed = (play < allowed) & (switches[items, BINARY] < 0)
                switches[items[fixed], :REST] = j, off
                switches[items[fixed], REST:] = np.column_stack([low[variables], play])[fixed]
    return switches


@kernel
def perspective(switches: Floats, item: int, at: float) -> tuple[float, float]:
    """The slope and the floor of the cut  x^2 - 2 at x + slope * binary >= floor."""
    off, rest, step = switches[item, OFF], switches[item, REST], at - switches[item, REST]
    floor = -rest * (at + step) - step * step * off
    margin = 2 * abs(step) * switches[item, PLAY] + 2 * ROUNDING * (abs(rest) + abs(step)) ** 2
    return step * step * (1 - 2 * off), floor - margin


@kernel
def deepest_point(switches: Floats, item: int, x: float, binary: float, low: float, high: float) -> float:
    """The point of the interval whose cut is missed most at these values."""
    on, rest = abs(binary - switches[item, OFF]), switches[item, REST]
    return min(max(rest + (x - rest) / on, low), high) if on > FIXED else x
