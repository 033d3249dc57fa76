"""A model as the design stages see it: the dual SDP, and the parameters' bounds, starts and constraints."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np
from scipy import sparse

from bnbqcqp.support.arrays import Flags, Floats
from bnbqcqp.support.errors import InputError
from pep_models.analysis.compiler import compile_pep
from pep_models.analysis.dual import DualProgram, dualise
from pep_models.analysis.gram_program import GramProgram
from pep_models.analysis.reduction import reduce
from pep_models.analysis.sdp.polynomial.domain import Domain, ParameterConstraints
from pep_models.analysis.sdp.polynomial.monomials import Monomials
from pep_models.analysis.units import Units, normalise
from pep_models.language.model import PepModel
from pep_models.language.quotients import box_of_unknowns, read_unknowns, reciprocals_of, with_reciprocals

# A parameter this near to a bound, as a share of its size, is on the edge of the box.
ON_EDGE = 1e-4


@dataclass(frozen=True, eq=False, kw_only=True)
class Task(Domain):
    """All numbers are in `units`, but for `stated_box`, which is the box as the model states it.

    The first `declared` parameters are the user's. The last constraints define the others, the reciprocals.
    """

    declared: int
    program: GramProgram
    units: Units
    stated_box: tuple[Floats, Floats]
    dual: DualProgram
    names: tuple[str, ...]
    start: Floats

    @staticmethod
    def of(pep: PepModel, normalised: bool = False) -> "Task":
        """Only a `normalised` task is fit to solve. One in the model's own units is for export."""
        if not pep.parameters:
            raise InputError("the PEP has nothing to design: call declare_parameters, or else solve()")
        program = compile_pep(pep).program
        if not np.isfinite(program.coefficient).all():
            raise InputError("the PEP has a NaN or infinite coefficient")
        lower, upper = box_of_unknowns(pep.parameters)
        start = read_unknowns(pep.parameters, [parameter.start for parameter in pep.parameters])
        box, units, constraints = (
            (lower, upper),
            Units.ones(program, len(lower)),
            _constraints_of(pep),
        )
        if normalised:
            program, units = normalise(program, box)
            lower, upper = units.box(*box)
            constraints = constraints.in_units(units.parameters)
        return Task(
            declared=len(pep.parameters),
            program=program,
            units=units,
            stated_box=box,
            dual=dualise(program, len(lower)),
            names=tuple(unknown.name for unknown in with_reciprocals(pep.parameters)),
            lower=lower,
            upper=upper,
            start=start / units.parameters,
            constraints=constraints,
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

    @property
    def multiplier_units(self) -> Floats:
        return self.units.multipliers[self.dual.forms]

    def require_box(self) -> None:
        for name, width in zip(self.names, self.upper - self.lower, strict=True):
            if not np.isfinite(width):
                raise InputError(f"parameter {name} needs finite bounds, unless the design is local")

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

    def holding(self, parameters: Floats, held: Flags) -> "Task":
        """The task on a face of the box. Its program is reduced anew, as more terms cancel there."""
        program = self.program.at(parameters, held)
        lower, upper = np.where(held, parameters, self.lower), np.where(held, parameters, self.upper)
        return replace(self, program=program, dual=dualise(program, len(held)), lower=lower, upper=upper)

    def with_one_constraint(self, row: int) -> "Task":
        """The equations of the reciprocals stay too."""
        old, rows = self.constraints, [row, *range(self.declared - len(self.names), 0)]
        return replace(
            self, constraints=replace(old, matrix=old.matrix[rows], is_equation=old.is_equation[rows])
        )

    def without(self, labels: Collection[str]) -> "Task":
        """The task in which proofs may not use these inequalities."""
        return replace(self, dual=dualise(self.program, len(self.names), reduce(self.program, labels)))

    @cached_property
    def constrained_dual(self) -> DualProgram:
        """The dual with the constraints among the parameters as further rows, which stand for no column."""
        dual, is_equation = self.dual, self.constraints.is_equation
        if not len(is_equation):
            return dual
        places = np.where(is_equation, 1 + dual.zeros, len(dual.columns))
        return replace(self.constraints.added_to(dual), columns=np.insert(dual.columns, places, -1))

    def project(self, parameters: Floats) -> Floats | None:
        """Nearby parameters that meet the bounds and the constraints, or None if none are found."""
        inside = self.completed(np.clip(parameters, self.lower, self.upper))
        if not len(self.constraints.is_equation) or self.constraints.hold(inside):
            return inside
        inside = self.completed(self.nearest(inside))
        return inside if self.constraints.hold(inside) else None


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
