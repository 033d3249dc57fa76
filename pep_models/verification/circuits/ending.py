"""A metric on its own, cut off from the run before it. It is bounded from what is known of the run's end."""

from dataclasses import replace

import numpy as np

from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.clock import Clock
from pep_models.verification.circuits.affine_forms import BALLS, Domain
from pep_models.verification.circuits.circuit import (
    CHANGE,
    FIRST_INPUT,
    ONE,
    SUM,
    ZERO,
    Circuit,
    mark_operands,
)
from pep_models.verification.circuits.encloser import Encloser
from pep_models.verification.circuits.products import GateProducts, by_lines, tightened


class Ending:
    """For one thread. Its inputs are those of a box, one for each entry of the last two iterates, and a ball.

    A first layer of gates, whose weights change from box to box, makes of them the run's inputs, those two
    iterates and the last residual. The metric's own gates follow.
    """

    def __init__(self, function: GateProducts, iterates: Ints, residual: Ints, precision: float) -> None:
        """`iterates` has the gates of the last two, in two rows."""
        circuit, size = function.circuit, len(residual)
        inputs, self._precision = circuit.inputs, precision
        box = FIRST_INPUT + np.arange(inputs)
        errors, ball = np.split(FIRST_INPUT + inputs + np.arange(3 * size), [2 * size])
        layers = [
            (box, np.c_[np.full(inputs, ONE), box]),
            (iterates.ravel(), np.c_[np.tile(np.r_[ONE, box], (2 * size, 1)), errors]),
            (residual, np.tile(ball, (size, 1))),
        ]
        circuit, number = _after(circuit, inputs + 3 * size, layers, np.r_[function.left, function.right])
        self._function = replace(
            function, circuit=circuit, left=number[function.left], right=number[function.right], carry=None
        )
        self._encloser = Encloser(circuit, np.r_[self._function.left, self._function.right])

    @np.errstate(over="ignore", invalid="ignore")
    def from_residual(self, residual: Floats, clock: Clock) -> Floats:
        """For all inputs, and whatever the iterates are."""
        inputs, size = self._function.inputs, len(residual)
        unknown = np.zeros((size, 1 + inputs.size)), np.full(size, np.inf)
        return self.bounds(inputs.domain(inputs.lower, inputs.upper), *unknown, residual, -np.inf, clock)

    def bounds(
        self, box: Domain, iterates: Floats, errors: Floats, residual: Floats, enough: float, clock: Clock
    ) -> Floats:
        """Each piece's bound. Each of the last two iterates lies within `errors` of the forms `iterates`
        in the box's coordinates, and the last residual is `residual @ b` for some |b| <= 1.
        """
        size = len(errors)
        weights = np.c_[box.center, box.scale], np.tile(np.c_[iterates, errors], (2, 1)), residual
        flat = np.concatenate([part.ravel() for part in weights])
        self._function.circuit.weight[: len(flat)] = flat
        ball = np.r_[box.ball, np.zeros(2 * size, np.int64), np.full(size, BALLS)]
        domain = Domain(np.zeros(len(ball)), np.ones(len(ball)), ball)
        enclosure = self._encloser.enclose(domain, self._precision, 0, clock)
        bounds = by_lines(self._function, enclosure, domain, slice(None))[0]
        return bounds if bounds.max() <= enough else tightened(self._function, enclosure, domain, bounds)


def _after(
    circuit: Circuit, inputs: int, layers: list[tuple[Ints, Ints]], outputs: Ints
) -> tuple[Circuit, Ints]:
    """A circuit of new inputs, in which each layer's gates are sums of the given operands.

    Also returns each old gate's new number.
    """
    cut = np.concatenate([gates for gates, _ in layers])
    begin, end, is_kept = (
        circuit.start[:-1],
        circuit.start[1:].copy(),
        np.zeros(len(circuit.kind), dtype=bool),
    )
    end[cut], is_kept[outputs] = begin[cut], True
    mark_operands(begin, end, circuit.operand, is_kept)
    # A CHANGE gate looks at the arguments of its two clips, so those must stay clips.
    changes = begin[is_kept & (circuit.kind == CHANGE) & (end > begin)]
    clips = circuit.operand[np.r_[changes + 1, changes + 2]]
    is_kept[cut] = is_kept[:FIRST_INPUT] = False
    if not is_kept[clips].all():
        return _after(
            circuit,
            inputs,
            [(np.where(np.isin(gates, clips), ZERO, gates), x) for gates, x in layers],
            outputs,
        )
    kept, first = np.flatnonzero(is_kept), FIRST_INPUT + inputs + len(cut)
    number = np.zeros(len(is_kept), np.int64)
    number[cut], number[kept] = first - len(cut) + np.arange(len(cut)), first + np.arange(len(kept))
    number[:FIRST_INPUT] = np.arange(FIRST_INPUT)
    terms = np.repeat(is_kept, np.diff(circuit.start))
    counts = [np.full(len(gates), operands.shape[1]) for gates, operands in layers]
    operand = np.concatenate([operands.ravel() for _, operands in layers])
    after = Circuit(
        inputs,
        np.r_[np.full(first, SUM), circuit.kind[kept]],
        np.cumsum(
            np.concatenate([np.zeros(1 + FIRST_INPUT + inputs, np.int64), *counts, (end - begin)[kept]])
        ),
        np.r_[operand, number[circuit.operand[terms]]],
        np.r_[np.zeros(len(operand)), circuit.weight[terms]],
        np.r_[np.zeros(first), circuit.low[kept]],
        np.r_[np.zeros(first), circuit.high[kept]],
    )
    return after, number
