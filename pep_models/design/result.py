"""What a design returns."""

from dataclasses import dataclass, field
from typing import NamedTuple

from bnbqcqp.result import Status, gap_text, number_text
from bnbqcqp.support.arrays import Floats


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

    @property
    def by_name(self) -> dict[str, float]:
        return dict(zip(self.names, self.parameters.tolist(), strict=True))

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
