"""Gaussian elimination on sparse forms, in fractions."""

from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any

from pep_models.proofs.checker.formulas import Form, add


def solve_exactly(equations: Iterable[Form], room: Callable[[Any], float]) -> Form:
    """Values for some unknowns, with the others at 0, that make linear forms vanish if any do.

    The key () stands for the constant. An unknown with much `room` is preferred as a pivot.
    """
    steps: list[tuple[Any, Form]] = []
    for equation in equations:
        for pivot, earlier in steps:
            if pivot in equation:
                add(equation, earlier, -equation[pivot])
        if candidates := [k for k in equation if k != ()]:
            pivot = max(candidates, key=lambda k: room(k) * abs(equation[k]))
            steps.append((pivot, add({}, equation, 1 / equation[pivot])))
    values: Form = {(): Fraction(1)}
    for pivot, equation in reversed(steps):
        values[pivot] = -sum((w * values[k] for k, w in equation.items() if k in values), Fraction(0))
    del values[()]
    return values
