"""What the set-ups share."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np

from bnbqcqp.options import Options
from bnbqcqp.problem import Problem
from bnbqcqp.result import Interrupted
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.errors import InputError
from pep_models.analysis.checked import Analysis
from pep_models.analysis.compiler import compile_pep
from pep_models.design import Design, Growth, Sweep, design, sweep
from pep_models.design.export import export
from pep_models.pep import PEP


@dataclass(frozen=True)
class Setup(ABC):
    """A family of methods with `horizon` steps. `box` bounds each parameter; None chooses a generous one.

    With the box (-inf, inf), the parameters range over all real numbers.
    """

    horizon: int
    box: tuple[float, float] | None = None
    L: float = 1.0
    R: float = 1.0

    # What a lower bound of this set-up depends on, beyond the box.
    assumptions: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        if isinstance(self.horizon, bool) or not isinstance(self.horizon, Integral) or self.horizon < 1:
            raise InputError(f"N must be a whole number of steps, at least 1, not {self.horizon!r}")
        for name in ("L", "R"):
            value = getattr(self, name)
            if not (isinstance(value, Real) and 0 < value < math.inf):
                raise InputError(f"{name} must be positive and finite, not {value!r}")
        if self.box is not None and tuple(self.box) != (-math.inf, math.inf):
            if len(self.box) != 2 or not all(
                isinstance(end, Real) and math.isfinite(end) for end in self.box
            ):
                raise InputError(f"the box must be two finite numbers, not {self.box!r}")
            if self.box[0] > self.box[1]:
                raise InputError(f"the box is reversed: {self.box[0]:g} is above {self.box[1]:g}")

    @property
    def bounds(self) -> tuple[float, float]:
        return self.generous_box() if self.box is None else (float(self.box[0]), float(self.box[1]))

    @abstractmethod
    def generous_box(self) -> tuple[float, float]: ...

    @abstractmethod
    def model(self) -> PEP:
        """The question, with the method's coefficients as its parameters."""

    @abstractmethod
    def known_methods(self) -> dict[str, Floats]:
        """The parameters of published methods, by name."""

    def stepsizes(self, parameters: Floats) -> list[Any]:
        """The method as the paper prints it, in units of 1/L."""
        return parameters.tolist()

    def momentum_form(self, parameters: Floats) -> dict[str, list[float]] | None:
        return None

    def growth(self) -> Growth | None:
        """Shorter horizons from whose solutions the local search makes its starts."""
        return None

    def stated_model(self, parameters: Floats) -> tuple[PEP, Floats]:
        """The model and the values in which a proof about these parameters is stated."""
        return self.model(), parameters

    def design(self, *, starts: Sequence[Any] = (), **keywords: Any) -> Design:
        """`pep_models.design.design` on the model. A start may also be the name of a known method."""
        began, limit = (
            time.perf_counter(),
            Options(time_limit=keywords.pop("time_limit", math.inf)).time_limit,
        )
        values = [self._known(start) if isinstance(start, str) else start for start in starts]
        pep = self.model()
        building = time.perf_counter() - began

        def completed(result: Design) -> Design:
            return replace(self._with_assumptions(result), seconds=result.seconds + building)

        try:
            limit = max(0.0, limit - building)
            return completed(design(pep, starts=values, growth=self.growth(), time_limit=limit, **keywords))
        except Interrupted as interruption:
            raise Interrupted(completed(interruption.result)) from None

    def sweep(self, last: int, *, starts: Sequence[Any] = (), **keywords: Any) -> Sweep:
        """`pep_models.design.sweep` from this horizon to the `last`. The `starts` are for the first."""
        if not isinstance(last, Integral) or last < self.horizon:
            raise InputError(
                f"the last horizon must be a whole number, at least {self.horizon}, not {last!r}"
            )

        def completed(done: Sweep) -> Sweep:
            return Sweep(done.values, [self._with_assumptions(each) for each in done])

        values = [self._known(start) if isinstance(start, str) else start for start in starts]
        keywords |= {"starts": values, "growth": self.growth()}
        try:
            return completed(
                sweep(lambda n: replace(self, horizon=n).model(), range(self.horizon, last + 1), **keywords)
            )
        except Interrupted as interruption:
            raise Interrupted(completed(interruption.result)) from None

    def _with_assumptions(self, result: Design) -> Design:
        own = () if result.lower_bound is None else self.assumptions
        return replace(result, assumptions=[*result.assumptions, *own])

    def compare(self) -> dict[str, float]:
        """The checked worst case of each known method, inside the box or not."""
        pep = self.model()
        analysis = Analysis(compile_pep(pep))
        return {name: analysis.worst_case(method).value for name, method in self.known_methods().items()}

    def export(self, bound: float = math.inf, assume_structure: bool = False) -> tuple[Problem, list[str]]:
        """The QCQP in Cholesky form, and what it assumes. `bound` limits the multipliers and the slack."""
        return export(self.model(), bound, self.design(local=True).parameters if assume_structure else None)

    def _known(self, name: str) -> Floats:
        methods = self.known_methods()
        if name not in methods:
            raise InputError(f"unknown method {name!r}; this set-up knows {', '.join(methods)}")
        return methods[name]

    def declare(self, pep: PEP, start: Floats, name: str = "h") -> Any:
        """One parameter in the box for each entry of `start`."""
        inside = np.clip(start, *self.bounds).tolist()
        return pep.declare_parameters(len(inside), bounds=self.bounds, start=inside, name=name)
