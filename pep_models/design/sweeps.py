"""Designs for a list of horizons, or of values of a constant, each of which starts from the one before."""

import csv
import io
import json
import math
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from bnbqcqp.options import Options
from bnbqcqp.result import Interrupted, number_text
from bnbqcqp.support.errors import InputError
from bnbqcqp.support.files import write_atomically
from pep_models.design.lineage import Lineage, Method
from pep_models.design.result import Design
from pep_models.design.stages import Request, carry_out, design
from pep_models.language.model import PepModel

COLUMNS = ("at", "status", "value", "lower_bound", "gap", "seconds")
HEADER = f"{'at':>10}{'worst case':>18}{'lower bound':>18}{'seconds':>10}  status"
# A rate is fitted to the later half of the values, but to at least so many.
FEWEST_FITTED = 3

Path = str | os.PathLike[str]


class Rate(NamedTuple):
    """The worst case at x is about `constant * x ** rate` for the `kind` "power", and
    `constant * rate ** x` for "geometric". `error` is the largest relative miss of the fit."""

    kind: str
    constant: float
    rate: float
    error: float

    def __call__(self, x: Any) -> Any:
        return self.constant * (np.power(x, self.rate) if self.kind == "power" else np.power(self.rate, x))

    def __str__(self) -> str:
        law = f"x^{self.rate:.3g}" if self.kind == "power" else f"{self.rate:.4g}^x"
        return f"{self.constant:.3g} * {law}, to within {self.error:.1%}"


@dataclass(frozen=True, eq=False)
class Sweep:
    """`designs[k]` is the `Design` for `values[k]`. Iterating gives the designs, and `str` a table.

    A sweep that a time limit or Ctrl-C cut short has only the values that it reached.
    """

    values: list[Any]
    designs: list[Design]

    def __len__(self) -> int:
        return len(self.designs)

    def __iter__(self) -> Iterator[Design]:
        return iter(self.designs)

    def __getitem__(self, place: int) -> Design:
        return self.designs[place]

    @property
    def worst_cases(self) -> list[float | None]:
        return [each.value for each in self.designs]

    @property
    def rate(self) -> Rate | None:
        """The better of a power law and a geometric law for the later half of the sweep.

        It is a fit and proves nothing. It is None without three positive numbers with positive worst cases.
        """
        points = {
            float(x): value
            for x, value in zip(self.values, self.worst_cases, strict=True)
            if isinstance(x, Real) and 0 < float(x) < math.inf and value is not None and value > 0
        }
        if len(points) < FEWEST_FITTED:
            return None
        x, values = np.transpose(list(points.items())[-max(FEWEST_FITTED, len(points) // 2) :])
        fits = []
        for kind, along in (("power", np.log(x)), ("geometric", x)):
            slope, level = np.polyfit(along, np.log(values), 1)
            error = float(np.abs(np.exp(level + slope * along) / values - 1).max())
            with np.errstate(over="ignore"):
                fits.append(
                    Rate(
                        kind, float(np.exp(level)), float(slope if kind == "power" else np.exp(slope)), error
                    )
                )
        return min(fits, key=lambda fit: fit.error)

    def table(self) -> str:
        """One line for each value, then the fitted rate."""
        lines = [HEADER, *(line_of(*both) for both in zip(self.values, self.designs, strict=True))]
        return "\n".join(lines + [f"fitted rate: {self.rate}"] * (self.rate is not None))

    def __str__(self) -> str:
        return self.table()

    def records(self) -> list[dict[str, Any]]:
        """A dictionary of plain data for each design."""
        return [
            {"at": _plain(at)}
            | {key: getattr(each, key) for key in (*COLUMNS[1:], "assumptions", "warnings")}
            | {"parameters": each.by_name}
            for at, each in zip(self.values, self.designs, strict=True)
        ]

    def to_csv(self, path: Path | None = None) -> str:
        """A row for each design, with a column for each parameter. Given a path, it also writes that file."""
        rows = [{key: record[key] for key in COLUMNS} | record["parameters"] for record in self.records()]
        text = io.StringIO()
        writer = csv.DictWriter(text, list(dict.fromkeys([*COLUMNS, *(key for row in rows for key in row)])))
        writer.writeheader()
        writer.writerows(rows)
        return _written(text.getvalue(), path)

    def to_json(self, path: Path | None = None) -> str:
        """The `records` and the fitted rate. Given a path, it also writes that file."""
        records = [
            {key: None if value in (math.inf, -math.inf) else value for key, value in record.items()}
            for record in self.records()
        ]
        return _written(json.dumps({"designs": records, "rate": self.rate and self.rate._asdict()}), path)

    def plot(self, path: Path, label: str = "N") -> None:
        """The worst cases with the fitted rate, and the parameters, as .png, .svg or .pdf.

        `label` names the swept quantity. It needs the `plot` extra.
        """
        from pep_models.design.plot import plot_sweep

        plot_sweep(self.values, self.designs, self.rate, path, label)


def sweep(
    build: Callable[[Any], PepModel],
    values: Iterable[Any],
    *,
    on_design: Callable[[Any, Design], object] | None = None,
    **keywords: Any,
) -> Sweep:
    """Design `build(value)` for each value in turn. Each search also starts from the last one's methods.

    A parameter keeps the value of its name. If a model has one parameter more than the last, that is tried in
    each position. The keywords are those of `design`, but `local` is True unless given, `time_limit` is for
    the whole sweep, and `starts` are for its first model. Each line of the table goes to stderr when it is
    ready, unless `verbose` is False, and `on_design(value, design)` is called. Ctrl-C raises
    `bnbqcqp.Interrupted`, which carries the `Sweep` so far.
    """
    if not callable(build):
        raise InputError("sweep needs a function that builds the model for a value, not the model itself")
    for name in ("checkpoint", "optimality_proof"):
        if keywords.get(name) is not None:
            raise InputError(f"{name} names one file, which the designs of a sweep cannot share")
    began, shows = time.perf_counter(), keywords.pop("verbose", True) and sys.stderr is not None
    asked: dict[str, Any] = {"local": True}
    asked |= {field.name: keywords.pop(field.name) for field in fields(Request) if field.name in keywords}
    limit, done = Options.from_keywords(**keywords).time_limit, Sweep([], [])
    lineage = Lineage()
    try:
        for value in values:
            if done.designs and time.perf_counter() - began >= limit:
                break
            if not isinstance(pep := build(value), PepModel):
                raise InputError(f"build({value!r}) must return a PEP, not {type(pep).__name__}")
            keywords |= {"time_limit": max(0.0, limit - (time.perf_counter() - began)), "verbose": False}
            if pep.iteration is None:
                result = carry_out(pep, Request(**asked), keywords, lineage)
            else:
                asked["starts"] = _carried(done, pep) or asked.get("starts", ())
                result = design(pep, **asked, **keywords)
            done.values.append(value)
            done.designs.append(result)
            asked |= {"starts": (), "growth": None}
            if shows:
                sys.stderr.write(f"{HEADER}\n" * (len(done) == 1) + line_of(value, result) + "\n")
            if on_design:
                on_design(value, result)
    except Interrupted as interruption:
        if interruption.result.value is not None:
            done.values.append(value)
            done.designs.append(interruption.result)
        raise Interrupted(done) from None
    except KeyboardInterrupt:
        raise Interrupted(done) from None
    return done


def line_of(at: Any, result: Design) -> str:
    numbers = f"{number_text(result.value):>18}{number_text(result.lower_bound):>18}{result.seconds:>10.2f}"
    notes = "".join(f"; {warning.partition(':')[0]}" for warning in result.warnings)
    label = f"{at:.6g}" if isinstance(at, float) else str(at)
    return f"{label:>10}{numbers}  {result.status}{notes}"


def _carried(done: Sweep, pep: PepModel) -> list[Method]:
    """The last method as a start, within the bounds of this model."""
    last = done.designs[-1].by_name if done.designs else None
    return (
        [{p.name: float(np.clip(last.get(p.name, p.start), *p.bounds)) for p in pep.parameters}]
        if last
        else []
    )


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return (
        value
        if isinstance(value, int | float | str)
        else float(value)
        if isinstance(value, Real)
        else str(value)
    )


def _written(text: str, path: Path | None) -> str:
    if path is not None:
        write_atomically(path, text.encode())
    return text
