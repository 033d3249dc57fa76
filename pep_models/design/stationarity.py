"""A local design to many digits, by Newton's method on the equations that are active at it.

With the multipliers y that are not 0, the parameters p that are not on a bound, and G = V V' for each block
Z:

    the equations of the dual SDP hold,    Z V = 0,    and the Lagrangian is stationary in y and in p.

Multipliers and worst cases are seldom unique, so each step is the shortest. It is found in floating point,
from a residual in many digits, and so gains up to a dozen of them.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import mpmath
import numpy as np
from scipy import linalg

from bnbqcqp.backends.conic import off_diagonal
from bnbqcqp.options import Options
from bnbqcqp.support.arrays import Floats
from bnbqcqp.support.blas import single_threaded_blas
from pep_models.analysis.compiler import compile_pep
from pep_models.analysis.dual import dualise
from pep_models.analysis.reduction import reduce
from pep_models.analysis.sdp.solver import solve_by_either
from pep_models.analysis.units import Units, normalise
from pep_models.language.model import PepModel
from pep_models.language.quotients import read_unknowns, reciprocals_of, with_reciprocals
from pep_models.proofs.margin import TOLERANCE, blocks_of
from pep_models.proofs.snapping import rational

ACTIVE = 1e-6  # a bound or a constraint is active if it has less room than this share of its terms
REACH = 1e-4  # the design is taken to be this near to its solution, in natural units
STRAYED = 1e-2  # and a solution further away than this is another one
SEPARATIONS = (1.0, 1e3, 1e-3)  # tried in turn: a quantity is not 0 if it is this many times its complement
SINGULAR = 1e-9  # a singular value of the Jacobian below this share of the largest is 0
FREE = 1e-5  # a parameter that a null direction of length 1 moves by more is not determined
MOST_STEPS = 40
MOST_UNKNOWNS = 2_000  # the Jacobian is dense


@single_threaded_blas
def refine(pep: PepModel, parameters: Floats, options: Options) -> list[Any]:
    """Each parameter to mpmath's precision but for a few digits, or None if the equations do not fix it."""
    problem = _Problem(pep, read_unknowns(pep.parameters, parameters))
    centre = problem.multipliers(options)
    for separation in SEPARATIONS:
        if centre and (solution := _Equations(problem, *centre, separation).solve()):
            scaled = [
                None if x is None else x * unit for x, unit in zip(solution, problem.units, strict=True)
            ]
            return scaled[: len(parameters)]
    return [None] * len(parameters)


class _Problem:
    """The dual SDP in units that are powers of 2, with the active constraints as its last equations.

    `exact` holds its coefficients as the fractions that they stand for, and `fixed` the parameters on a
    bound.
    """

    def __init__(self, pep: PepModel, values: Floats) -> None:
        program = compile_pep(pep).program
        natural, sizes = normalise(program.at(values))[1], np.abs(values)
        sizes = np.where(sizes > ACTIVE * sizes.max(), sizes, sizes.max() or 1.0)
        units = Units(
            *(np.exp2(np.log2(u).round()) for u in (natural.vectors, natural.scalars, sizes, natural.forms))
        )
        kept = reduce(scaled := units.applied_to(program))
        dual, typed = (dualise(each, len(values), kept) for each in (scaled, program))
        self.exact = [
            _exact(c) * (Fraction(s) / Fraction(c))
            for s, c in zip(dual.coefficient, typed.coefficient, strict=True)
        ]
        self.dual = dual
        self.units, self.start = units.parameters.tolist(), values / units.parameters
        for polynomial in _active_constraints(pep, values):
            self._add_equation(polynomial)
        self.fixed = {
            k: _number(_exact(end))
            for k, unknown in enumerate(with_reciprocals(pep.parameters))
            for end in unknown.bounds
            if abs(values[k] - end) <= ACTIVE * self.units[k]
        }
        self.moving = np.array([k for k in range(len(values)) if k not in self.fixed], dtype=np.int64)

    def _add_equation(self, polynomial: dict[tuple[int, ...], float]) -> None:
        dual, count = self.dual, len(polynomial)
        weights = [_exact(w) * math.prod(Fraction(self.units[k]) for k in m) for m, w in polynomial.items()]
        self.exact += (weights := [weight / max(map(abs, weights)) for weight in weights])
        self.dual = replace(
            dual,
            equations=dual.equations + 1,
            monomials=(*dual.monomials, *polynomial),
            row=np.append(dual.row + (dual.row > dual.equations), np.full(count, dual.equations + 1)),
            variable=np.append(dual.variable, np.zeros(count, dtype=np.int64)),
            monomial=np.append(dual.monomial, len(dual.monomials) + np.arange(count)),
            coefficient=np.append(dual.coefficient, np.array(weights, dtype=float)),
            magnitude=np.append(dual.magnitude, np.abs(np.array(weights, dtype=float))),
        )

    def multipliers(self, options: Options) -> tuple[Floats, Floats] | None:
        """The multipliers and the weights of the rows, from the SDP in which the parameters move to first
        order.

        At fixed parameters, the weights would not be the mix of worst cases that makes these stationary.
        """
        sdp, count = replace(self.dual.sdp_at(self.start), options=options), len(self.moving)
        if sdp.variables + sdp.rows > MOST_UNKNOWNS:
            return None
        constant = np.append(np.zeros(sdp.variables), 1.0)
        slopes = self.dual.derivatives(self.start, constant, np.zeros(sdp.rows))[0]
        for _ in range(2):  # the slopes depend on the multipliers
            # Each step d, in units of REACH, has the blocks 1 + d and 1 - d.
            matrix = np.insert(sdp.matrix.toarray(), [-1] * count, REACH * slopes[:, self.moving], axis=1)
            sides = np.vstack([np.eye(count), -np.eye(count)])
            matrix = np.vstack(
                [matrix, np.hstack([np.zeros((2 * count, sdp.variables)), sides, np.ones((2 * count, 1))])]
            )
            rows, columns = np.array(np.nonzero(matrix), dtype=np.int64)
            terms = rows, columns, matrix[rows, columns]
            linear = replace(
                sdp, terms=terms, variables=sdp.variables + count, psd=sdp.psd + (1,) * 2 * count
            )
            if not (answer := solve_by_either(linear, TOLERANCE)).found:
                return None
            x = answer.x[: sdp.variables]
            slopes = self.dual.derivatives(self.start, np.append(x, 1.0), np.zeros(sdp.rows))[0]
        return x, answer.weights[: sdp.rows]


class _Equations:
    """The unknowns are the moving parameters, the multipliers in `support`, the equations' weights, and each
    V."""

    def __init__(self, problem: _Problem, x: Floats, weights: Floats, separation: float) -> None:
        self.problem, dual, sdp = problem, problem.dual, problem.dual.sdp_at(problem.start)
        spare = (weights @ sdp.matrix)[:-1]
        self.support = np.flatnonzero(
            (np.arange(len(x)) >= dual.nonnegatives) | (x > np.abs(spare) / separation)
        )
        slacks, factors = blocks_of(sdp, sdp.matrix @ np.append(x, 1.0)), []
        for slack, gram in zip(slacks, blocks_of(sdp, weights, dual=True), strict=True):
            values, axes = np.linalg.eigh(gram)
            is_used = values > separation * np.abs((slack @ axes * axes).sum(axis=0))
            factors.append(axes[:, is_used] * np.sqrt(values[is_used]))
        self.shapes = [factor.shape for factor in factors]
        parts = [
            problem.start[problem.moving],
            x[self.support],
            weights[1 : 1 + dual.equations],
            *map(np.ravel, factors),
        ]
        self.ends, self.start = np.cumsum([len(part) for part in parts])[:-1], np.concatenate(parts)
        self.used = np.isin(dual.multiplier, [*self.support, len(x)])

    def solve(self) -> list[Any] | None:
        """All parameters, or None if Newton's method does not converge to a solution near the start."""
        problem, exact = self.problem, np.array([_number(c) for c in self.problem.exact])[self.used]
        point, last, inverse = np.array([mpmath.mpf(x) for x in self.start]), math.inf, None
        for step in range(MOST_STEPS):
            residual = self._residual(point, exact)
            size = max(map(abs, residual))
            if size < 1e5 * mpmath.eps and inverse is not None:
                return self._checked(point, inverse)
            if step > MOST_STEPS // 4 and size > last / 2:
                break
            if inverse is None or size > SINGULAR**2:
                # Far from the solution, a singular value of about the residual's size stands for 0.
                inverse = linalg.pinv(
                    self._jacobian(point.astype(float)), rtol=max(SINGULAR, min(10 * float(size), REACH))
                )
            point, last = point - inverse @ (residual / (size or 1)).astype(float) * size, size
            if np.abs(point.astype(float) - self.start)[: len(problem.moving)].max(initial=0.0) > STRAYED:
                break
        return None

    def _checked(self, point: Any, inverse: Floats) -> list[Any] | None:
        problem, floats = self.problem, point.astype(float)
        parameters, y, _, _ = self._parts(floats)
        sdp = problem.dual.sdp_at(parameters)
        spectra = [np.linalg.eigvalsh(block) for block in blocks_of(sdp, sdp.matrix @ y)]
        if np.concatenate([y[: sdp.signed], *spectra]).min(initial=0.0) < -ACTIVE:
            return None
        count = len(problem.moving)
        null = (np.eye(len(point)) - inverse @ self._jacobian(floats))[:count]
        free = set(problem.moving[np.linalg.norm(null, axis=1) > FREE].tolist())
        return [None if k in free else value for k, value in enumerate(self._parts(point)[0])]

    def _parts(self, point: Any) -> tuple[Any, Any, Any, list[Any]]:
        """All parameters, all multipliers and a 1, the weights of all rows, and the factors."""
        problem = self.problem
        moving, support, of_equations, *flat = np.split(point, self.ends)
        parameters, y = (
            np.zeros(len(problem.start), point.dtype),
            np.zeros(problem.dual.shape[1], point.dtype),
        )
        parameters[problem.moving], y[self.support], y[-1] = moving, support, 1
        for k, value in problem.fixed.items():
            parameters[k] = value / problem.units[k]
        factors = [entries.reshape(shape) for entries, shape in zip(flat, self.shapes, strict=True)]
        of_blocks = [-(v @ v.T)[np.tril_indices(len(v))] * (1 + off_diagonal(len(v))) for v in factors]
        return parameters, y, np.concatenate([[1], of_equations, *of_blocks]), factors

    def _residual(self, point: Any, coefficients: Any) -> Any:
        problem, dual = self.problem, self.problem.dual
        parameters, y, weights, factors = self._parts(point)
        row, multiplier, monomial = dual.row[self.used], dual.multiplier[self.used], dual.monomial[self.used]
        products = np.array([math.prod(parameters[list(m)]) for m in dual.monomials], dtype=object)
        terms = coefficients * products[monomial]
        rows, by_y = (
            _sums(row, terms * y[multiplier], len(weights)),
            _sums(multiplier, terms * weights[row], len(y)),
        )
        totals = _sums(monomial, coefficients * y[multiplier] * weights[row], len(products))
        by_parameter = np.zeros(len(parameters), dtype=object)
        for total, m in zip(totals, dual.monomials, strict=True):
            for place, k in enumerate(m):
                by_parameter[k] += total * math.prod(parameters[[*m[:place], *m[place + 1 :]]])
        return np.concatenate([by_parameter[problem.moving], by_y[self.support], self._primal(rows, factors)])

    def _primal(self, rows: Any, factors: list[Any]) -> Any:
        """The equations and each Z V, from the values of the rows."""
        dual = self.problem.dual
        pairs = zip(dual.blocks(), factors, strict=True)
        products = [(rows[place][_triangle_places(size)] @ v).ravel() for (size, place), v in pairs]
        return np.concatenate([rows[1 : 1 + dual.equations], *products])

    def _jacobian(self, point: Floats) -> Floats:
        problem, dual = self.problem, self.problem.dual
        parameters, y, weights, factors = self._parts(point)
        slopes, mixed, hessian = dual.derivatives(parameters, y, weights)
        matrix, moving = dual.matrix_at(parameters).toarray(), problem.moving
        of_rows = np.hstack([slopes[:, moving], matrix[:, self.support]])
        mixed = mixed[np.ix_(self.support, moving)]
        curvature = np.block(
            [[hessian[np.ix_(moving, moving)], mixed.T], [mixed, np.zeros((len(mixed),) * 2)]]
        )
        primal = np.array([self._primal(column, factors) for column in of_rows.T]).T
        # The Lagrangian holds an equation times its weight, and  -<V, Z V>.
        signs = np.where(np.arange(len(primal)) < dual.equations, 1.0, -2.0)
        slacks = [(matrix @ y)[place][_triangle_places(size)] for size, place in dual.blocks()]
        own = [np.kron(slack, np.eye(v.shape[1])) for slack, v in zip(slacks, factors, strict=True) if v.size]
        return np.block(
            [
                [curvature, primal.T * signs],
                [primal, linalg.block_diag(np.zeros((dual.equations,) * 2), *own)],
            ]
        )


def _active_constraints(pep: PepModel, values: Floats) -> Iterator[dict[tuple[int, ...], float]]:
    for own in pep.parameter_constraints:
        polynomial = own.expression.coefficients()
        terms = [weight * values[list(monomial)].prod() for monomial, weight in polynomial.items()]
        if own.activated and any(polynomial) and abs(sum(terms)) <= ACTIVE * sum(map(abs, terms)):
            yield polynomial
    for reciprocal in reciprocals_of(pep.parameters):
        yield {(*m, reciprocal.index): w for m, w in reciprocal.divisor.coefficients().items()} | {(): -1.0}


def _exact(value: float) -> Fraction:
    """As `rational`, whatever the power of ten."""
    scale = Fraction(10) ** math.floor(math.log10(abs(value) or 1.0))
    return rational(float(Fraction(value) / scale)) * scale


def _number(value: Fraction) -> Any:
    return mpmath.mpf(value.numerator) / value.denominator


def _sums(places: Any, values: Any, count: int) -> Any:
    sums = np.zeros(count, dtype=object)
    np.add.at(sums, places, values)
    return sums


def _triangle_places(size: int) -> Any:
    """For each entry of a symmetric matrix, its place in the lower triangle."""
    larger, smaller = (pick.outer(*[np.arange(size)] * 2) for pick in (np.maximum, np.minimum))
    return larger * (larger + 1) // 2 + smaller
