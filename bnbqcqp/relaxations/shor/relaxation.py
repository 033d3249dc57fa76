"""The Shor relaxation of a node: minimise <C, V> over moment matrices V with <A_i, V> >= 0 or = 0.

The rows are the quadratic functions, then 1 - t^2 for each coordinate, then the cuts. Each is kept twice: as
a sum of products of linear forms, and expanded over the lower triangle of V. Variables that occur only
linearly add terms of their own to the objective and the first rows (see `outside`).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bnbqcqp.certify.shor_bound import Certificate, MomentProgram, certify, expansion_errors
from bnbqcqp.certify.shor_frame import Frame, is_missed
from bnbqcqp.certify.shor_outside import highest_cost, linear_part, raised
from bnbqcqp.relaxations.shor.cuts import ShorCuts
from bnbqcqp.relaxations.shor.outside import Outside
from bnbqcqp.relaxations.shor.structure import ShorStructure
from bnbqcqp.search.relaxator import Box
from bnbqcqp.search.watch import WATCH_TOLERANCE
from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.jit import kernel
from bnbqcqp.tighten.duals import repaired_bound

# A function that varies by less than this share of its terms is not scaled up any further.
LEAST_VARIATION = 1e-9
# The scale of a function that is zero.
LEAST_SCALE = 1e-100


class FormTerms(NamedTuple):
    """Row `row` has the term `value * forms[first] * forms[second]`. Terms are sorted by row."""

    row: Ints
    first: Ints
    second: Ints
    value: Floats


@kernel
def _multiply_out(
    terms: FormTerms, starts: Ints, index: Ints, forms: Floats, size: int, out: FormTerms
) -> int:
    slots, count, row_start = np.empty(size * size, dtype=np.int64), 0, 0
    slots.fill(-1)
    for k in range(len(terms.row)):
        if k > 0 and terms.row[k] != terms.row[k - 1]:
            row_start = count
        for p in range(starts[terms.first[k]], starts[terms.first[k] + 1]):
            for q in range(starts[terms.second[k]], starts[terms.second[k] + 1]):
                i, j = (index[p], index[q]) if index[p] > index[q] else (index[q], index[p])
                if slots[i * size + j] < row_start:
                    slots[i * size + j] = count
                    out.row[count], out.first[count], out.second[count] = terms.row[k], i, j
                    out.value[count] = 0.0
                    count += 1
                out.value[slots[i * size + j]] += terms.value[k] * forms[p] * forms[q]
    return count


def expand(terms: FormTerms, forms: Floats) -> FormTerms:
    """The same rows as terms in the entries of v, with `first >= second`."""
    owner, index = np.nonzero(forms)
    counts = np.bincount(owner, minlength=len(forms))
    room = int(counts[terms.first] @ counts[terms.second])
    row, first, second = np.empty((3, room), dtype=np.int64)
    out, starts = FormTerms(row, first, second, np.empty(room)), np.append(0, np.cumsum(counts))
    count = _multiply_out(terms, starts, index.copy(), forms[owner, index], forms.shape[1], out)
    return _select(out, np.flatnonzero(out.value[:count]))


def _select(terms: FormTerms, chosen: np.ndarray) -> FormTerms:
    return FormTerms(terms.row[chosen], terms.first[chosen], terms.second[chosen], terms.value[chosen])


def _stack(*parts: FormTerms) -> FormTerms:
    return FormTerms(*(np.concatenate(column) for column in zip(*parts, strict=True)))


class Functions:
    """The objective and the quadratic rows in a frame, each scaled to a largest coefficient of 1.

    The objective is `constant + scale * <cost, V>`, with `cost` a lower triangle. A row that is constant
    on the box is left empty, and `contradictory` tells whether one of those is violated.
    """

    def __init__(self, structure: ShorStructure, frame: Frame, box: Box) -> None:
        self.structure, self.frame, source = structure, frame, structure.functions
        self.box = box
        self.variables = frame.quantities()[: 1 + structure.problem.size]
        terms = expand(
            FormTerms(source.row + 0, source.first + 1, source.second + 1, source.coefficient + 0),
            self.variables,
        )
        sizes, errors = expansion_errors(source, np.abs(self.variables[1:]) @ frame.largest)
        varies = np.bincount(terms.row[terms.first > 0], minlength=source.count) > 0
        lengths = np.sqrt(np.bincount(terms.row, terms.value**2 * (terms.first > 0), source.count))
        self.outside = Outside(structure, box, frame.centre, lengths)
        varies |= self.outside.sizes > 0
        constants = np.bincount(terms.row, terms.value * (terms.first == 0), source.count)
        self.constant = float(constants[0])
        misses = np.where(structure.equations, np.abs(constants[1:]), -constants[1:])
        self.contradictory = is_missed(np.where(varies[1:], 0.0, misses), sizes[1:], errors[1:])
        terms = _select(terms, varies[terms.row] & ((terms.row > 0) | (terms.first > 0)))
        scales = np.maximum(LEAST_VARIATION * sizes, LEAST_SCALE)
        np.maximum.at(scales, terms.row, np.abs(terms.value))
        scales = np.where(lengths > 0, scales, np.maximum(scales, self.outside.sizes))
        self.outside.scale_rows(scales)
        terms = terms._replace(value=terms.value / scales[terms.row])
        self.scale, self.errors = float(scales[0]), errors / scales
        objective = _select(terms, terms.row == 0)
        self.cost = np.zeros((frame.size, frame.size))
        self.cost[objective.first, objective.second] = objective.value
        self.terms = _select(terms._replace(row=terms.row - 1), terms.row > 0)
        self.equations = np.concatenate([structure.equations, frame.two_valued])
        self.count = source.count - 1


class ShorProgram:
    def __init__(self, functions: Functions, cuts: ShorCuts) -> None:
        self.functions, self.frame, self.cuts = functions, functions.frame, cuts
        size, units = self.frame.size, self.frame.units()
        literals = np.stack([units, -units], axis=1).reshape(2 * size, size)
        # The forms: the entries of v, the literals, 1 + the literals, and the planes.
        self.forms = np.vstack(
            [np.eye(size), literals, literals + units[0], cuts.planes @ functions.variables]
        )
        own = _cut_terms(cuts, size)
        own = own._replace(row=own.row + functions.count)
        self.terms = _stack(functions.terms, own)
        self.entries = _stack(functions.terms, expand(own, self.forms))
        self.equations = np.concatenate([functions.equations, np.zeros(len(cuts), dtype=bool)])
        row, first, second, value = self.entries
        self.starts = np.searchsorted(row, np.arange(len(self.equations) + 1))
        self.matrix = sparse.csr_array(
            (value, first * size + second, self.starts), shape=(len(self.equations), size * size)
        )
        self.program = MomentProgram(
            self.frame,
            functions.constant,
            functions.scale,
            functions.cost,
            self.matrix,
            self.equations,
            functions.errors,
        )

    @property
    def ceiling(self) -> float:
        """A value that the objective stays well below on the whole box, so a higher bound means no point."""
        return self.program.ceiling + self.program.scale * highest_cost(self.functions.outside.program)

    def certify(self, multipliers: Floats, point: Floats, weight: float = 1.0) -> Certificate | None:
        """What the multipliers prove, once they suit the variables outside, which are at `point`."""
        outside, count = self.functions.outside, self.functions.count
        if not len(point):
            return certify(self.program, multipliers, weight)
        own = outside.repaired(multipliers[:count], point, weight)
        certificate = certify(self.program, np.append(own, multipliers[count:]), weight)
        part = linear_part(self.program, outside.program, own, weight)
        proof = repaired_bound(part, own, np.append(point, np.zeros(count)))
        return certificate and raised(certificate, self.program.scale * proof.value)

    def slacks(self, moments: Floats, point: Floats) -> Floats:
        slacks = self.matrix @ moments.ravel()
        slacks[: self.functions.count] += self.functions.outside.matrix @ point
        return slacks

    def admits(self, x: Floats) -> bool:
        """Whether a point satisfies the rows, up to the error that a watched point may have."""
        frame, linear = self.frame, self.functions.structure.linear.matrix
        errors = WATCH_TOLERANCE * np.maximum(1.0, np.abs(x))
        values, errors = np.append(x, linear @ x)[frame.free], np.append(errors, np.abs(linear) @ errors)
        v = np.append(1.0, (values - frame.centre[frame.free]) / frame.radius[frame.free] - frame.origin)
        doubt = np.abs(v) + np.append(0.0, errors[frame.free] / frame.radius[frame.free])
        room = abs(self.matrix) @ (np.outer(doubt, doubt) - np.abs(np.outer(v, v))).ravel() + WATCH_TOLERANCE
        outside = self.functions.outside
        room[: self.functions.count] += abs(outside.matrix) @ (errors[outside.variables] / outside.unit)
        slacks = self.slacks(np.outer(v, v), outside.scaled(x))
        return bool((np.where(self.equations, -np.abs(slacks), slacks) >= -room).all())


def _cut_terms(cuts: ShorCuts, size: int) -> FormTerms:
    literal, factor, plane = size, 3 * size, 5 * size
    plus, tangents = 2 * np.arange(1, size), len(cuts.literals)
    a, b, c = cuts.triples.T
    is_product = a == 0
    first = np.column_stack([np.where(is_product, factor + b, 0), literal + a, literal + a, literal + b])
    second = np.column_stack([np.where(is_product, factor + c, 0), literal + b, literal + c, literal + c])
    used = ~is_product[:, None] | (np.arange(4) == 0)
    single = size - 1 + tangents
    row = np.concatenate([np.arange(single), single + np.nonzero(used)[0]])
    return FormTerms(
        row,
        np.concatenate([factor + plus, factor + cuts.literals, first[used]]),
        np.concatenate([factor + plus + 1, plane + np.arange(tangents), second[used]]),
        np.ones(len(row)),
    )
