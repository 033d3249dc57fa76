"""An inequality or an equation between expressions."""

from typing import Any

from bnbqcqp.support.errors import InputError
from pep_models.language.combination import Named


class Condition(Named):
    """What a model can require. `multiplier` is from the last solve."""

    activated = True
    multiplier: Any = None
    is_initial = False  # an initial condition, which sets the scale of a model
    label: str | None = None  # from the last solve, and unique in its model

    def get_name(self) -> str | None:
        """The name that it was given, or else its label in the last solve."""
        return self.name or self.label

    def activate(self) -> None:
        """Undo `deactivate`."""
        self.activated = True

    def deactivate(self) -> None:
        """Leave this out of later solves."""
        self.activated = False

    def eval_dual(self) -> Any:
        """The multiplier in the proof that the last solve found."""
        if self.multiplier is None:
            raise InputError("there is no multiplier yet: add the constraint to a PEP and solve it first")
        return self.multiplier


class Constraint(Condition):
    """`expression <= 0` or `expression == 0`, for an `Expression`, whose comparisons make these."""

    def __init__(self, expression: Any, equality_or_inequality: str) -> None:
        if equality_or_inequality not in ("equality", "inequality"):
            raise InputError(
                f"a constraint is an 'equality' or an 'inequality', not {equality_or_inequality!r}"
            )
        self.expression = expression
        self.equality_or_inequality = equality_or_inequality

    @property
    def is_equation(self) -> bool:
        """Whether this is `expression == 0`."""
        return self.equality_or_inequality == "equality"

    def eval(self) -> float:
        """The value of `expression` in the worst case that the last solve found."""
        return self.expression.eval()

    def __bool__(self) -> bool:
        raise InputError(
            "a constraint is neither true nor false: write a <= b <= c as two constraints; "
            "`if`, min and max are not polynomial in the unknown parameters"
        )


def named_constraint(constraint: Any, name: str | None) -> Constraint:
    if not isinstance(constraint, Constraint):
        raise InputError(f"expected a comparison of expressions, not {type(constraint).__name__}")
    if name is not None:
        constraint.set_name(name)
    return constraint
