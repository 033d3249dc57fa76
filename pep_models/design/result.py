"""What a design returns."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bnbqcqp.result import Status, gap_text, number_text
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.extras import import_extra
from pep_models.language.model import PepModel


class Moment(NamedTuple):
    """The best value and the lower bound at one time of a design."""

    seconds: float
    value: float | None
    lower_bound: float | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """`value` is the worst case of exactly `parameters`, which are in the order of their declaration.

    It is None only if time ran out before one method was evaluated. Under the `assumptions`, no parameters
    have a worst case below `lower_bound`. `multipliers` weight the inequalities that prove `value`.
    """

    status: Status
    value: float | None
    lower_bound: float | None
    gap: float | None
    parameters: Floats
    names: tuple[str, ...] = field(repr=False)
    multipliers: dict[str, float] = field(repr=False)
    assumptions: list[str]
    warnings: list[str]
    nodes: int
    seconds: float
    message: str
    history: list[Moment] = field(repr=False)
    proved_bound: float | None = None  # the lower bound in the optimality proof, if one was written
    # The model that was solved, with the values of its parameters and the conic solver that was asked for.
    origin: tuple[PepModel, Floats, str] | None = field(default=None, repr=False)

    @property
    def by_name(self) -> dict[str, float]:
        return dict(zip(self.names, self.parameters.tolist(), strict=True))

    def closed_forms(self) -> dict[str, Any]:
        """A conjecture for each parameter, by name: a SymPy number that agrees with it to 70 digits, or None.

        The digits come from Newton's method on the equations that are active at the design. None means that
        these do not fix the parameter, or that no short polynomial has it as a root.
        """
        import_extra("sympy", "closed_forms")
        from pep_models.design.closed_forms import closed_forms

        forms = closed_forms(*self.origin) if self.origin and self.value is not None else {}
        return {name: forms.get(name) for name in self.names}

    def summary(self, method: list[tuple[str, str]]) -> str:
        """The result as text, with these labelled lines for the method."""
        rows = [
            ("status", f"{self.status}: {self.message}" if self.message else self.status),
            ("worst case", number_text(self.value)),
            ("lower bound", number_text(self.lower_bound)),
            *[("proved bound", number_text(self.proved_bound))] * (self.proved_bound is not None),
            ("gap", gap_text(self.gap)),
            *method,
            ("nodes", str(self.nodes)),
            ("seconds", f"{self.seconds:.2f}"),
            *(("assumes", sentence) for sentence in self.assumptions),
            *(("warning", sentence) for sentence in self.warnings),
        ]
        width = max(len(label) for label, _ in rows)
        return "\n".join(f"{label:<{width}}  {text}" for label, text in rows)

    def __str__(self) -> str:
        return self.summary([(name, number_text(value)) for name, value in self.by_name.items()])
