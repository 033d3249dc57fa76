"""From floating-point multipliers to fractions that cancel every scalar exactly."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

from bnbqcqp.support.arrays import Floats
from pep_models.proofs.checker.formulas import Form, add
from pep_models.proofs.checker.hypotheses import METRIC, Fact
from pep_models.proofs.elimination import solve_exactly
from pep_models.proofs.statement import written
from pep_models.proofs.system import System, Unknown

DENOMINATORS = (10**2, 10**4)  # tried first, as a tight proof of a textbook method has short fractions
DIGITS = (3, 6, 8, 10, 13, 16)
NOISE = 1e-9  # of a multiplier beside the largest, in the solver's frame
LAST_RESORT = 1e-3  # a factor on an unknown's fitness as a pivot


def without_noise(x: Floats, noise: float = NOISE) -> Floats:
    """Equations can force a multiplier to be 0, and a correction would turn its noise negative."""
    return x * (abs(x) > noise * abs(x).max(initial=0.0))


def as_short_fractions(values: Floats) -> Iterator[list[Fraction]]:
    for limit in DENOMINATORS:
        yield [Fraction(value).limit_denominator(limit) for value in values]


def as_decimals(values: Floats, fewest: int = 6) -> Iterator[list[Fraction]]:
    for digits in (digits for digits in DIGITS if digits >= min(fewest, DIGITS[-1])):
        yield [Fraction(f"{value:.{digits}g}") for value in values]


def cancel_exactly(system: System, rounded: list[Fraction]) -> list[Fraction]:
    """Gaussian elimination. The largest multipliers take the corrections, which leaves them positive."""
    unknowns = system.unknowns
    values = [
        max(y, Fraction(0)) if u.relation == "<= 0" else y for u, y in zip(unknowns, rounded, strict=True)
    ]
    equations: dict[Any, Form] = {atom: {} for atom in system.cancelled}
    for k, unknown in enumerate(unknowns):
        form = unknown.at(system.rate).form
        for atom in form.keys() & equations.keys():
            equations[atom][k] = form[atom]
    room = [_room(unknown, value) for unknown, value in zip(unknowns, values, strict=True)]
    for atom, equation in equations.items():
        add(equation, {(): sum((w * values[k] for k, w in equation.items()), Fraction(-(atom == METRIC)))})
    changes = solve_exactly(equations.values(), room.__getitem__)
    return [value + changes.get(k, 0) for k, value in enumerate(values)]


def _room(unknown: Unknown, value: Fraction) -> float:
    """The weights of a Lyapunov function are printed, and so are the last to be corrected."""
    if unknown.slope:
        return LAST_RESORT * abs(float(value))
    return math.inf if unknown.relation == "= 0" else abs(float(value))


def written_multipliers(values: Iterable[tuple[Unknown, Fraction]], facts: dict[str, Fact]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for unknown, value in values:
        label, (i, j) = unknown.label, unknown.place
        if value and facts[label].relation == "is PSD":
            table = found.setdefault(label, [["0"] * len(row) for row in facts[label].entries])
            table[i][j] = table[j][i] = written(value if i == j else value / 2)
        elif value:
            found[label] = written(value)
    return found
