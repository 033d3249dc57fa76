"""From floating-point multipliers to fractions that cancel every scalar exactly."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from bnbqcqp.support.arrays import Floats
from pep_models.proofs.checker.formulas import Form, add
from pep_models.proofs.checker.hypotheses import METRIC, Fact
from pep_models.proofs.elimination import solve_exactly
from pep_models.proofs.statement import written
from pep_models.proofs.system import System

DENOMINATORS = (10**2, 10**4)  # tried first, as a tight proof of a textbook method has short fractions
DIGITS = (6, 8, 10, 13)


def as_short_fractions(values: Floats) -> Iterator[list[Fraction]]:
    for limit in DENOMINATORS:
        yield [Fraction(value).limit_denominator(limit) for value in values]


def as_decimals(values: Floats) -> Iterator[list[Fraction]]:
    for digits in DIGITS:
        yield [Fraction(f"{value:.{digits}g}") for value in values]


def cancel_exactly(system: System, rounded: list[Fraction]) -> list[Fraction]:
    """Gaussian elimination. The largest multipliers take the corrections, which leaves them positive."""
    unknowns = system.unknowns
    values = [
        max(y, Fraction(0)) if u.relation == "<= 0" else y for u, y in zip(unknowns, rounded, strict=True)
    ]
    equations: dict[Any, Form] = {atom: {} for atom in system.cancelled}
    for k, unknown in enumerate(unknowns):
        for atom in unknown.form.keys() & equations.keys():
            equations[atom][k] = unknown.form[atom]
    room = [math.inf if u.relation == "= 0" else abs(float(y)) for u, y in zip(unknowns, values, strict=True)]
    for atom, equation in equations.items():
        add(equation, {(): sum((w * values[k] for k, w in equation.items()), Fraction(-(atom == METRIC)))})
    changes = solve_exactly(equations.values(), room.__getitem__)
    return [value + changes.get(k, 0) for k, value in enumerate(values)]


def written_multipliers(system: System, values: list[Fraction], facts: dict[str, Fact]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for unknown, value in zip(system.unknowns, values, strict=True):
        label, (i, j) = unknown.label, unknown.place
        if value and facts[label].relation == "is PSD":
            table = found.setdefault(label, [["0"] * len(row) for row in facts[label].entries])
            table[i][j] = table[j][i] = written(value if i == j else value / 2)
        elif value:
            found[label] = written(value)
    return found
