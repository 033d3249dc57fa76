"""The conic program of a box, in the variables t of  x = centre + radius * t.

With T for the lifted products t_i t_j, it holds the problem's rows, McCormick's inequalities
(1 +- t_i)(1 +- t_j) >= 0 on the lifted products, the secants T_jj <= 1, and a PSD block for each clique.
Convex parts of rows become rotated cones |r|^2 <= s t. Nothing here is trusted: it only finds multipliers.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnbqcqp.backends.conic import ConicProgram, ConicSolver
from bnbqcqp.certify.lagrangian import Multipliers
from bnbqcqp.relaxations.sparse.structure import SparseStructure, selection
from bnbqcqp.support.arrays import Floats, Ints

# A range this narrow, beside the variable's size, counts as a point: its t would be mostly rounding error.
NARROWEST = 1e-9
CONVEX_TOLERANCE, LIFTED_TOLERANCE = 1e-10, 1e-8
# Overlapping blocks of low rank make Clarabel's equations singular, and its own 1e-8 then often fails.
CONVEX_REGULARISATION, LIFTED_REGULARISATION = 1e-8, 1e-6
MOST_ITERATIONS = 100


class ConicAnswer(NamedTuple):
    """The solver's unchecked answer. With the status `infeasible`, the multipliers are a ray."""

    status: str
    x: Floats
    moments: Floats  # the value of each column
    centre: Floats
    radius: Floats
    multipliers: Multipliers
    bound_multipliers: Floats  # positive for a lower bound, negative for an upper one
    value: float


class Program:
    def __init__(
        self, structure: SparseStructure, lower: Floats, upper: Floats, centre: Floats, radius: Floats
    ) -> None:
        """`centre` and `radius` are used but for fixed variables, and lifted ones with two bounds."""
        self._structure, size = structure, len(lower)
        is_lifted, is_boxed = np.isin(np.arange(size), structure.variables), np.isfinite(upper - lower)
        low, high = np.where(is_boxed, lower, 0.0), np.where(is_boxed, upper, 0.0)
        is_point = is_boxed & (high - low <= NARROWEST * np.abs(low))
        self._has_secant = is_lifted & is_boxed
        self._centre = np.where(self._has_secant | is_point, (low + high) / 2, centre)
        self._radius = np.where(is_point, 0.0, np.where(self._has_secant, (high - low) / 2, radius))
        self._shift = self._substitution()
        radii = self._radius[structure.lifted_ends[0]] * self._radius[structure.lifted_ends[1]]
        lifted = (structure.lifted_terms * radii) @ selection(structure.lifted_columns, structure.columns)
        functions = sparse.csr_array(structure.table.functions @ self._shift + lifted)
        self._set_objective(functions[[0]].toarray()[0])

        self._sides, self._side_signs, is_equation, slacks = self._slacks(functions[1:])
        is_convex = np.isin(self._sides, structure.convex_rows)
        roots = _padded(structure.roots * self._radius, structure.columns)
        self._side_scales = _largest(slacks[:, 1:])
        in_cones = np.flatnonzero(is_convex)[np.argsort(self._sides[is_convex])]
        np.maximum.at(self._side_scales, in_cones[structure.root_owner], _largest(roots) ** 2)
        is_used = self._side_scales > 0
        self._side_scales[~is_used] = 1.0
        slacks = sparse.csr_array(slacks / self._side_scales[:, None])
        roots = roots / np.sqrt(self._side_scales[in_cones[structure.root_owner], None])
        self._in_cones = in_cones
        self._equations = np.flatnonzero(is_used & is_equation)
        self._inequalities = np.flatnonzero(is_used & ~is_equation & ~is_convex)

        is_two_valued = self._has_secant & structure.problem.integer & (high - low == 1)
        self._two_valued, self._ranged = (
            np.flatnonzero(is_two_valued),
            np.flatnonzero(self._has_secant & ~is_two_valued),
        )
        self._groups = [
            slacks[self._equations],
            self._secants(self._two_valued),
            slacks[self._inequalities],
            self._secants(self._ranged),
            self._envelopes(),
            self._bounds(lower, upper),
            structure.blocks[1],
            self._cones(slacks[in_cones], roots),
        ]

    def solve(self, solver: ConicSolver, should_stop: Callable[[], bool]) -> ConicAnswer:
        structure, rows = self._structure, sparse.csr_array(sparse.vstack(self._groups))
        counts = [group.shape[0] for group in self._groups]
        offset = rows[:, [0]].toarray().ravel()
        program = ConicProgram(
            self._cost, rows[:, 1:], offset, sum(counts[:2]), sum(counts[2:6]), structure.blocks[0]
        )
        is_lifted = len(structure.variables) > 0
        solution = solver(
            program,
            LIFTED_TOLERANCE if is_lifted else CONVEX_TOLERANCE,
            should_stop,
            self._hessian,
            self._cone_sizes,
            max_iter=MOST_ITERATIONS,
            iterative_refinement_max_iter=1 if is_lifted else 10,
            static_regularization_constant=LIFTED_REGULARISATION if is_lifted else CONVEX_REGULARISATION,
        )
        moments, size = np.append(1.0, solution.x), len(self._centre)
        value = self._constant + self._scale * solution.x @ (self._cost + self._hessian @ solution.x / 2)
        x = self._centre + self._radius * solution.x[:size]
        duals = self._multipliers(np.split(self._scale * solution.dual, np.cumsum(counts[:-1])))
        return ConicAnswer(solution.status, x, moments, self._centre, self._radius, *duals, float(value))

    def _substitution(self) -> sparse.csr_array:
        """Each monomial over the columns, but for its part radius_i radius_j t_i t_j."""
        c, r, structure = self._centre, self._radius, self._structure
        each, sparsity = np.arange(len(c)), structure.table.sparsity
        i, j = np.append(each, sparsity.first), np.append(each, sparsity.second)
        own, products = 1 + each, 1 + len(c) + np.arange(len(i))
        row = np.concatenate([[0], own, own, products, products, products])
        column = np.concatenate([[0], 0 * own, own, 0 * i, 1 + i, 1 + j])
        values = np.concatenate([[1.0], c, r, c[i] * c[j], r[i] * c[j], c[i] * r[j]])
        return sparse.csr_array((values, (row, column)), shape=(1 + len(c) + len(i), structure.columns))

    def _set_objective(self, objective: Floats) -> None:
        hessian = sparse.csr_array(self._structure.objective_hessian * self._radius * self._radius[:, None])
        hessian.resize(len(objective) - 1, len(objective) - 1)
        self._scale = max(np.abs(objective[1:]).max(), np.abs(hessian.data).max(initial=0.0)) or 1.0
        self._constant, self._cost, self._hessian = (
            objective[0],
            objective[1:] / self._scale,
            hessian / self._scale,
        )

    def _slacks(self, rows: sparse.csr_array) -> tuple[Ints, Floats, np.ndarray, sparse.csr_array]:
        """Each finite side as sign * (row - side) >= 0: its row and sign, whether it is = 0, its terms."""
        problem = self._structure.problem
        is_equation, is_plain = problem.row_lower == problem.row_upper, np.ones(rows.shape[0], dtype=bool)
        is_plain[self._structure.split.cone_rows] = False
        below = np.flatnonzero(is_plain & (problem.row_lower > -np.inf))
        above = np.flatnonzero(is_plain & (problem.row_upper < np.inf) & ~is_equation)
        sides, signs = np.append(below, above), np.repeat([1.0, -1.0], [len(below), len(above)])
        limits = np.append(problem.row_lower[below], problem.row_upper[above])
        slacks = (rows[sides] - selection(0 * sides, rows.shape[1]) * limits[:, None]) * signs[:, None]
        return sides, signs, is_equation[sides], sparse.csr_array(slacks)

    def _secants(self, variables: Ints) -> sparse.csr_array:
        structure = self._structure
        squares = structure.column(variables, variables)
        return selection(0 * variables, structure.columns) - selection(squares, structure.columns)

    def _envelopes(self) -> sparse.csr_array:
        structure, usable = self._structure, self._has_secant & (self._radius > 0)
        self._enveloped = np.flatnonzero(usable[structure.first] & usable[structure.second])
        i, j = (np.repeat(side[self._enveloped], 4) for side in (structure.first, structure.second))
        columns = np.column_stack([0 * i, 1 + i, 1 + j, structure.column(i, j)])
        signs = np.tile(
            [[1.0, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]], (len(self._enveloped), 1)
        )
        starts = 4 * np.arange(len(i) + 1)
        return sparse.csr_array((signs.ravel(), columns.ravel(), starts), shape=(len(i), structure.columns))

    def _bounds(self, lower: Floats, upper: Floats) -> sparse.csr_array:
        """Those that no secant implies."""
        wanted, width = ~self._has_secant & (self._radius > 0), self._structure.columns
        below, above = np.flatnonzero(wanted & (lower > -np.inf)), np.flatnonzero(wanted & (upper < np.inf))
        self._bounded = k = np.append(below, above)
        limits = (np.append(lower[below], upper[above]) - self._centre[k]) / self._radius[k]
        self._bound_scales = np.repeat([1.0, -1.0], [len(below), len(above)]) / np.maximum(
            np.abs(limits), 1.0
        )
        return (selection(1 + k, width) - selection(0 * k, width) * limits[:, None]) * self._bound_scales[
            :, None
        ]

    def _cones(self, slacks: sparse.csr_array, roots: sparse.csr_array) -> sparse.csr_array:
        """The convex rows, |roots|^2 <= slack * 1, and then the problem's cones, as (s + t, s - t, 2 r)."""
        structure, own = self._structure, self._structure.table.cones
        count, given = slacks.shape[0], len(structure.split.cone_rows)
        forms = sparse.csr_array(own.forms @ self._shift[: own.forms.shape[1]])
        cone = np.concatenate([np.arange(given), np.arange(given), own.owner])
        largest = np.zeros(given)
        np.maximum.at(largest, cone, _largest(forms[:, 1:]))
        self._form_scales = np.where(largest > 0, largest, 1.0)[cone]
        forms = sparse.csr_array(forms / self._form_scales[:, None])
        ones = selection(np.zeros(count, dtype=np.int64), structure.columns)
        # All s, all t and all r in turn, and the places of the problem's own forms among them.
        stacked = sparse.vstack(
            [slacks, forms[:given], ones, forms[given : 2 * given], roots, forms[2 * given :]]
        )
        total, owner = count + given, np.append(structure.root_owner, count + own.owner)
        heads, entries = np.arange(total), 2 * total + np.arange(len(owner))
        self._own_forms = np.concatenate([heads[count:], total + heads[count:], entries[roots.shape[0] :]])
        place = np.argsort(np.argsort(np.concatenate([heads, heads, owner]), kind="stable"))
        row = place[np.concatenate([heads, heads, total + heads, total + heads, entries])]
        column = np.concatenate([heads, total + heads, heads, total + heads, entries])
        values = np.repeat([1.0, -1.0, 2.0], [3 * total, total, len(owner)])
        self._rotation = sparse.csr_array((values, (row, column)), shape=(len(place), len(place)))
        self._cone_sizes = (2 + np.bincount(owner, minlength=total)).tolist()
        return self._rotation @ stacked

    def _multipliers(self, duals: list[Floats]) -> tuple[Multipliers, Floats]:
        """The dual point in the problem's own variables and rows."""
        structure, size = self._structure, len(self._centre)
        equations, two_valued, inequalities, ranged, envelopes, bounds, _, cones = duals
        inverse = np.divide(1.0, self._radius, out=np.zeros(size), where=self._radius > 0)
        of_sides, secants, of_forms = np.zeros(len(self._sides)), np.zeros(size), self._rotation.T @ cones
        of_sides[self._equations], of_sides[self._inequalities] = equations, inequalities
        of_sides[self._in_cones] = of_forms[: len(self._in_cones)]
        rows = np.bincount(
            self._sides, of_sides * self._side_signs / self._side_scales, structure.problem.rows.count
        )
        secants[self._two_valued], secants[self._ranged] = two_valued, ranged
        k = self._enveloped
        corners = (
            envelopes.reshape(-1, 2, 2)
            * (inverse[structure.first[k]] * inverse[structure.second[k]])[:, None, None]
        )
        of_cones = of_forms[self._own_forms] / self._form_scales
        multipliers = Multipliers(
            rows.astype(float), secants * inverse**2, structure.products[k], corners, of_cones
        )
        return multipliers, inverse * np.bincount(self._bounded, bounds * self._bound_scales, size)


def _largest(matrix: sparse.csr_array) -> Floats:
    """The largest absolute entry of each row."""
    entries, largest = matrix.tocoo(), np.zeros(matrix.shape[0])
    np.maximum.at(largest, entries.row, np.abs(entries.data))
    return largest


def _padded(matrix: sparse.csr_array, width: int) -> sparse.csr_array:
    """A matrix over the variables, as one over all the columns."""
    return sparse.csr_array(matrix @ selection(1 + np.arange(matrix.shape[1]), width))
