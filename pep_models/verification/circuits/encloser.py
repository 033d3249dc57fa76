"""A walk through a circuit that encloses its gates by affine forms, and can be paused between any two."""

from typing import NamedTuple

import numpy as np

from bnbqcqp.support.arrays import Floats, Ints
from bnbqcqp.support.clock import Clock
from bnbqcqp.support.jit import kernel
from pep_models.verification.circuits.affine_forms import ERROR, EXTRA_COLUMNS, Domain, enclose_gates
from pep_models.verification.circuits.circuit import Circuit

# The clock is read after about this many multiplications.
WORK_BETWEEN_CHECKS = 10**8
# The symbols for each form that is still needed. A fold keeps a third of them, and adds one for each form.
ROOM = 4


class Enclosure(NamedTuple):
    """`forms` and `errors` are those of the outputs, and `lower` and `upper` those of every gate.

    `influence` sums, over the undecided CLIP gates, each input's share in the range of the argument.
    """

    forms: Floats
    errors: Floats
    lower: Floats
    upper: Floats
    undecided: int
    influence: Floats
    steps: Floats


class Encloser:
    """For one circuit and one thread. A gate's form has a slot in a table for as long as it is needed."""

    def __init__(self, circuit: Circuit, outputs: Ints, held: tuple[Ints, Ints] | None = None) -> None:
        """`held` are further gates whose forms will be read from a walk, and its positions then."""
        self.circuit, self.outputs = circuit, outputs
        self.last_use = np.arange(len(circuit.kind))
        np.maximum.at(self.last_use, circuit.operand, np.repeat(self.last_use, np.diff(circuit.start)))
        if held is not None:
            np.maximum.at(self.last_use, *held)
        self.last_use[: circuit.first_gate] = self.last_use[outputs] = len(circuit.kind)
        self.slot, self._live = _assign_slots(circuit.start, circuit.operand, self.last_use)
        self._tables: dict[int, Floats] = {}

    def enclose(
        self,
        domain: Domain,
        precision: float,
        symbols: int,
        clock: Clock,
        steps: int = 0,
        known: Enclosure | None = None,
    ) -> Enclosure:
        """An error below the share `precision` of a gate's range is not worth one of the `symbols`.

        With `steps`, up to that many undecided CLIP gates are recorded, and a CHANGE never takes a symbol.
        Each symbol is then either defined by its step's equation or stands for rounding alone. `known` holds
        for the same domain. If steps, symbols or time run out, the outputs have infinite errors.
        """
        walk = self.begin(domain, precision, symbols, steps)
        if known is not None:
            walk.lower[:], walk.upper[:] = known.lower, known.upper
        walk.advance(len(self.circuit.kind), clock)
        return walk.enclosure(self.outputs)

    def begin(self, domain: Domain, precision: float, symbols: int, steps: int = 0) -> "Walk":
        """It takes the table of any earlier walk."""
        room = np.full_like(self._live, symbols) if steps else np.maximum(symbols, ROOM * self._live)
        columns = 1 + self.circuit.inputs + room
        width = int(columns.max()) + EXTRA_COLUMNS
        if width not in self._tables:
            self._tables[width] = np.zeros((self.slot.max() + 1, width))
        return Walk(self, self._tables[width], columns, domain, precision, steps)


class Walk:
    """An enclosure that has come as far as the gate `position`.

    A caller who knows more of a later gate may narrow `lower` and `upper` before the walk gets there.
    """

    def __init__(
        self, encloser: Encloser, table: Floats, columns: Ints, domain: Domain, precision: float, steps: int
    ) -> None:
        """`columns` says for each gate how many of the table's may be in use there."""
        self.domain, self.position, count = domain, 0, len(encloser.circuit.kind)
        self.lower, self.upper = np.full(count, -np.inf), np.full(count, np.inf)
        self._encloser, self._table, self._columns, self._precision = encloser, table, columns, precision
        self._influence, self._steps = np.zeros(len(domain.ball)), np.zeros((steps, table.shape[1]))
        # The gate in each slot, and for each gate the first that is known to be the same number.
        self._owner, self._original = np.zeros(len(table), np.int64), np.arange(count)
        self._used, self.undecided = 1 + len(domain.ball), 0

    def advance(self, end: int, clock: Clock) -> bool:
        """Whether it got to the gate `end`. The first stretch is short, and is walked at any time."""
        encloser, start = self._encloser, self._encloser.circuit.start
        fixed = *encloser.circuit[1:], encloser.slot, encloser.last_use, *self.domain, self._precision
        results = (
            self._table,
            self._columns,
            self.lower,
            self.upper,
            self._influence,
            self._steps,
            self._owner,
            self._original,
        )
        while self.position < end and self.undecided >= 0 and not (self.position and clock.expired()):
            terms = start[self.position] + WORK_BETWEEN_CHECKS // self._table.shape[1]
            stop = min(end, max(self.position + 1, int(start.searchsorted(terms))))
            state = self.position, stop, self._used, self.undecided
            self.position, (self._used, self.undecided) = stop, enclose_gates(*fixed, *results, *state)
        return self.position >= end and self.undecided >= 0

    def forms(self, gates: Ints) -> tuple[Floats, Floats]:
        """The forms and their errors. A gate that has no form at present has an infinite error."""
        slots = self._encloser.slot[gates]
        rows, is_held = (
            self._table[slots, : self._used],
            (self._owner[slots] == gates) & (self.undecided >= 0),
        )
        return rows * is_held[:, None], np.where(is_held, self._table[slots, ERROR], np.inf)

    def enclosure(self, outputs: Ints) -> Enclosure:
        steps = self._steps[: self.undecided]
        return Enclosure(*self.forms(outputs), self.lower, self.upper, self.undecided, self._influence, steps)


@kernel
def _assign_slots(start: Ints, operand: Ints, last_use: Ints) -> tuple[Ints, Ints]:
    """Each gate's slot, and how many are taken while it is enclosed."""
    slot, free, is_freed = np.empty_like(last_use), np.empty_like(last_use), np.zeros_like(last_use)
    live, slots, waiting = np.empty_like(last_use), 0, 0
    for gate in range(len(slot)):
        if waiting:
            waiting -= 1
            slot[gate] = free[waiting]
        else:
            slot[gate], slots = slots, slots + 1
        live[gate] = slots - waiting
        for term in range(start[gate], start[gate + 1]):
            source = operand[term]
            if last_use[source] == gate and not is_freed[source]:
                free[waiting], is_freed[source] = slot[source], 1
                waiting += 1
        if last_use[gate] == gate:
            free[waiting] = slot[gate]
            waiting += 1
    return slot, live
