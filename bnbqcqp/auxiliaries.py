"""The variables that lifting adds to a model, and how each follows from the user's.

A model such as `abs(x) + x * y * z` is lifted to a QCQP by giving parts of it their own variables. The user's
variables come first, and so do the user's rows; the rest tie each auxiliary variable to its meaning.
"""

from dataclasses import dataclass
from typing import Any, Literal

from bnbqcqp.quadratics import Quadratics
from bnbqcqp.support.arrays import Ints

# `value` is its one argument. `choice` has a result for each argument: 1 at the first largest, and else 0.
# `power` takes a base, a numerator and a denominator, and `clip` a number and two limits. `step` is 1 from 0
# on, and else 0. `piecewise` takes a number, and then each breakpoint with its value.
Operation = Literal[
    "value", "quotient", "sqrt", "power", "norm", "abs", "max", "choice", "piecewise", "clip", "step"
]


@dataclass(frozen=True, eq=False)
class Definitions:
    """Calls of one operation. Call k takes the `arguments` from `starts[k]` up to the next start."""

    operation: Operation
    arguments: Quadratics
    starts: Ints
    columns: Ints  # where the results go


@dataclass(frozen=True, eq=False)
class Factored:
    """Functions of the variables followed by the values of `forms`, whose products are not multiplied out."""

    forms: Quadratics
    functions: Quadratics


@dataclass(frozen=True, eq=False)
class Auxiliaries:
    """Each of the `definitions` uses the user's variables and the results of those before it."""

    user_variables: int
    user_rows: int  # with the rows that keep the argument of a square root nonnegative
    definitions: tuple[Definitions, ...]
    # The problem's own objective and rows. What follows says nothing of a copy in which they were replaced.
    objective: Quadratics | None = None
    rows: Quadratics | None = None
    # The objective and the first rows as they were typed, where the problem has them multiplied out.
    typed_objective: Factored | None = None
    typed_rows: Factored | None = None
    source: Any = None  # the `lifting.assembly.Source`, from which a part of the model can be lifted anew
