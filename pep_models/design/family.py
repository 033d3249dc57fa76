"""The methods that a design chooses from: the parameters' bounds, starts and constraints, and the model."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np
from scipy import sparse

from bnbqcqp.support.arrays import Flags, Floats
from bnbqcqp.support.errors import InputError
from pep_models.analysis.checked import ACCURACY, Analysis, Checked
from pep_models.analysis.compiler import Compiled, compile_pep
from pep_models.analysis.guarantee import Stop
from pep_models.analysis.sdp.polynomial.domain import Domain, ParameterConstraints
from pep_models.analysis.sdp.polynomial.monomials import Monomials
from pep_models.analysis.units import Units, normalise
from pep_models.analysis.working_set import WorkingSet
from pep_models.language.model import PepModel
from pep_models.language.quotients import box_of_unknowns, read_unknowns, reciprocals_of, with_reciprocals

# A parameter this near to a bound, as a share of its size, is on the edge of the box.
ON_EDGE = 1e-4


@dataclass(frozen=True, eq=False, kw_only=True)
class Family(Domain):
    """Parameters and values are in `units`, but for `stated_box`, which is the box as the model states it.

    The first `declared` parameters are the user's. The last constraints define the others, the reciprocals.
    """

    declared: int
    analysis: Analysis
    units: Units
    stated_box: tuple[Floats, Floats]
    names: tuple[str, ...]
    start: Floats

    @staticmethod
    def as_stated(pep: PepModel, compiled: Compiled | None = None) -> "Family":
        require_parameters(pep)
        lower, upper = box_of_unknowns(pep.parameters)
        return Family(
            declared=len(pep.parameters),
            analysis=Analysis(compiled or compile_pep(pep)),
            units=Units(np.ones(0), np.ones(0), np.ones(len(lower)), np.ones(1)),
            stated_box=(lower, upper),
            names=tuple(unknown.name for unknown in with_reciprocals(pep.parameters)),
            lower=lower,
            upper=upper,
            start=read_unknowns(pep.parameters, [parameter.start for parameter in pep.parameters]),
            constraints=_constraints_of(pep),
        )

    @staticmethod
    def normalised(pep: PepModel, compiled: Compiled | None = None) -> "Family":
        """In units that are fitted to a sample of the model's terms."""
        stated = Family.as_stated(pep, compiled)
        sample = stated.analysis.sample(None)
        if not np.isfinite(sample.coefficient).all():
            raise InputError("the PEP has a NaN or infinite coefficient")
        return stated.in_units(normalise(sample, stated.stated_box)[1])

    def in_units(self, units: Units) -> "Family":
        """For a family that is still as it was stated."""
        lower, upper = units.box(*self.stated_box)
        start, constraints = self.start / units.parameters, self.constraints.in_units(units.parameters)
        return replace(self, units=units, lower=lower, upper=upper, start=start, constraints=constraints)

    @cached_property
    def working(self) -> WorkingSet:
        """The first working set, for parameters in `units`. Its values are in the model's own."""
        stated = self.analysis.working
        return stated.within(stated.whole.in_units(self.units.parameters))

    def guarantee(self, parameters: Floats, stop: Stop, accuracy: float = ACCURACY) -> Checked:
        """The checked worst case of the method that `stated` gives. Without any instance it is infinite."""
        values = np.append(self.stated(parameters), (parameters * self.units.parameters)[self.declared :])
        found, unit = self.analysis.worst_case(values, stop, accuracy), self.units.objective
        value = math.inf if found.may_be_infeasible else found.value / unit
        return replace(
            found, parameters=parameters, value=value, attained=found.attained / unit, unit=found.unit / unit
        )

    def stated(self, parameters: Floats) -> Floats:
        """The declared parameters, in the model's own units."""
        return np.clip(parameters * self.units.parameters, *self.stated_box)[: self.declared]

    def measured(self, stated: Floats) -> Floats:
        """The inverse of `stated`."""
        own = stated[: self.declared] / self.units.parameters[: self.declared]
        return self.completed(np.append(own, self.start[self.declared :]))

    def completed(self, parameters: Floats) -> Floats:
        """With each reciprocal solved from its equation, which is linear in it."""
        parameters = parameters.copy()
        for k in range(self.declared - len(parameters), 0):
            parameters[k] = 0.0
            with np.errstate(divide="ignore"):
                parameters[k] = (
                    -self.constraints.at(parameters)[k] / self.constraints.jacobian(parameters)[k, k]
                )
        return np.clip(parameters, self.lower, self.upper) if self.declared < len(parameters) else parameters

    def require_box(self, cause: str = "") -> None:
        for name, width in zip(self.names, self.upper - self.lower, strict=True):
            if not np.isfinite(width):
                raise InputError(f"parameter {name} needs finite bounds, unless the design is local{cause}")

    def box_sentences(self) -> list[str]:
        sentences = []
        for (low, high), run in groupby(
            zip(*self.stated_box, self.names[: self.declared], strict=False), lambda row: row[:2]
        ):
            names = [row[2] for row in run]
            subject = f"{names[0]} lies" if len(names) == 1 else f"each of {names[0]} to {names[-1]} lies"
            sentences.append(f"{subject} in the box [{low:.15g}, {high:.15g}]")
        return sentences

    def edge_warnings(self, parameters: Floats) -> list[str]:
        names = [self.names[k] for k in np.flatnonzero(self.room(parameters)[: self.declared] <= ON_EDGE)]
        if not names:
            return []
        listed = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
        return [
            f"the best point is on the edge of the box, in {listed}: a wider box may hold a better method"
        ]

    @property
    def moving(self) -> Flags:
        """The declared parameters that their bounds leave free."""
        return (self.lower < self.upper) & (np.arange(len(self.names)) < self.declared)

    def with_one_constraint(self, row: int) -> "Family":
        """The equations of the reciprocals stay too."""
        old, rows = self.constraints, [row, *range(self.declared - len(self.names), 0)]
        return replace(
            self, constraints=replace(old, matrix=old.matrix[rows], is_equation=old.is_equation[rows])
        )

    def project(self, parameters: Floats) -> Floats | None:
        """Nearby parameters that meet the bounds and the constraints, or None if none are found."""
        inside = self.completed(np.clip(parameters, self.lower, self.upper))
        if not len(self.constraints.is_equation) or self.constraints.hold(inside):
            return inside
        inside = self.completed(self.nearest(inside))
        return inside if self.constraints.hold(inside) else None


def require_parameters(pep: PepModel) -> None:
    if not pep.parameters:
        raise InputError("the PEP has nothing to design: call declare_parameters, or else solve()")


def _constraints_of(pep: PepModel) -> ParameterConstraints:
    constraints = [constraint for constraint in pep.parameter_constraints if constraint.activated]
    polynomials = [constraint.expression.coefficients() for constraint in constraints]
    equations = [constraint.is_equation for constraint in constraints]
    for reciprocal in reciprocals_of(pep.parameters):
        product = {(*m, reciprocal.index): weight for m, weight in reciprocal.divisor.coefficients().items()}
        polynomials.append(product | {(): -1.0})
        equations.append(True)
    factors = sorted({monomial for polynomial in polynomials for monomial in polynomial})
    matrix = np.array([[polynomial.get(monomial, 0.0) for monomial in factors] for polynomial in polynomials])
    return ParameterConstraints(
        Monomials(factors, len(with_reciprocals(pep.parameters))),
        sparse.csr_array(matrix.reshape(len(equations), len(factors))),
        np.array(equations, dtype=bool),
    )
