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
from pep_models.analysis.monomials import Monomials
from pep_models.analysis.reduction import reduce
from pep_models.analysis.units import Units, normalise
from pep_models.language.model import PepModel
from pep_models.language.quotients import box_of_unknowns, read_unknowns, reciprocals_of, with_reciprocals

# Returned parameters meet their constraints to this share of the terms, far inside the engine's tolerance.
CONSTRAINT_TOLERANCE = 1e-9
# A parameter this near to a bound, as a share of its size, is on the edge of the box.
ON_EDGE = 1e-4
# A local solve starts this share of a parameter's size from its bounds.
MARGIN = 1e-2


@dataclass(frozen=True, eq=False)
class ParameterConstraints:
    """The constraints among the parameters: `matrix @ monomials` is at most 0, or 0 where `is_equation`."""

    monomials: Monomials
    matrix: sparse.csr_array
    is_equation: Flags

    @staticmethod
    def of(pep: PepModel) -> "ParameterConstraints":
        constraints = [constraint for constraint in pep.parameter_constraints if constraint.activated]
        polynomials = [constraint.expression.coefficients() for constraint in constraints]  # type: ignore[attr-defined]
        equations = [constraint.is_equation for constraint in constraints]
        for reciprocal in reciprocals_of(pep.parameters):
            product = {
                (*m, reciprocal.index): weight for m, weight in reciprocal.divisor.coefficients().items()
            }
            polynomials.append(product | {(): -1.0})
            equations.append(True)
        factors = sorted({monomial for polynomial in polynomials for monomial in polynomial})
        matrix = np.array(
            [[polynomial.get(monomial, 0.0) for monomial in factors] for polynomial in polynomials]
        )
        return ParameterConstraints(
            Monomials(factors, len(with_reciprocals(pep.parameters))),
            sparse.csr_array(matrix.reshape(len(equations), len(factors))),
            np.array(equations, dtype=bool),
        )

    def in_units(self, units: Floats) -> "ParameterConstraints":
        """For parameters measured in `units`, and with a largest coefficient of 1 in each constraint."""
        matrix = self.matrix.toarray() * self.monomials.at(units)
        largest = np.abs(matrix).max(axis=1, initial=0.0, keepdims=True)
        return replace(self, matrix=sparse.csr_array(matrix / np.where(largest > 0, largest, 1.0)))

    def at(self, parameters: Floats) -> Floats:
        return self.matrix @ self.monomials.at(parameters)

    def jacobian(self, parameters: Floats) -> Floats:
        return self.matrix @ self.monomials.jacobian(parameters)

    def scales(self, parameters: Floats) -> Floats:
        """The size of each constraint's terms, which is positive even where they vanish."""
        return abs(self.matrix) @ np.maximum(np.abs(self.monomials.at(parameters)), 1e-3) + 1e-300

    def hold(self, parameters: Floats) -> bool:
        values = self.at(parameters)
        misses = np.where(self.is_equation, np.abs(values), values)
        return bool((misses <= CONSTRAINT_TOLERANCE * self.scales(parameters)).all())


@dataclass(frozen=True, eq=False, kw_only=True)
class Task:
    """All numbers are in `units`, but for `stated_box`, which is the box as the model states it.

    The first `declared` parameters are the user's. The last constraints define the others, the reciprocals.
    """

    declared: int
    program: GramProgram
    units: Units
    stated_box: tuple[Floats, Floats]
    dual: DualProgram
    names: tuple[str, ...]
    lower: Floats
    upper: Floats
    start: Floats
    constraints: ParameterConstraints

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
            ParameterConstraints.of(pep),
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

    def sizes(self, parameters: Floats) -> Floats:
        """A large change of each parameter."""
        return np.minimum(self.upper - self.lower, np.abs(parameters) + (np.abs(parameters).mean() or 1.0))

    def inside(self, parameters: Floats) -> Floats:
        """Parameters a little away from the bounds, on which the barrier and often the SDP are singular."""
        margins = MARGIN * self.sizes(parameters)
        return np.clip(parameters, self.lower + margins, self.upper - margins)

    def room(self, parameters: Floats) -> Floats:
        """The distance to the nearer bound, over `sizes`; infinite for a parameter that is fixed."""
        distances, sizes = (
            np.minimum(parameters - self.lower, self.upper - parameters),
            self.sizes(parameters),
        )
        return np.divide(distances, sizes, out=np.full(len(sizes), np.inf), where=sizes > 0)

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
        """The dual with each constraint as one more equation, or as one more block of size 1."""
        dual, is_equation, terms = self.dual, self.constraints.is_equation, self.constraints.matrix.tocoo()
        if not len(is_equation):
            return dual
        equations = int(is_equation.sum())
        rows = np.where(
            is_equation,
            dual.zeros + np.cumsum(is_equation),
            dual.shape[0] + equations - 1 + np.cumsum(~is_equation),
        )
        return replace(
            dual,
            columns=np.append(
                np.insert(dual.columns, 1 + dual.zeros, np.full(equations, -1)),
                np.full((~is_equation).sum(), -1),
            ),
            zeros=dual.zeros + equations,
            psd=dual.psd + (1,) * (len(is_equation) - equations),
            monomials=Monomials(dual.monomials.factors + self.constraints.monomials.factors, len(self.names)),
            row=np.append(dual.row + equations * (dual.row > dual.zeros), rows[terms.row]),
            multiplier=np.append(dual.multiplier, np.full(terms.nnz, len(dual.names))),
            monomial=np.append(dual.monomial, len(dual.monomials.factors) + terms.col),
            coefficient=np.append(dual.coefficient, -terms.data),
        )

    def constrained_weights(self, weights: Floats, parameters: Floats, product: float) -> Floats:
        """Weights for the rows of `constrained_dual`, where each new weight times its slack is `product`."""
        constraints = self.constraints
        slacks = np.maximum(-constraints.at(parameters), 0.1 * constraints.scales(parameters))[
            ~constraints.is_equation
        ]
        return np.append(
            np.insert(weights, 1 + self.dual.zeros, np.zeros(constraints.is_equation.sum())),
            -product / slacks,
        )

    def project(self, parameters: Floats) -> Floats | None:
        """Nearby parameters that meet the bounds and the constraints, or None if none are found."""
        inside = self.completed(np.clip(parameters, self.lower, self.upper))
        if not len(self.constraints.is_equation) or self.constraints.hold(inside):
            return inside
        from scipy.optimize import Bounds, minimize

        constraints = self.constraints
        conditions = [
            {
                "type": kind,
                "fun": lambda p, r=rows: -constraints.at(p)[r],
                "jac": lambda p, r=rows: -constraints.jacobian(p)[r],
            }
            for kind, rows in (("eq", constraints.is_equation), ("ineq", ~constraints.is_equation))
            if rows.any()
        ]
        nearest = minimize(
            lambda p: ((p - inside) @ (p - inside) / 2, p - inside),
            inside,
            jac=True,
            method="SLSQP",
            bounds=Bounds(self.lower, self.upper),
            constraints=conditions,
            options={"ftol": 1e-14},
        )
        inside = self.completed(np.clip(nearest.x, self.lower, self.upper))
        return inside if constraints.hold(inside) else None
