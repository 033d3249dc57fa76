"""Where the parameters may lie: a box, and polynomial constraints among them."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy import sparse

from bnbqcqp.backends.parametric import ParametricProgram
from bnbqcqp.support.arrays import Flags, Floats
from pep_models.analysis.sdp.polynomial.monomials import Monomials

# Returned parameters meet their constraints to this share of the terms, far inside the engine's tolerance.
CONSTRAINT_TOLERANCE = 1e-9
# A local solve starts this share of a parameter's size from its bounds.
MARGIN = 1e-2

Program = TypeVar("Program", bound=ParametricProgram)


@dataclass(frozen=True, eq=False)
class ParameterConstraints:
    """The constraints among the parameters: `matrix @ monomials` is at most 0, or 0 where `is_equation`."""

    monomials: Monomials
    matrix: sparse.csr_array
    is_equation: Flags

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

    def added_to(self, program: Program) -> Program:
        """The program with each constraint as one more equation, or as one more block of size 1."""
        is_equation, terms = self.is_equation, self.matrix.tocoo()
        equations = int(is_equation.sum())
        rows = np.where(
            is_equation,
            program.equations + np.cumsum(is_equation),
            program.rows + equations - 1 + np.cumsum(~is_equation),
        )
        return replace(
            program,
            equations=program.equations + equations,
            psd=program.psd + (1,) * (len(is_equation) - equations),
            monomials=program.monomials + self.monomials.factors,
            row=np.append(program.row + equations * (program.row > program.equations), rows[terms.row]),
            variable=np.append(program.variable, np.zeros(terms.nnz, dtype=np.int64)),
            monomial=np.append(program.monomial, len(program.monomials) + terms.col),
            coefficient=np.append(program.coefficient, -terms.data),
            magnitude=np.append(program.magnitude, np.abs(terms.data)),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Domain:
    lower: Floats
    upper: Floats
    constraints: ParameterConstraints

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

    def nearest(self, parameters: Floats) -> Floats:
        """Where a local search for the nearest point of the domain ends. It may miss the constraints."""
        from scipy.optimize import Bounds, minimize  # slow to import, and seldom needed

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
            lambda p: ((p - parameters) @ (p - parameters) / 2, p - parameters),
            parameters,
            jac=True,
            method="SLSQP",
            bounds=Bounds(self.lower, self.upper),
            constraints=conditions,
            options={"ftol": 1e-14},
        )
        return np.clip(nearest.x, self.lower, self.upper)
