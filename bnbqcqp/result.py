"""What a solve returns."""

import math
from collections.abc import Callable
from dataclasses import InitVar, asdict, dataclass, field
from functools import cached_property
from html import escape
from itertools import islice
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np

from bnbqcqp.support.errors import InputError

Status = Literal[
    "optimal", "infeasible", "unbounded", "time_limit", "node_limit", "interrupted", "local", "stalled"
]

VALUES_SHOWN = 10


def relative_gap(objective: float | None, bound: float | None) -> float | None:
    """The distance to the bound as a share of the objective, however small that is: infinite at 0."""
    if objective is None or bound is None or not math.isfinite(objective - bound):
        return None
    if objective == bound:
        return 0.0
    return abs(objective - bound) / abs(objective) if objective else math.inf


def number_text(value: float | None) -> str:
    return "-" if value is None else f"{value:.9g}"


def gap_text(gap: float | None) -> str:
    return "-" if gap is None else ">999%" if gap > 9.99 else f"{100 * gap:.3g}%"


@dataclass(frozen=True, kw_only=True)
class Progress:
    """What a callback sees. `objective`, `bound`, `gap` and `x` are as in `Result`.

    `share_done` and `seconds_left` are estimates, and None while there is too little to go by.
    """

    seconds: float
    nodes: int
    open_nodes: int
    objective: float | None
    bound: float | None
    gap: float | None
    x: dict[str, float] | None = field(repr=False)
    share_done: float | None = None
    seconds_left: float | None = None


@dataclass(frozen=True)
class Solution:
    """A point of `Result.pool`, with `objective` and `x` as in `Result`."""

    objective: float
    x: dict[str, float] = field(repr=False)

    def value(self, expression: Any) -> Any:
        """The value of a variable, an expression or an array of them at this point."""
        entries = np.array(expression, dtype=object)
        # Expressions belong to a layer above this one, and bring their own way to be evaluated.
        for entry in entries.flat:
            if hasattr(entry, "evaluate"):
                return entry.evaluate(entries, np.fromiter(self.x.values(), float))
            if not isinstance(entry, Real):
                raise InputError(f"expected a number or an expression, not {type(entry).__name__}")
        return entries.astype(float) if entries.ndim else float(entries)


class Prices(NamedTuple):
    """By the names of rows and of variables; or None, with the reason."""

    duals: dict[str, float] | None
    reduced_costs: dict[str, float] | None
    why_none: str = ""


@dataclass(frozen=True, kw_only=True)
class Result:
    """`objective`, `x` and `violation` are None without a point, and `bound` without a finite bound.

    `violation` is the point's largest absolute miss of a bound, a row or a PSD constraint.
    """

    status: Status
    objective: float | None
    bound: float | None
    gap: float | None
    x: dict[str, float] | None = field(repr=False)
    nodes: int
    seconds: float
    assumptions: list[str]
    message: str
    violation: float | None = None
    # Not fields, so that they stay out of comparisons and of `dataclasses.asdict`.
    pricing: InitVar[Callable[[], Prices] | None] = None
    solutions: InitVar[list[Solution] | None] = None

    def __post_init__(self, pricing: Callable[[], Prices] | None, solutions: list[Solution] | None) -> None:
        vars(self).update(pricing=pricing, solutions=solutions)

    @property
    def pool(self) -> list[Solution]:
        """The best points that differ in their integers, best first: as many as `solutions` asked for."""
        own = [] if self.objective is None or self.x is None else [Solution(self.objective, self.x)]
        return vars(self).get("solutions") or own

    @property
    def duals(self) -> dict[str, float] | None:
        """By each row's name, the change in the objective for each unit added to the row's side.

        These are local prices at the point, with its integers fixed. They are computed on first use.
        """
        return self._prices.duals

    @property
    def reduced_costs(self) -> dict[str, float] | None:
        """The same for the bound at which each variable stands, and for the value of each integer."""
        return self._prices.reduced_costs

    @property
    def why_no_duals(self) -> str:
        """Why `duals` and `reduced_costs` are None; empty if they are not."""
        return self._prices.why_none

    def value(self, expression: Any) -> Any:
        """The value of a variable, an expression or an array of them at the best point."""
        if not self.pool:
            raise InputError(f"the solve ended with status {self.status!r} and has no point")
        return self.pool[0].value(expression)

    def as_dict(self) -> dict[str, Any]:
        """The fields, and `pool` if more than one point was asked for."""
        is_pooled = vars(self).get("solutions") is not None
        return asdict(self) | ({"pool": [asdict(solution) for solution in self.pool]} if is_pooled else {})

    @cached_property
    def _prices(self) -> Prices:
        pricing = vars(self).get("pricing")
        if pricing is None or self.status == "unbounded":
            return Prices(
                None, None, f"the solve ended with status {self.status!r} and has no point to price"
            )
        return pricing()

    def __str__(self) -> str:
        rows = self._rows()
        width = max(len(label) for label, _ in rows)
        return "\n".join(f"{label:<{width}}  {text}" for label, text in rows)

    def _repr_html_(self) -> str:
        left = 'style="text-align: left"'
        cells = (
            f"<th {left}>{escape(label)}</th><td {left}>{escape(text)}</td>" for label, text in self._rows()
        )
        return "<table>" + "".join(f"<tr>{row}</tr>" for row in cells) + "</table>"

    def _rows(self) -> list[tuple[str, str]]:
        rows = [
            ("status", f"{self.status}: {self.message}" if self.message else self.status),
            ("objective", number_text(self.objective)),
            ("bound", number_text(self.bound)),
            ("gap", gap_text(self.gap)),
            *([("violation", f"{self.violation:.1e}")] if self.violation else []),
            *(
                [("pool", ", ".join(number_text(s.objective) for s in self.pool[:VALUES_SHOWN]))]
                if self.pool[1:]
                else []
            ),
            ("nodes", str(self.nodes)),
            ("seconds", f"{self.seconds:.2f}"),
            *(("assumes", sentence) for sentence in self.assumptions),
        ]
        values = self.x or {}
        for index, (name, value) in enumerate(islice(values.items(), VALUES_SHOWN)):
            rows.append(("" if index else "point", f"{name} = {number_text(value)}"))
        if len(values) > VALUES_SHOWN:
            rows.append(("", f"and {len(values) - VALUES_SHOWN} more"))
        return rows


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM during a solve. `result` is the result so far."""

    def __init__(self, result: Any) -> None:
        super().__init__("the solve was interrupted")
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return Interrupted, (self.result,)
