"""How a Newton system changes with the parameters.

Z = P' C P, where the rows of P are the bases, and C holds the multipliers and the products' weights. Only P
and the forms' linear parts depend on the parameters, so all derivatives are products of small dense arrays.
"""

import numpy as np
from scipy import sparse

from bnbqcqp.support.arrays import Floats, Ints
from pep_models.analysis.factored import Factored
from pep_models.analysis.interior.cones import roots_of_two, triangle
from pep_models.analysis.interior.newton import Newton
from pep_models.analysis.interior.transport import Transport


class Dependence:
    """Where the `moving` parameters enter a program.

    `bases` lists the bases that hold one, and `entries` their places in those rows of P, flattened. `mixes`
    are the shares of those bases in the left and the right point of each product. `pairs` takes the inner
    products of every two bases to the forms.
    """

    def __init__(self, program: Factored, moving: Ints) -> None:
        self.program, self.moving = program, moving
        self.on_bases, places = program.bases.varying(len(program.monomials.factors))
        self.bases, row = np.unique(places // program.vectors, return_inverse=True)
        self.entries = row * program.vectors + places % program.vectors
        self.on_linear, places = program.linear.varying(len(program.monomials.factors))
        self.form_of, self.column_of = np.divmod(places, program.scalars + 1)
        self.mixes = program.left[:, self.bases].toarray(), program.right[:, self.bases].toarray()
        left, right, count = program.left.tocoo(), program.right, program.bases.shape[0]
        across = right[left.row].tocoo()
        product, first = left.row[across.row], left.col[across.row].astype(np.int64)
        halves = np.tile(program.weight[product] * left.data[across.row] * across.data / 2, 2)
        pairs = np.append(first * count + across.col, across.col.astype(np.int64) * count + first)
        self.used_pairs, column = np.unique(pairs, return_inverse=True)
        shape = len(program.cone), len(self.used_pairs)
        self.pairs = sparse.csr_array((halves, (np.tile(program.owner[product], 2), column)), shape=shape)


class Sensitivity:
    """Derivatives in the moving parameters, at a Newton system's point and in its frame.

    `slack` is that of Z, with a row for each parameter, and `scalars` that of the scalars' remainder.
    `gradient` and `hessian` are those of the Lagrangian, and `coupling` extends the Newton system by a column
    for each parameter. `stretch` is the quadratic form that sums the squared relative moves of the points.
    """

    def __init__(self, dependence: Dependence, newton: Newton, parameters: Floats) -> None:
        program, point, numbers, moving = dependence.program, newton.point, newton.numbers, dependence.moving
        size, count, (left, right) = program.vectors, len(moving), dependence.mixes
        jacobian = program.monomials.jacobian(parameters)[:, moving]
        slopes, weights = dependence.on_bases @ jacobian, point.multipliers[program.owner] * program.weight
        # The derivatives of the bases, in the frame: parameter, base, coordinate.
        flat = np.zeros((count, len(dependence.bases) * size))
        flat[:, dependence.entries] = slopes.T
        moves = (flat.reshape(count * len(dependence.bases), size) @ point.frame).reshape(
            count, len(dependence.bases), size
        )
        pull = (left.T * weights) @ numbers.right + (right.T * weights) @ numbers.left  # twice C P
        half = np.matmul(pull.T, moves)
        self._triangle, self._roots = triangle(size), roots_of_two(size)
        i, j = self._triangle
        self.slack = (half[:, i, j] + half[:, j, i]) * (self._roots / 2)

        back = point.centre[:, None] * point.frame.T
        on_entries = (pull @ back).ravel()[dependence.entries]
        self.gradient, curvature = -on_entries @ slopes, -on_entries @ dependence.on_bases
        # Each inner product of two bases changes with the bases, and against that with Z.
        changes = numbers.bases @ (half + half.transpose(0, 2, 1)) / -2
        changes[:, dependence.bases] += 2 * moves * point.centre
        changes = (changes.reshape(-1, size) @ numbers.bases.T).reshape(count, -1)
        forms, scalars = (
            dependence.pairs @ changes.T[dependence.used_pairs],
            np.zeros((program.scalars + 1, count)),
        )
        if len(dependence.form_of):
            linear = dependence.on_linear @ jacobian
            at_columns = np.append(point.scalars, 1.0)[dependence.column_of]
            at_forms = point.multipliers[dependence.form_of]
            np.add.at(forms, dependence.form_of, at_columns[:, None] * linear)
            np.add.at(scalars, dependence.column_of, at_forms[:, None] * linear)
            curvature -= (at_columns * at_forms) @ dependence.on_linear
            self.gradient -= (at_columns * at_forms) @ linear
        self.scalars, self.coupling = scalars[:-1], np.vstack([forms[1:], scalars[:-1]])

        self.hessian = program.monomials.hessian(parameters, curvature)[np.ix_(moving, moving)]

        def paired(shares: Floats) -> Floats:
            """The sum of the inner products of the bases' derivatives, with these shares for each two."""
            pulled = (np.matmul(shares, moves).reshape(-1, size) @ back).reshape(count, -1)
            return pulled[:, dependence.entries] @ slopes

        if (mixed := (left.T * weights) @ right).any():
            self.hessian -= paired(mixed + mixed.T)
        self.transport = Transport(numbers, point.centre)
        self._turn, shares = self.transport.linearised(left, right)
        self._moves, self.stretch = moves, paired(shares)

    def slack_change(self, step: Floats) -> Floats:
        """The change of Z along a step of the parameters."""
        size = int(self._triangle[0].max(initial=-1)) + 1
        change = np.empty((size, size))
        change[self._triangle] = change[self._triangle[::-1]] = step @ self.slack / self._roots
        return change

    def turn(self, step: Floats) -> Floats:
        """The relative change of the frame along a step of the parameters."""
        return self._turn @ np.tensordot(step, self._moves, 1)

    def along(self, gram: Floats) -> Floats:
        """The derivative of the product of Z with this matrix."""
        return self.slack @ (gram[self._triangle] * self._roots)
