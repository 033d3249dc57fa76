"""What a solve returns."""

import math
from dataclasses import dataclass, field
from html import escape
from itertools import islice
from numbers import Real
from typing import Any, Literal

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

    def value(self, expression: Any) -> Any:
        """The value of a variable, an expression or an array of them at the best point."""
        if self.x is None:
            raise InputError(f"the solve ended with status {self.status!r} and has no point")
        entries = np.array(expression, dtype=object)
        # Expressions belong to a layer above this one, and bring their own way to be evaluated.
        for entry in entries.flat:
            if hasattr(entry, "evaluate"):
                return entry.evaluate(entries, np.fromiter(self.x.values(), float))
            if not isinstance(entry, Real):
                raise InputError(f"expected a number or an expression, not {type(entry).__name__}")
        return entries.astype(float) if entries.ndim else float(entries)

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
